"""The five papers' printed tables, and the ledger that sets computed figures against them."""

from feeder_lib.papers.ledger import KINDS, VERDICTS, Ledger, side_by_side
from feeder_lib.papers.tables import table
from feeder_lib.topology.matrix_test import matrix_test

__all__ = ["KINDS", "VERDICTS", "Ledger", "matrix_test", "side_by_side", "table"]
