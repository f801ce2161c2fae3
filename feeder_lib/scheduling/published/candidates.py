"""From the daily optima to the DP's states (Shariatkhah and others, steps 3 to 5)."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from efficient_apriori import apriori

from feeder_lib.errors import InputError, require_number
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.ids import natural_order
from feeder_lib.support.display import Result
from feeder_lib.topology import count, starting_state
from feeder_lib.topology.states import MOST_STATES, loop_vectors

Optima = Iterable[Iterable[Id]]
_PATIENCE = 200  # dead ends for each candidate wanted, after which the rules count as too few


@dataclass(frozen=True, repr=False, eq=False)
class Candidates(Result):
    """The configurations that are left for the DP.

    feasible: how many radial states the active switches allow before any rule.
    rules: the rules of confidence 1, strongest first; `applied` marks those that were needed.
    """

    active: Switches
    feasible: int
    kept: int
    rules_applied: int
    rules: pd.DataFrame
    configurations: tuple[Switches, ...]
    assumptions: tuple[str, ...]


def active_switches(optima: Optima) -> Switches:
    """Step 3: the switches that are open in at least one of the daily optima."""
    return Switches(switch for optimum in optima for switch in optimum)


def apriori_rules(
    optima: Optima, min_support: float = 0.05, min_confidence: float = 1.0, max_length: int = 2
) -> pd.DataFrame:
    """Step 5: rules of the form "if these switches are open, so are those", strongest first.

    Each optimum is a basket of open switches. `support` is the share of days on which all of a
    rule's switches are open; `confidence`, the share of the days with `if_open` open that have
    `then_open` open too. A rule names at most `max_length` switches.
    """
    support = require_number("min_support", min_support, 0, 1)
    confidence = require_number("min_confidence", min_confidence, 0, 1)
    length = int(require_number("max_length", max_length, 2, whole=True))
    baskets = [tuple(Switches(optimum)) for optimum in optima]
    rules = apriori(baskets, max(support, 1e-12), confidence, length)[1] if baskets else []
    rows = [(Switches(r.lhs), Switches(r.rhs), r.support, r.confidence) for r in rules]
    rows.sort(
        key=lambda row: (-row[2], -row[3], *([*map(natural_order, side)] for side in row[:2]))
    )
    return pd.DataFrame(rows, columns=["if_open", "then_open", "support", "confidence"])


def feasible_configurations(
    net: Network, active: Iterable[Id], rules: pd.DataFrame | None = None, most: int = MOST_STATES
) -> list[Switches]:
    """Step 4: the radial states that open only active switches and obey the rules.

    Rules prune while the states are generated. Limits are checked later, period by period.
    Refuses as soon as there are more than `most`.
    """
    generator, most = _Generator(net, active, rules), int(require_number("most", most, whole=True))
    if (states := generator.first(most, len(generator.rules))) is None:
        raise InputError(
            f"The active switches allow more than {most:,} configurations. "
            "Apply more rules, or use candidates(), which keeps to a budget."
        )
    return states


def candidates(
    net: Network, optima: Optima, budget: int = 1000, min_support: float = 0.05, max_length: int = 2
) -> Candidates:
    """Steps 3 to 5: apply rules of confidence 1, strongest first, until the states fit the budget.

    Such rules never remove a daily optimum. The paper does not say what to do if all of them leave
    too many: then only the daily optima are kept, the most frequent first, and the result says so.
    """
    budget = int(require_number("budget", budget, 1, whole=True))
    grid = net._grid
    daily = [grid.switches(starting_state(grid, net._state(optimum))) for optimum in optima]
    if not daily:
        raise InputError("There are no optima. Give at least one set of open switches.")
    active, rules = active_switches(daily), apriori_rules(daily, min_support, 1.0, max_length)
    feasible = count(net.with_open(daily[0]).with_locked(set(grid.branch_ids) - active)._grid)
    generator, applied = _Generator(net, active, rules), 0
    if feasible > budget:  # more rules never leave more states
        applied = bisect_left(
            range(len(rules)), True, key=lambda n: generator.first(budget, n) is not None
        )
    kept, notes = generator.first(budget, applied), []
    if kept is None:
        kept = [optimum for optimum, _ in Counter(daily).most_common(budget)]
        notes.append(
            f"All {len(rules):,} rules leave more than {budget:,} candidates, so only the "
            f"{len(kept):,} most frequent daily optima are kept. A lower min_support gives "
            "more rules."
        )
    rules["applied"] = np.arange(len(rules)) < applied
    return Candidates(active, feasible, len(kept), applied, rules, tuple(kept), tuple(notes))


class _Generator:
    """Builds radial states one switch at a time, and abandons each as soon as it breaks a rule.

    A set of switches is radial when their loop vectors are a basis. Each step picks the loop that
    has the fewest switches left, tries each of them, and opens with it all that the rules demand.
    """

    def __init__(self, net: Network, active: Iterable[Id], rules: pd.DataFrame | None) -> None:
        self.grid = net._grid
        vectors, self.loops, always = loop_vectors(self.grid)
        self.always = frozenset(always.tolist())
        self.vectors = {b: vectors[b] for b in net._state(active).tolist() if b in vectors}
        sides = [] if rules is None else zip(rules["if_open"], rules["then_open"], strict=True)
        self.rules = [[frozenset(net._state(side).tolist()) for side in rule] for rule in sides]

    def first(self, most: int, n_rules: int) -> list[Switches] | None:
        """The states under the first few rules, or None if there are more than `most`."""
        self.triggers = defaultdict(list)
        for when, then in self.rules[:n_rules]:
            for branch in when:
                self.triggers[branch].append((when, then))
        self.patience = _PATIENCE * (most + 100)
        start = self._open(frozenset(), self.vectors, self.always)
        states = sorted(map(sorted, islice(self._complete(start), most + 1)))
        fits = len(states) <= most and self.patience > 0
        return [self.grid.switches(np.array(state, int)) for state in states] if fits else None

    def _open(
        self, opened: frozenset[int], free: dict[int, int], wanted: Iterable[int]
    ) -> tuple[frozenset[int], dict[int, int]] | None:
        """Open these and what they imply; `free` keeps the switches that would cut nobody off."""
        due = list(wanted)
        while due:
            if (branch := due.pop()) in opened:
                continue
            if branch not in self.always:
                if branch not in free:
                    return None
                bits = free[branch]
                pivot = bits & -bits
                free = {b: v ^ bits if v & pivot else v for b, v in free.items() if v != bits}
            opened |= {branch}
            due += [b for when, then in self.triggers[branch] if when <= opened for b in then]
        return opened, free

    def _complete(
        self, start: tuple[frozenset[int], dict[int, int]] | None
    ) -> Iterator[frozenset[int]]:
        stack = [start]
        while stack and self.patience > 0:
            if (node := stack.pop()) is None:
                self.patience -= 1
                continue
            opened, free = node
            left = self.loops + len(self.always) - len(opened)
            on_loop = defaultdict(list)
            for branch, bits in free.items():
                while bits:
                    on_loop[bits & -bits].append(branch)
                    bits &= bits - 1
            if not left:
                yield opened
            elif len(on_loop) < left:
                self.patience -= 1
            else:
                for branch in min(on_loop.values(), key=len):
                    stack.append(self._open(opened, free, [branch]))
                    free = {
                        b: v for b, v in free.items() if b != branch
                    }  # the others leave it closed
