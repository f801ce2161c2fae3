"""OpenDSS scripts: a balanced equivalent to search on, and the engine to judge each state."""
