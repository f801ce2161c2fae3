"""Results saved and read back."""
