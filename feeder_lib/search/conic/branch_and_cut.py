"""Branch and cut on the conic model, with the AC flow alone deciding what a state costs.

SCIP never accepts a solution. Each state that it reaches is priced by the objective and cut off,
and the best of them sets the limit at which nodes are pruned. So the bound holds even where the
model undervalues a state, as when a cone is not tight.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, quicksum

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.search.conic.model import ConicModel
from feeder_lib.topology import Tree

MARGIN = 1e-5  # what every bound concedes to SCIP's tolerances, as a share of the objective
_SIZE = 1000.0  # of the objective inside SCIP, whose tolerances are absolute
_CLOSE_ENOUGH = 2e-3  # if the cones could add less than this share, branch rather than cut

_SETTINGS = {
    "misc/catchctrlc": False,
    # The model is only part of the problem, so nothing may be concluded from its structure.
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "constraints/components/propfreq": -1,
    # These divide by the impedances of short or lightly loaded lines, and cut off valid states.
    "presolving/maxrounds": 0,
    "constraints/linear/tightenboundsfreq": -1,
    # At light load a line's impedance squared is below 1e-9, which SCIP would round to zero.
    "numerics/epsilon": 1e-13,
    # The rest is for speed.
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "propagating/obbt/freq": -1,
    "constraints/linear/sepafreq": 1,
    "constraints/varbound/sepafreq": 1,
    "branching/relpscost/inititer": 20,
    "branching/relpscost/maxreliable": 1,
}


class Outcome(NamedTuple):
    states: list[Array]  # the start, and each state that was better than all before it
    bound: float
    finished: bool


def trivial_bound(objective: Objective) -> float:
    """No state costs less than nothing, unless a price or a resistance is negative."""
    return 0.0 if min(objective.per_kw.min(), objective.grid.z.real.min()) >= 0 else -np.inf


def solve(
    objective: Objective, start: Array, max_levels: int, gap: float, deadline: float, seed: int
) -> Outcome:
    """Search until the gap is reached or `time.monotonic()` passes the deadline."""
    scores = objective(start)
    if not len(Tree(objective.grid, start).moves()):
        return Outcome([start], float(scores.admissible_total[0]), True)
    least = trivial_bound(objective)
    total = abs(float(scores.total[0]))
    unit = (total if 0 < total < np.inf else float(abs(objective.per_kw).sum()) or 1.0) / _SIZE
    try:
        if time.monotonic() > deadline:
            raise TimeoutError
        model = ConicModel(objective, max_levels, unit, deadline)
    except TimeoutError:
        return Outcome([start], least, False)
    scip, check = model.scip, _AcCheck(model, objective, unit, gap)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setSeparating(SCIP_PARAMSETTING.OFF)
    scip.setParams(_SETTINGS | {"randomization/randomseedshift": seed})
    scip.includeConshdlr(
        check, "ac", "cones and the AC flow", 1, -1, -9_000_000, sepafreq=1, needscons=False
    )
    try:
        check.price(start)
        scip.setParam("limits/time", max(deadline - time.monotonic(), 0))
        _run(scip)
        status, reached = scip.getStatus(), scip.getDualbound()
    finally:
        scip.freeProb()
    if check.error:
        raise check.error
    finished, bound = status == "infeasible", check.limit  # nothing is left below the limit
    if not finished:
        bound = (
            min(bound, reached * unit) if status == "timelimit" and abs(reached) < 1e19 else least
        )
    if np.isfinite(bound):
        bound = min(max(bound - check.margin(bound), least), check.best)
    return Outcome(check.states, bound, finished)


def _run(scip: Any) -> None:
    """Solve on another thread, so that this one hears Ctrl-C at once."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(scip.optimizeNogil)
        try:
            while not wait([running], 0.1).done:
                pass
        finally:
            while not running.done():
                scip.interruptSolve()
                wait([running], 0.05)
    running.result()


