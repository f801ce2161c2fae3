"""The papers' ways to a schedule."""
