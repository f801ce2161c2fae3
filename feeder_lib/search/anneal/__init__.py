"""Simulated annealing by branch exchange, for networks with too many states to list.

An exchange is valued in two ways. The *estimate* holds load currents fixed, which values all the
switches of a loop in one pass along it. The *full price* solves AC flows and counts outages on just
the *units* that changed: a unit is a feeder, or all feeders of a source that a fault can trip.

Start at search.py. It runs the compiled kernels of the other files on a `Surrogate`.
"""