class _AcCheck(Conshdlr):
    """Cuts a fractional solution back to the cones; prices a whole one, and cuts it off."""

    def __init__(self, conic: ConicModel, objective: Objective, unit: float, gap: float) -> None:
        self.conic, self.objective, self.unit, self.gap = conic, objective, unit, gap
        self.states: list[Array] = []
        self.known: dict[bytes, tuple[float, float]] = {}
        self.key, self.best, self.limit = (np.inf, np.inf), np.inf, np.inf
        self.error: Exception | None = None

    def margin(self, value: float) -> float:
        """SCIP's errors follow the size of the start's objective, however far a value is below."""
        return MARGIN * max(abs(value), _SIZE * self.unit)

    def price(self, state: Array) -> float:
        """Keep a state if it is the best so far. Returns its violation."""
        if (name := state.tobytes()) not in self.known:
            self.known[name] = key = self.objective(state).key()
            if key < self.key:
                self.key = key
                self.states.append(state)
                if key[0] == 0:
                    self.best = key[1]
                    self.limit = self.best - self.gap * abs(self.best) + 2 * self.margin(self.best)
                    self.model.setObjlimit(self.limit / self.unit)
        return self.known[name][0]

    def _chosen(self, solution: Any) -> Array | None:
        """Which arcs are in use, if that is one for each bus."""
        grid, arcs = self.conic.grid, self.conic.arcs
        used = np.array([self.model.getSolVal(solution, x) > 0.5 for x in self.conic.used])
        closed = np.bincount(arcs.branch[used], minlength=grid.n_branches)
        whole = (np.bincount(arcs.head[used], minlength=grid.n_buses) == ~grid.source).all()
        locked = (closed == grid.closed)[grid.edge & ~grid.switchable].all()
        return used if whole and locked and closed.max() <= 1 else None

    def _tree(self, used: Array) -> Tree:
        opened = self.conic.grid.edge.copy()
        opened[self.conic.arcs.branch[used]] = False
        return Tree(self.conic.grid, np.flatnonzero(opened))

    def _check(self, solution: Any) -> int:
        if (used := self._chosen(solution)) is not None and (tree := self._tree(used)).radial:
            self.price(tree.state)
        return SCIP_RESULT.INFEASIBLE

    def _enforce(self) -> int:
        if (used := self._chosen(None)) is None:
            return SCIP_RESULT.INFEASIBLE
        arcs, tree = self.conic.arcs, self._tree(used)
        if not tree.radial:  # a loop that feeds itself
            unfed = tree.place < 0
            self._require(unfed[arcs.head] & ~unfed[arcs.tail], np.zeros(len(arcs), bool))
        elif self.price(tree.state) == 0:
            self._require(np.zeros(len(arcs), bool), used)
        else:  # a feeder that breaks a limit does so whatever the others are
            for head in np.unique(tree.head[tree.head >= 0]):
                inside = tree.head == head
                if self.objective(tree.state, np.flatnonzero(inside)[:1]).violation[0]:
                    self._require(inside[arcs.tail] & ~used, inside[arcs.head] & used)
        return SCIP_RESULT.CONSADDED

    def _require(self, on: Array, off: Array) -> None:
        """From now on, one of the arcs `on` is in use or one of the arcs `off` is not."""
        used = self.conic.used
        changes = quicksum(used[a] for a in np.flatnonzero(on))
        changes += quicksum(1 - used[a] for a in np.flatnonzero(off))
        self.model.addCons(changes >= 1)

    def _separate(self) -> int:
        """Add a tangent plane to each cone that the relaxation leaves by enough to matter."""
        scip = self.model
        p, q, u, i = np.array([x.getLPSol() for x in self.columns]).reshape(-1, 4).T
        per_u = 1 / np.maximum(u, 1e-3 * np.hypot(p, q) + 1e-9)
        a, b = p * per_u, q * per_u
        missed = 2 * (a * p + b * q) - (a * a + b * b) * u - i
        gain = np.where(missed > 1e-5, missed * self.conic.worth, 0)
        may_prune = scip.getLPObjVal() + gain.sum() > self.limit / self.unit
        if gain.sum() < _SIZE * (MARGIN if may_prune else _CLOSE_ENOUGH):
            return SCIP_RESULT.DIDNOTFIND
        order = np.argsort(-gain, kind="stable")
        for k in order[: gain[order].cumsum().searchsorted(0.9 * gain.sum()) + 1].tolist():
            row = scip.createEmptyRowUnspec(lhs=None, rhs=0.0, local=False)
            factors = 2 * a[k], 2 * b[k], -(a[k] ** 2 + b[k] ** 2), -1.0
            for x, factor in zip(self.columns[4 * k : 4 * k + 4], factors, strict=True):
                scip.addVarToRow(row, x, factor)
            empty = scip.addCut(row, forcecut=True)
            scip.addPoolCut(row)
            scip.releaseRow(row)
            if empty:
                return SCIP_RESULT.CUTOFF
        return SCIP_RESULT.SEPARATED

    def _guarded(self, step: Callable[[], int], otherwise: int) -> dict[str, int]:
        """SCIP would print an exception and lose it: keep it, and stop."""
        try:
            return {"result": step()}
        except Exception as error:
            self.error = error
            self.model.interruptSolve()
            return {"result": otherwise}

    def consinitsol(self, constraints: Any) -> None:
        self.columns = [self.model.getTransformedVar(x) for cone in self.conic.cones for x in cone]

    def conssepalp(self, *_: Any) -> dict[str, int]:
        return self._guarded(self._separate, SCIP_RESULT.CUTOFF)

    def consenfolp(self, *_: Any) -> dict[str, int]:
        return self._guarded(self._enforce, SCIP_RESULT.CUTOFF)

    def consenfops(self, *_: Any) -> dict[str, int]:
        return self._guarded(self._enforce, SCIP_RESULT.CUTOFF)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
        return self._guarded(lambda: self._check(solution), SCIP_RESULT.INFEASIBLE)

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        """Tell SCIP that no variable may be moved for the objective's sake alone."""
        both = positive + negative
        for x in (*self.conic.used, *(x for cone in self.conic.cones for x in cone)):
            self.model.addVarLocksType(self.model.getTransformedVar(x), kind, both, both)
