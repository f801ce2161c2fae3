"""The cheapest state that passes every check: other years, faults, and a safe way to it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.errors import InfeasibleError
from feeder_lib.network.grid import Array
from feeder_lib.operations.recommendation.candidates import Candidate, Candidates
from feeder_lib.operations.recommendation.faults import FaultCheck
from feeder_lib.operations.switching import SwitchingPlan, plan_of
from feeder_lib.search.order import Transfer, operations

_MOST_DETOURED = 3  # candidates for which a way is sought with detours too
_MOST_WIDENED = 25  # candidates that are turned down, and whose lesser forms are then tried
_SEEK_REACHABLE_AT = (0, 10)  # counts of unreached states; the later knows more of the hard times


class Choice(NamedTuple):
    candidate: Candidate
    plan: SwitchingPlan
    candidates: Candidates
    passed_over: dict[str, Candidate]  # the cheapest that failed each check
    refused: Sequence[tuple[str, Candidate]] = ()  # all that failed one


class Chooser:
    """`years` are objectives under loads that the given profiles do not hold."""

    def __init__(
        self, candidates: Candidates, years: Sequence[Objective], faults: FaultCheck | None
    ) -> None:
        self.candidates, self.objective, self.faults = candidates, candidates.objective, faults
        self.years = [year.with_allowed(self.objective.allowed) for year in years]
        self._plans: dict[bytes, tuple[SwitchingPlan, float] | None] = {}
        self._transfer, self._unreached = (
            Transfer(self.objective, candidates.start, candidates.start),
            0,
        )
        self._refused: list[tuple[str, Candidate]] = []
        self._breach_counts: dict[bytes, int] = {}

    def choose(self, seed: int, partial_cures: bool = False) -> Choice:
        """Where no state passes all checks, that of the years gives way, and then the caution.

        With `partial_cures`, states that cure some of the excused breaches are tried first.
        """
        start, best = self.candidates.start, self.candidates.best.state
        for year in self.years:
            if year.of_any(best).violation[0] or year.of_any(start).violation[0]:
                self.candidates.add_best_for(year, seed)
        no_worse = [
            year.with_allowed(year.allowed.widened(Breaches(year).add(start).excess))
            for year in self.years
        ]
        rounds = [(self.years, self.faults)]
        rounds += [(no_worse, self.faults), ([], self.faults)] if self.years else []
        rounds += [([], None)] if self.faults else []
        for curing, (years, faults) in product((True, False)[not partial_cures :], rounds):
            for _, candidate in self._refused:
                self.candidates.put(candidate)
            self._refused = []
            if choice := self._first_to_pass(years, faults, curing):
                return choice
        raise InfeasibleError("No state was found that keeps the limits and can be reached safely.")

    def _first_to_pass(
        self, years: list[Objective], faults: FaultCheck | None, curing: bool
    ) -> Choice | None:
        for candidate in self.candidates:
            state = candidate.state
            if any(year.of_any(state).violation[0] for year in years):
                reason = "years"
            elif not self._seems_reachable(candidate):
                reason = "order"
            elif curing and self._breaches(state) >= self._breaches(self.candidates.start):
                reason = "no cure"
            elif faults and candidate.operations and not (copes := faults.no_worse(state)):
                reason = "unchecked" if copes is None else "faults"
            elif not (way := self._way_to(candidate)):
                reason = "order"
            else:
                plan, switching = way
                candidate = candidate._replace(switching=switching)
                if self.candidates.beats_the_rest(candidate):
                    passed_over = self._passed_over(candidate)
                    return Choice(candidate, plan, self.candidates, passed_over, self._refused)
                self.candidates.put(candidate)  # its detours made it dearer than the next
                continue
            self._refused.append((reason, candidate))
            if candidate.operations and len(self._refused) < _MOST_WIDENED:
                self.candidates.add_lesser(state)
            if reason == "order" and self._unreached in _SEEK_REACHABLE_AT:
                self.candidates.add_reachable(self._transfer.seems_within)
            self._unreached += reason == "order"
        return None

    def _seems_reachable(self, candidate: Candidate) -> bool:
        """Until one plan has proved safe, the hard times are not known well enough to guess."""
        if not candidate.operations:
            return True
        self._transfer.aim_at(candidate.state)
        return self._transfer.seems_safe(self._unreached < _MOST_DETOURED) and bool(
            any(self._plans.values()) or self._way_to(candidate)
        )

    def _breaches(self, state: Array) -> int:
        if (name := state.tobytes()) not in self._breach_counts:
            excess = Breaches.as_stated(self.objective).add(state).excess
            self._breach_counts[name] = sum(int((over > 0).sum()) for over in excess)
        return self._breach_counts[name]

    def _way_to(self, candidate: Candidate) -> tuple[SwitchingPlan, float] | None:
        """A safe plan, and what its operations cost."""
        if (name := candidate.state.tobytes()) not in self._plans:
            transfer, self._plans[name] = self._transfer, None
            transfer.aim_at(candidate.state)
            if not candidate.operations:
                self._plans[name] = plan_of(transfer), 0.0
            elif (order := transfer.safe_order(self._unreached < _MOST_DETOURED, False)) and (
                plan := plan_of(transfer, order)
            ).safe:
                moved = np.array([branch for branch, _ in operations(order.states)])
                self._plans[name] = plan, float(self.candidates.price[moved].sum())
        return self._plans[name]

    def _passed_over(self, chosen: Candidate) -> dict[str, Candidate]:
        """A state counts against the caution only if it could have been reached safely."""
        first: dict[str, Candidate] = {}
        for reason, candidate in sorted(self._refused, key=lambda each: each[1].total):
            known = *first, "no cure", *(["unchecked"] * ("faults" in first))
            if candidate.total < chosen.total and reason not in known:
                reachable = reason != "faults" or self._way_to(candidate)
                first.setdefault(reason if reachable else "order", candidate)
        return first
