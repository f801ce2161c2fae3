"""What every floor leans on: compiling, executors, display and bundled files."""
