"""After a fault: isolate it, and bring back as much supply as the limits allow.

isolation.py finds the switches round a fault, search.py the switching that serves the most load,
and stress.py the times at which to test. study.py puts them together for `restore` and
`contingencies`, which are in results.py.
"""
