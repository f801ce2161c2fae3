"""Which limits a state breaks, where and when."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from feeder_lib.costs.objective import Objective
from feeder_lib.errors import ConvergenceError, InfeasibleError, listing
from feeder_lib.flow.allowed import SLACK, Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key
from feeder_lib.topology import Tree

QUANTITIES = ("v_min_pu", "v_max_pu", "loading_percent")  # in the order of `Allowed`
_SCALES = (1.0, 1.0, 100.0)
_COLUMNS = ("element", "quantity", "limit", "value", "name", "time", "hours")


class _Unsolvable(InfeasibleError, ConvergenceError):
    """Nothing is admissible, and even the nearest state's flow does not settle."""


class Breaches:
    """The limits that some states break, each state over its own steps.

    For each of `QUANTITIES`, by bus or branch: how far past its limit the element gets at worst
    (`excess`, zero if it never does), the `step` at which, and the `count` of steps outside.
    """

    def __init__(self, objective: Objective, allowed: Allowed | None = None) -> None:
        self.objective, self.allowed = objective, allowed or objective.allowed
        self.excess = Allowed(*map(np.zeros_like, self.allowed))
        self.step = [np.zeros(len(limit), int) for limit in self.allowed]
        self.count = [np.zeros(len(limit), int) for limit in self.allowed]
        self.outside = np.zeros(objective.demand.n_steps, bool)  # by step
        self.unsettled = np.zeros(objective.demand.n_steps, bool)

    @classmethod
    def as_stated(cls, objective: Objective) -> "Breaches":
        """Against the limits as the user and the file gave them, with nothing excused."""
        return cls(objective, Allowed.of(objective.grid, objective.limits))

    def add(self, opened: Array, start: int | None = None, stop: int | None = None) -> "Breaches":
        """Take in a state of the whole network, radial or not. By default it holds throughout."""
        objective = self.objective
        start, stop = objective.start if start is None else start, stop or objective.stop
        steps, tree = np.arange(start, stop), Tree(objective.grid, opened)
        if (
            tree.radial and not objective.net._judge
        ):  # the sweep tells quickly at which steps to look closer
            solver = objective.with_allowed(self.allowed).solver
            steps = steps[solver.excess(tree, start, stop) > 0]
        first = 0
        for each in Circuit(objective.net, opened).chunks(objective.demand.at(steps)):
            (low, high), here = each.band, steps[first : first + each.voltage.shape[1]]
            first += len(here)
            self.unsettled[here] = np.isnan(each.loss_kw).any(axis=0)
            for i, over in enumerate(self.allowed.excess(low.T, high.T, each.loading.T)):
                over = np.where(over > SLACK, over, 0.0)
                worse = over.max(axis=0) > self.excess[i]
                self.excess[i][worse] = over.max(axis=0)[worse]
                self.step[i][worse] = here[over.argmax(axis=0)[worse]]
                self.count[i] += (over > 0).sum(axis=0)
                self.outside[here] |= over.any(axis=1)
        self.outside |= self.unsettled
        return self

    @property
    def values(self) -> Allowed:
        """Each element's worst figure if that is outside its limit, and else the limit."""
        (low, high, loading), over = self.allowed, self.excess
        return Allowed(low - over.v_min, high + over.v_max, loading + over.loading)

    def worst_steps(self, most: int = 6) -> Array:
        """The steps at which the elements furthest outside their limits are at their worst."""
        steps = np.flatnonzero(self.unsettled)[:1].tolist()
        for over, step in zip(self.excess, self.step, strict=True):
            order = np.argsort(-over, kind="stable")
            steps += list(dict.fromkeys(step[order[over[order] > 0]].tolist()))[:most]
        return np.unique(steps).astype(int)

    def table(self) -> pd.DataFrame:
        """A row for each element and quantity, the worst first. See `Reconfiguration.breaches`."""
        net, profiles, rows = self.objective.net, self.objective.profiles, []
        for i in (2, 0, 1):
            if not self.excess[i].any():
                continue
            ids = net._grid.branch_ids if i == 2 else net._grid.bus_ids
            names = labels(net, "branches" if i == 2 else "buses")
            values, order = self.values[i], np.argsort(-self.excess[i], kind="stable")
            for k in order[self.excess[i][order] > 0]:
                limit, value = self.allowed[i][k] * _SCALES[i], values[k] * _SCALES[i]
                time = profiles.times[self.step[i][k]] if profiles else pd.NaT
                hours = self.count[i][k] * profiles.step_h if profiles else np.nan
                rows.append((ids[k], QUANTITIES[i], round(limit, 9), value, names[k], time, hours))
        numbers = dict.fromkeys(("limit", "value", "hours"), float)
        table = pd.DataFrame(rows, columns=_COLUMNS).astype(numbers)
        return table if profiles else table.drop(columns=["time", "hours"])


