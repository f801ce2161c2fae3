"""An objective with its time compressed, in the form that the annealer's kernels take.

Loss is nearly quadratic in the loads, so a few *scenarios* with the loads' mean and covariance
stand for any number of steps. Limits are checked at the steps where a state was seen to break them.
A surrogate only steers a search: what the search finds is priced by the objective itself.
"""

import numpy as np
from scipy.fft import dct
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeder_lib.costs import Objective
from feeder_lib.flow import Solver
from feeder_lib.network.grid import BASE_KVA, Array
from feeder_lib.profiles.demand import Demand
from feeder_lib.search.anneal import forest as arrays
from feeder_lib.search.anneal.forest import Forest, Model, Scratch
from feeder_lib.search.exchange_gains import bus_power, is_linear, linear_harm, outage_weights
from feeder_lib.topology import Tree

_FEW_STEPS = 6  # so many are their own scenarios
_MOST_PATTERNS = 5
_LEFT_OUT = 2e-3  # the share of the loads' mean square that needs no pattern
_MOST_WATCHED = 32


class Surrogate:
    """Call `aim` before the first use of `model`, and again after `watch`.

    `factors[row, scenario]` are the scenarios' loads, and `weight` the price of each one's loss.
    """

    model: Model

    def __init__(self, objective: Objective, state: Array) -> None:
        self.objective, self.grid = objective, objective.grid
        grid, demand = self.grid, objective.demand
        self.ties = np.unique((moves := Tree(grid, state).moves())[:, 0])
        self.moves, self.fixed = len(moves), np.setdiff1d(state, self.ties)
        self._power = bus_power(objective)
        self._own = np.zeros((grid.n_buses, arrays.SUMS))
        self._line, self._unit_source = _lines(objective)
        self._days = self._add_outages()
        steps = np.arange(objective.start, objective.stop)
        self.watched = steps.tolist() if len(steps) <= _FEW_STEPS else []
        self.factors, self.weight = np.empty((len(demand.factors), 0)), np.empty(0)
        if not self.watched:
            self._add_scenarios()

    def _add_scenarios(self) -> None:
        span = slice(self.objective.start, self.objective.stop)
        factors, price = self.objective.demand.factors[:, span], self.objective.per_kw[span]
        size = (abs(self._power.real) + abs(self._power.imag)).sum(axis=0)
        # Part of a grid may follow few of the profiles.
        used = size > 0 if 0 < 2 * np.count_nonzero(size) < len(size) else slice(None)
        for sign in (1, -1):
            if total := (weight := (sign * price).clip(min=0)).sum():
                share = total / abs(price).sum()
                own = _scenarios(factors[used], weight / total, size[used], _LEFT_OUT / share)
                points, rest = np.zeros((len(size), own[0].shape[1])), np.zeros(len(size))
                points[used], rest[used] = own
                self.factors = np.hstack([self.factors, points])
                each = np.full(points.shape[1], sign * total / points.shape[1])
                self.weight = np.r_[self.weight, each]
                variance = abs(self._power).power(2) @ rest
                self._own[:, arrays.VARIANCE] += sign * total * BASE_KVA * variance
        if not len(self.weight):
            self.watched.append(span.start + int((size @ factors).argmax()))

    def _add_outages(self) -> tuple[float, float]:
        """Fill in faults and what they put at risk. Returns a light and a heavy day's peak."""
        objective, grid, line = self.objective, self.grid, self._line
        if not (engine := objective.engine):
            return 1.0, 1.0
        harm, worth = outage_weights(objective, np.array([objective.start, objective.stop]))
        line["isolation"], line["repair"], line["transfer"] = harm.T
        line["harm"], line["reference"] = linear_harm(engine, harm), engine.faults.reference
        line["device_a"], line["device_b"] = engine.faults.devices.T
        line["capacity"] = engine.faults.capacity
        days = np.concatenate([days for _, days in engine.regimes(objective.start, objective.stop)])
        peaks, rows = engine.daily_peak[:, days], engine.demand.p_row
        load = (grid.load_p + 1j * grid.load_q) * (grid.load_p > 0)
        mean = load * peaks.mean(axis=1)[rows]
        along = (mean * np.exp(-1j * np.angle(mean.sum()))).real
        self._own[:, arrays.WORTH] = worth[:, 0]
        for column, power in ((arrays.PEAK_P, mean.real), (arrays.PEAK_S, along)):
            self._own[:, column] = np.bincount(grid.load_bus, power, grid.n_buses)
        daily = np.bincount(rows, load.real, len(peaks)) @ peaks
        light, heavy = np.quantile(daily, [0.05, 0.95]) / (daily.mean() or 1.0)
        return max(light, 1e-3), max(heavy, 1e-3)

    def watch(self, state: Array) -> bool:
        """Check limits at the steps where a state is furthest outside. Returns if any is new."""
        objective, start = self.objective, self.objective.start
        excess = objective.solver.excess(Tree(self.grid, state), start, objective.stop)
        load = objective.demand.total(self.grid.load_p)[start : objective.stop]
        # Voltages sag at the heaviest load and rise at the lightest, while the sum of all excesses
        # may be largest at neither.
        if not len(outside := np.flatnonzero(excess)):
            return False
        worst = {int(outside[each[outside].argmax()]) + start for each in (excess, load, -load)}
        new = sorted(worst - set(self.watched))[: _MOST_WATCHED - len(self.watched)]
        self.watched += new
        return bool(new)

    def aim(self, state: Array) -> None:
        """Build the model, with the estimate's currents as they are in this state."""
        objective, grid, demand = self.objective, self.grid, self.objective.demand
        factors = np.hstack([self.factors, demand.factors[:, self.watched]])
        priced = objective.stop - objective.start <= _FEW_STEPS
        weight = np.r_[self.weight, objective.per_kw[self.watched] * priced] * BASE_KVA
        loads = (self._power @ factors).conj()
        self._own[:, : arrays.CURRENTS], sign = _principal(
            self._currents(state, factors, loads), weight
        )
        engine, allowed = objective.engine, objective.allowed
        transfers = bool(engine and (engine.faults.capacity >= 0).any())
        self.model = Model(
            self._line,
            *grid.adjacency,
            grid.v_set,
            grid.y_bus,
            self._unit_source,
            loads=np.ascontiguousarray(loads.T),
            weight=weight,
            limited=np.arange(len(weight)) >= len(self.weight),
            sign=sign,
            band=np.column_stack([allowed.v_min**2 - 1e-9, allowed.v_max**2 + 1e-9]),
            light=float(self._days[0]),
            heavy=float(self._days[1]),
            loading_share=float(engine.loading_share) if engine else 0.0,
            outages=engine is not None,
            transfers=transfers,
            coupled=transfers and bool(np.isfinite(grid.i_max).any()),
            rough=engine is not None and not is_linear(engine),
        )

    def _currents(self, state: Array, factors: Array, loads: Array) -> Array:
        """`[bus, scenario]`: the currents that the estimate holds fixed.

        A load that lowers voltages makes all others draw more. Where X/R is uniform, that is
        caught to first order by dividing each load's current once more by its relative voltage.
        """
        grid, demand, count = self.grid, self.objective.demand, factors.shape[1] + 1
        with_idle = np.column_stack([factors, np.zeros(len(factors))])
        solver = Solver(
            grid, Demand(with_idle, demand.p_row, demand.q_row, 1, np.array([0, count]))
        )
        v, idle = np.hsplit(
            np.nan_to_num(solver.voltages(Tree(grid, state), 0, count)[0], nan=1), [-1]
        )
        shunt, at_ends = grid.y_bus.copy(), grid.y_end * grid.edge[:, None]
        at_ends[state] = grid.y_open[state]
        np.add.at(shunt, grid.ends, at_ends)
        return (loads * (idle / v**2).conj() + shunt[:, None] * v) * ~grid.source[:, None]

    def forest(self, state: Array) -> Forest:
        """A state as the kernels hold it, not yet priced."""
        tree, units = Tree(self.grid, state), len(self._unit_source)
        return Forest(
            ties=np.setdiff1d(state, self.fixed).astype(np.int32),
            up=np.where(tree.up < 0, -1, tree.bus[tree.up])[tree.place].astype(np.int32),
            via=tree.branch[tree.place],
            flow=np.vstack(
                [arrays.sum_below(self._own[tree.bus], tree.up)[tree.place], self._own[:2]]
            ),
            tally=np.zeros((units, 3)),
            stale=np.full(units, arrays.CHANGED, np.int32),
        )

    def state(self, forest: Forest) -> Array:
        return np.sort(np.r_[self.fixed, forest.ties]).astype(np.int32)

    def scratch(self) -> Scratch:
        n = self.grid.n_buses + 1
        return Scratch(
            rows=np.zeros(n, arrays.ROW),
            nodes=np.zeros(2 * n, arrays.NODE),
            options=np.zeros(n, arrays.OPTION),
            paths=np.zeros((2, n), np.int32),
            row_of=np.zeros(n, np.int32),
            marks=np.zeros(n, bool),
            region=np.arange(len(self.ties), dtype=np.int32),
            tally=np.zeros((len(self._unit_source), 3)),
            work=np.zeros(3),
        )

    def cross(self, first: Forest, second: Forest) -> Array:
        """The state that takes from two priced forests the better of each set of units that feeds
        the same buses in both.
        """
        grid, units = self.grid, len(self._unit_source)
        states = [self.state(forest) for forest in (first, second)]
        a, b = (self._line["unit"][Tree(grid, state).head] for state in states)
        fed = ~grid.source
        links = coo_array((np.ones(fed.sum()), (a[fed], b[fed])), (units, units))
        group = connected_components(links, directed=False)[1]
        loss, outage, excess = (np.bincount(group, each) for each in (second.tally - first.tally).T)
        wins = np.where(excess == 0, loss + outage < 0, excess < 0)
        taken = (wins[group[a]] & fed)[grid.ends].any(axis=1)
        return np.sort(np.r_[states[0][~taken[states[0]]], states[1][taken[states[1]]]])


