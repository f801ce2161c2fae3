"""After a fault: isolate it, and bring back as much supply as the limits allow.

isolation.py finds the switches round a fault, and faulted.py is the network that is left. search.py
finds the switching that serves the most load, with a bound from shedding.py. stress.py picks the
times to test. study.py puts these together, sheet.py lists the operations, and results.py has
`restore` and `contingencies`.
"""