def labels(net: Network, kind: str, placed: bool = True) -> list[str]:
    """What to call each of the "buses" or "branches": its `name` if it has one, else its id.

    If it is `placed`, a branch without a name is told by the names of the buses at its ends.
    """
    table, grid = (net._buses if kind == "buses" else net._branches), net._grid
    ids = [str(each) for each in (grid.bus_ids if kind == "buses" else grid.branch_ids)]
    if placed and kind == "branches" and (at := labels(net, "buses")) != [*map(str, grid.bus_ids)]:
        ids = [f"{own} ({at[a]} to {at[b]})" for own, (a, b) in zip(ids, grid.ends, strict=True)]
    names = map(id_key, table["name"]) if "name" in table else [""] * len(ids)
    return [name or own for name, own in zip(names, ids, strict=True)]


def sentences(table: pd.DataFrame) -> Iterable[str]:
    """The worst breach of each quantity in a table, in words."""
    for quantity, rows in table.groupby("quantity", sort=False):
        row = rows.iloc[0]
        name, own = row["name"], str(row["element"])
        if name != own and not name.startswith(f"{own} ("):
            name = f"{own} ({name})"
        if quantity == "loading_percent":
            text = f"branch {name} carries {row['value']:.1f}% of its rating (i_max_a)"
            text += f", against a limit of {row['limit']:.4g}%" * int(row["limit"] != 100)
        else:
            text = f"the voltage of bus {name} is {row['value']:.4f} pu, "
            text += f"against {quantity} = {row['limit']:.4g}"
        text += f" at {row['time']}" if "time" in row else ""
        yield text + f", and {len(rows) - 1} more are past this limit" * (len(rows) > 1)


def remaining(table: pd.DataFrame) -> tuple[str, ...]:
    """A note on the breaches that stay in an answer, if any do."""
    return (f"Still outside the limits: {'; '.join(sentences(table))}.",) if len(table) else ()


def nothing_admissible(objective: Objective, nearest: Array, verdict: str) -> InfeasibleError:
    """The error for a whole grid's objective: the verdict, then the nearest state's faults."""
    breaches = Breaches(objective).add(nearest)
    opened = listing(objective.grid.switches(nearest), 60) or "nothing"
    intro = f"{objective.net.name}: {verdict}. The nearest state opens {opened}"
    if breaches.unsettled.any():
        times = objective.profiles.times[breaches.unsettled] if objective.profiles else ()
        when = f" at {listing(times, 3)}" if len(times) else ""
        return _Unsolvable(
            f"{intro}, and its power flow does not converge{when}. "
            "Check that powers are in kW, impedances in ohms and voltages in kV."
        )
    cure = "Widen the limits, unlock switches or lower the load."
    if len(objective.net._filed) < len(nearest):
        cure += " The network is meshed as filed, and may need its loops to keep the limits."
    if not objective.limits.excuse_existing:
        cure += (
            " If the network has this breach already, Limits(excuse_existing=True) lets it stay "
            "and finds the best state that makes it no worse."
        )
    return InfeasibleError(f"{intro}: {'; '.join(sentences(breaches.table()))}. {cure}")