def _lines(objective: Objective) -> tuple[Array, Array]:
    """The branches as records, without their faults, and the source of each unit."""
    grid = objective.grid
    line = np.zeros(grid.n_branches, arrays.LINE)
    line["a"], line["b"] = grid.ends.T
    line["y_a"], line["y_b"] = grid.y_end.T
    line["y_open_a"], line["y_open_b"] = grid.y_open.T
    line["z"], line["ratio"], line["rating"] = grid.z, grid.ratio, grid.i_max
    line["most_a"], line["most_b"] = objective.allowed.loading * [grid.i_max_from, grid.i_max]
    line["switchable"], line["unit"] = grid.switchable, -1
    heads = np.flatnonzero(grid.source[grid.ends].sum(axis=1) == 1)
    source = grid.ends[heads][grid.source[grid.ends[heads]]]
    shared = np.isin(source, objective.engine.tripping_sources if objective.engine else [])
    _, first, line["unit"][heads] = np.unique(
        np.where(shared, -1 - source, heads), return_index=True, return_inverse=True
    )
    return line, source[first]


def _scenarios(factors: Array, weight: Array, size: Array, left_out: float) -> tuple[Array, Array]:
    """`[row, scenario]`: factors of equal weight with the weighted mean and the main covariance of
    the given ones; and each row's variance that they leave out. Rows count by their `size`.
    """
    mean, root = factors @ weight, np.sqrt(weight)[:, None]
    variance = np.einsum("rt,rt,t->r", factors, factors, weight) - mean**2
    # Subspace iteration, so that nothing of the size of `factors` is ever made.
    patterns = np.random.default_rng(0).normal(size=(len(mean), 2 * _MOST_PATTERNS))
    for _ in range(3):
        patterns *= size[:, None]
        basis = root * np.linalg.qr(root * (factors.T @ patterns - mean @ patterns))[0]
        patterns = factors @ basis - mean[:, None] * basis.sum(axis=0)
    strength, turn = np.linalg.eigh(patterns.T @ (size[:, None] * patterns))
    beyond = np.count_nonzero(strength.cumsum() > left_out * (size @ (mean**2 + variance)))
    patterns = (patterns @ turn[:, ::-1])[:, : min(beyond, _MOST_PATTERNS)]
    count = patterns.shape[1] + 1
    points = np.column_stack([mean, patterns]) @ dct(np.eye(count), axis=0, norm="ortho")
    rest = (variance - (patterns**2).sum(axis=1)).clip(min=0)
    return _rounded(points * np.sqrt(count)), _rounded(rest)


def _principal(currents: Array, weight: Array) -> tuple[Array, Array]:
    """Four real currents by bus, and signs, whose squares stand for the weighted scenarios."""
    parts = np.hstack([currents.real, currents.imag])
    basis, shape = np.linalg.qr(parts)
    strength, turn = np.linalg.eigh((shape * np.tile(weight, 2)) @ shape.T)
    order = np.argsort(-abs(strength), kind="stable")[: arrays.CURRENTS]
    columns, sign = np.zeros((len(parts), arrays.CURRENTS)), np.zeros(arrays.CURRENTS)
    columns[:, : len(order)] = basis @ turn[:, order] * np.sqrt(abs(strength[order]))
    sign[: len(order)] = np.sign(strength[order])
    return _rounded(columns), sign


def _rounded(values: Array) -> Array:
    """Without the last digits, in which linear algebra differs with the number of threads."""
    return values.astype(np.float32).astype(float)
