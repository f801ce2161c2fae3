"""A fuller model than the tables, which has the last word on every state.

An OpenDSS feeder is unbalanced, and its tables are only a balanced equivalent. Searches may use
the equivalent to propose states, but `Circuit` and `Objective` take their figures from the judge.
"""

from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from feeder_lib.network.grid import Array, Grid

if TYPE_CHECKING:
    from feeder_lib.network.model import Network

JUDGED = (
    "OpenDSS gives every figure at the filed loads, and the limits hold on each phase. Its "
    "regulators and capacitors settle anew in each state. Profiles, schedules, outages and "
    "restoration run on the balanced equivalent alone."
)
CHANGED = (
    "The electrical data were changed after the OpenDSS script was read, so OpenDSS no longer "
    "checks anything. All figures are those of the balanced equivalent, and a state may leave a "
    "phase without supply."
)
ALONE = (
    "These figures are those of the balanced equivalent alone. OpenDSS has not checked them, and "
    "a single phase may be worse off."
)


class Solved(NamedTuple):
    """One state, by bus and by branch."""

    phases: Array  # [bus, phase]: complex, per unit; NaN where it is dead or absent
    power_kva: Array  # complex, entering at the from end
    amperes: Array  # [branch, from/to]: in the phase that carries most
    loss_kw: Array


@runtime_checkable
class Judge(Protocol):
    """A network's `origin`, where it can solve states. `closed` is by branch."""

    digest: str  # of the whole model
    work: float  # of solving one state, roughly in nanoseconds

    def judges(self, net: "Network") -> bool:
        """Whether the network's electrical data are still those that were read."""

    def unfed(self, closed: Array) -> Array:
        """By bus: whether a load there has a phase without supply."""

    def unlike(self, closed: Array) -> Array:
        """By branch: whether it joins unlike phases."""

    def part_phase_ties(self, grid: Grid, state: Array) -> Array:
        """By branch: the ties of a radial state whose loop does not carry all phases throughout.

        While these stay open, every radial state feeds the same phases.
        """

    def solve(self, closed: Array, load: float = 1.0, generation: float = 1.0) -> Solved | None:
        """The flow with load and generation multiplied, or None if it does not settle."""
