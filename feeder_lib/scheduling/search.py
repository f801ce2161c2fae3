"""A good schedule for a network whose states are too many to list.

The snapshot search supplies candidates, for the whole study and for its most different periods.
The DP picks a path through them. Then single exchanges are held over runs of periods wherever they
pay, the new states join the candidates, and the DP runs again, until nothing pays. Last
comes the proof, and the states that it meets join the candidates too. If it can list every piece
of the grid, it comes first, and usually leaves nothing to search for.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import InfeasibleError, require_number
from feeder_lib.network.grid import Array
from feeder_lib.scheduling import dp, exact
from feeder_lib.scheduling.cap import spend_cap
from feeder_lib.scheduling.improve import improve
from feeder_lib.scheduling.shortlist import Shortlist
from feeder_lib.scheduling.study import Found, NoStateError, Study, distinct
from feeder_lib.search.anneal.search import anneal
from feeder_lib.search.proof import Proof, Rules, verdict
from feeder_lib.search.proof.piece import Piece
from feeder_lib.search.proof.prover import allowance, can_list, lists_all
from feeder_lib.search.proof.table import Chooser
from feeder_lib.support.executors import run_all

_SPANS = 4
_PERIODS = 8
_POOL_WORK = 1.5e9  # buses × steps × states that new candidates may cost in one round
_MOST_NEW = 200
_PROVED = 1e-3  # a gap that is left by the coupling at busbars alone
_ROUNDING = 1e-6


def solve(study: Study, *, effort: float = 1.0, budget: float = 1.0) -> Found:
    budget = require_number("budget", budget)
    return study.by_parts(partial(solve_whole, effort=effort, budget=budget))


def solve_whole(study: Study, effort: float, budget: float) -> Found:
    effort = require_number("effort", effort, 1e-3)
    best = _search(study.objective, study.seed, (study.origin, 0, study.objective.stop, effort))
    shortlist = Shortlist(study, np.array([best, study.origin, study.grid.filed]))
    rules, proof = PieceRules(study.price, study.start, study), None
    if lists_all(study.objective, study.edges, budget) and (path := shortlist.path()) is not None:
        path = improve(study, path, thorough=False)
        proof = Proof(study.objective, study.edges, path, rules, budget)
        found = _with_proof(shortlist, path, proof, path)
        close = _PROVED if len(proof.pieces) > 1 else _ROUNDING
        if proof.settled and sum(s.doubt for s in found.shares) <= close * study.cost(found.path):
            # No search could do better.
            at_will = improve(study.unrestricted(), found.path, thorough=False)
            return replace(found, at_will=at_will)
    _add_candidates(shortlist, best, effort)
    try:
        shortlist.require_admissible()
        at_will = improve(study.unrestricted(), shortlist.at_will(), thorough=False)
        shortlist.add(_most_used(study, at_will))
        spend_cap(shortlist, effort)
        path = _settled(shortlist, shortlist.best_path())
    except (NoStateError, InfeasibleError):  # only a list of all states can say that there is none
        whole = Piece.whole(study.objective, study.edges)
        if not can_list(whole, allowance(study.objective, budget)) or not budget:
            raise
        return exact.solve_whole(study)
    proof = proof or Proof(study.objective, study.edges, path, rules, budget)
    return _with_proof(shortlist, path, proof, at_will)


def _with_proof(shortlist: Shortlist, path: Array, proof: Proof, at_will: Array) -> Found:
    """The path, or a better one through the states that the proof met, with the bound."""
    study = shortlist.study
    if (proof.path != path).any():
        shortlist.add(_most_used(study, proof.path))
        path = min(path, proof.path, shortlist.best_path(), key=study.cost)
    shares = tuple(proof.shares(path, study.cost(path)))
    bound, text = verdict(shares, "schedule")
    at_will = _cheapest(study, at_will, path)
    return Found("search", path, shortlist.fixed(), at_will, text, bound, shares=shares)


@dataclass(frozen=True, eq=False)
class PieceRules(Rules):
    """The operator's rules. A part of the grid must keep to them even on its own."""

    study: Study

    def chooser(self, states: Array) -> Chooser:
        return dp.chooser(replace(self.study, start=self.start), states)

    def switching(self, path: Array) -> float:
        return float(replace(self.study, start=self.start).switching(path)[1].sum())


def _settled(shortlist: Shortlist, path: Array) -> Array:
    """Improve a path by exchanges and by the DP in turn, until neither gains."""
    study, cost = shortlist.study, shortlist.study.cost(path)
    while True:
        path = improve(study, path)
        shortlist.add(_most_used(study, path))
        rival = min(path, shortlist.best_path(), key=study.cost)
        path, cost, before = rival, study.cost(rival), cost
        if not cost < before - 1e-9 * abs(before):
            return path


def _search(objective: Objective, seed: int, task: tuple[Array, int, int, float]) -> Array:
    start, first, stop, effort = task
    return anneal(
        objective.over(first, stop), start, np.random.default_rng([seed, first, stop]), effort
    )


def _add_candidates(shortlist: Shortlist, best: Array, effort: float) -> None:
    study, edges = shortlist.study, shortlist.study.edges
    search = partial(_search, study.objective, study.seed)
    cuts = edges[np.unique(np.linspace(0, study.n_periods, _SPANS + 1).astype(int))]
    spans = {
        *pairwise(cuts),
        *((edges[p], edges[p + 1]) for p in _unlike_periods(study)),
    }
    tasks = [(best, int(a), int(b), effort / 10) for a, b in sorted(spans - {(0, edges[-1])})]
    if tasks:
        shortlist.add(np.array(run_all(search, tasks, study.executor, "candidates")))
    while (
        violation := shortlist.scores.violation.min(axis=0)
    ).any():  # serve the worst period next
        period = violation.argmax()
        nearest = shortlist.states[shortlist.scores.violation[:, period].argmin()]
        shortlist.add(search((nearest, int(edges[period]), int(edges[period + 1]), effort))[None])
        if shortlist.scores.violation[:, period].min():
            return


def _unlike_periods(study: Study) -> list[int]:
    """Periods whose mean loads are as far apart as may be, by farthest-point sampling."""
    demand = study.objective.demand
    size = np.bincount(demand.p_row, abs(study.grid.load_p), len(demand.factors))
    means = (
        np.add.reduceat(demand.factors, study.edges[:-1], axis=1) / np.diff(study.edges)
    ).T * size
    distance, chosen = np.linalg.norm(means - means.mean(axis=0), axis=1), []
    for _ in range(_PERIODS):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(means - means[chosen[-1]], axis=1))
    return chosen


def _most_used(study: Study, path: Array) -> Array:
    """As many of a path's states as are worth pricing in every period."""
    states, which = distinct(path)
    most = int(np.clip(_POOL_WORK / (study.grid.n_buses * study.objective.stop), 1, _MOST_NEW))
    return states[np.argsort(-np.bincount(which), kind="stable")[:most]]


def _cheapest(study: Study, *paths: Array) -> Array:
    """In each period, the cheapest of these paths' states; on a tie, the first."""
    costs = np.array([study.along(path).admissible_total for path in paths])
    near = costs <= (lowest := costs.min(axis=0)) + 1e-12 * abs(lowest)
    return np.array(paths)[near.argmax(axis=0), np.arange(study.n_periods)]
