"""The five papers' printed tables, and the ledger that sets computed figures against them."""

from feeder_lib.papers.ledger import VERDICTS, Ledger, side_by_side
from feeder_lib.papers.tables import table

__all__ = ["VERDICTS", "Ledger", "side_by_side", "table"]
