"""Lower bounds on what any state or schedule can cost. docs/proof.md has the argument."""

from feeder_lib.search.proof.prover import Proof, Rules
from feeder_lib.search.proof.verdict import Share, name_of, verdict

__all__ = ["Proof", "Rules", "Share", "name_of", "verdict"]
