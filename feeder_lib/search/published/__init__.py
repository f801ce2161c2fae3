"""The papers' searches for one configuration, a file for each."""
