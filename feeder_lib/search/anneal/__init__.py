"""Simulated annealing by branch exchange, for networks with too many states to list."""
