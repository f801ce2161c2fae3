"""The network as users hold it: immutable tables, checked once."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import as_filed, judge
from feeder_lib.network.checks import checked_tables, filled
from feeder_lib.network.columns import COLUMNS
from feeder_lib.network.grid import Array, Grid, merge_parallel, unmerged_grid
from feeder_lib.network.ids import Id, Switches, id_key, id_keys
from feeder_lib.network.stand_ins import add_stand_ins
from feeder_lib.support.display import card


class Network:
    """Buses, branches and loads in format 1.

    As filed it may have closed loops, customers who are dark and buses that are dead.

    `assumptions` lists what stands in for missing data; every result repeats it. `origin` is
    whatever a reader needs to write an answer back into the user's own model. If it is a `Judge`,
    it gives the figures too.
    """

    name: str
    assumptions: tuple[str, ...]
    origin: Any
    # For the library's own use:
    _given: dict[str, pd.DataFrame | None]  # typed, with the user's columns only
    _buses: pd.DataFrame  # with every optional column
    _branches: pd.DataFrame
    _loads: pd.DataFrame  # from both tables, in the order of `_grid`
    _circuits: Grid  # before parallel circuits are merged
    _merged: Grid  # after
    _grid: Grid  # what searches work on: filed in the nearest radial state
    _dark: Array  # by bus: has customers but no supply as filed
    _index: dict[str, int]
    _judge: judge.Judge | None = None

    def __init__(
        self,
        buses: pd.DataFrame,
        branches: pd.DataFrame,
        loads: pd.DataFrame | None = None,
        *,
        name: str = "network",
        assumptions: Iterable[str] = (),
        origin: Any = None,
    ) -> None:
        buses, branches, loads = checked_tables(name, buses, branches, loads)
        all_buses, all_branches = filled("buses", buses), filled("branches", branches)
        all_loads = _all_loads(all_buses, loads)
        served = all_loads["bus"][(all_loads["p_kw"] > 0) | (all_loads["customers"] > 0)]
        has_customers = all_buses["bus"].isin(served).to_numpy()

        def grids() -> tuple[Grid, Grid, Grid]:
            circuits = unmerged_grid(all_buses, all_branches, all_loads)
            merged, open_first = merge_parallel(circuits), all_branches["open_first"] == 1
            radial = as_filed.radial_grid(merged, has_customers, open_first.to_numpy())
            return circuits, merged, radial

        circuits, merged, grid = grids()
        if (ends := _open_ends(all_branches, grid)) is not None:
            branches["open_end"] = all_branches["open_end"] = ends
            circuits, merged, grid = grids()
        dark = has_customers & (as_filed.islands(merged, merged.closed) > 0)
        stated = (note for note in assumptions if not str(note).startswith(as_filed.OPENINGS))
        vars(self).update(
            name=name,
            assumptions=tuple(dict.fromkeys((*as_filed.describe(merged, grid, dark), *stated))),
            origin=origin,
            _given={"buses": buses, "branches": branches, "loads": loads},
            _buses=all_buses,
            _branches=all_branches,
            _loads=all_loads,
            _circuits=circuits,
            _merged=merged,
            _grid=grid,
            _dark=dark,
            _index={id_key(branch): i for i, branch in enumerate(circuits.branch_ids)},
        )
        notes = tuple(note for note in self.assumptions if note != judge.JUDGED)
        if isinstance(origin, judge.Judge):
            fits, notes = origin.judges(self), tuple(n for n in notes if n != judge.CHANGED)
            vars(self)["_judge"] = origin if fits else None
            notes = (judge.JUDGED if fits else judge.CHANGED, *notes)
        vars(self)["assumptions"] = notes

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A network cannot change. Make another with replace().")

    @property
    def buses(self) -> pd.DataFrame:
        """A copy of the bus table."""
        return self.tables()["buses"]

    @property
    def branches(self) -> pd.DataFrame:
        """A copy of the branch table."""
        return self.tables()["branches"]

    @property
    def loads(self) -> pd.DataFrame:
        """Every load, whether it was filed with its bus or in the loads table."""
        return self._loads.copy()

    @property
    def open_switches(self) -> Switches:
        """The branches that are open as filed."""
        return self._grid.switches(self._filed)

    @property
    def dark_buses(self) -> Switches:
        """The buses whose customers have no supply as filed."""
        return Switches(self._grid.bus_ids[self._dark].tolist())

    @property
    def dead_buses(self) -> Switches:
        """The buses that no answer feeds: they have no customers, or no switch reaches them."""
        return Switches(self._grid.bus_ids[self._grid.dead].tolist())

    @property
    def _filed(self) -> Array:
        """The state as filed. Where that is not radial, `_grid.filed` is another."""
        return self._circuits.filed

    @property
    def _equivalent(self) -> "Network":
        """The network without its judge. Ties that could leave a phase dead are locked in it."""
        return self._unjudged if self._judge else self

    @cached_property
    def _unjudged(self) -> "Network":
        assert self._judge
        held, notes = self._judge.part_phase_ties(self._grid, self._grid.filed), [judge.ALONE]
        if held.any():
            ties = listing(self._grid.branch_ids[held])
            notes.append(
                f"The equivalent cannot tell phases apart, so it holds {ties} open: closing could "
                "leave a phase without supply."
            )
        switchable = (self._circuits.switchable & ~held).astype(int)
        branches = self.branches.assign(switchable=switchable)
        return self.replace(branches=branches, origin=None, assumptions=(*notes, *self.assumptions))

    @property
    def _approximate(self) -> bool:
        """Whether the tables stand in for a fuller model, for which their bounds do not hold."""
        return judge.ALONE in self.assumptions or judge.CHANGED in self.assumptions

    def _closed(self, state: Array) -> Array:
        return ~np.isin(np.arange(self._grid.n_branches), state)

    def _phase_fault(self, state: Array) -> str:
        """What is wrong with the phases in a state, if the network has a judge that can tell."""
        if not self._judge:
            return ""
        closed, grid = self._closed(state), self._merged
        if (unlike := self._judge.unlike(closed)).any():
            return f"branch {listing(grid.branch_ids[unlike])} joins unlike phases"
        unfed = self._judge.unfed(closed)
        if unfed.any() and (unfed := unfed & (as_filed.islands(grid, closed) == 0)).any():
            return f"a load at bus {listing(grid.bus_ids[unfed], 6)} has a phase without supply"
        return ""

    def _feeds_every_phase(self, state: Array) -> bool:
        return not self._phase_fault(state)

    def _require_phases(self, state: Array) -> None:
        if fault := self._phase_fault(state):
            opened = listing(self._grid.switches(state)) or "nothing"
            raise InputError(f"With {opened} open, {fault}. Choose other open switches.")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the tables as filed: `Network(**net.tables())` is the same network."""
        return {kind: table.copy() for kind, table in self._given.items() if table is not None}

    def replace(self, **changes: Any) -> "Network":
        """A new network with other tables, name or assumptions, checked like any other."""
        kept = {"name": self.name, "assumptions": self.assumptions, "origin": self.origin}
        return Network(**{**self._given, **kept, **changes})

    def with_open(self, open_switches: Iterable[Id]) -> "Network":
        """The same network, filed with these branches open and all others closed."""
        closed = np.ones(self._grid.n_branches, dtype=int)
        closed[self._state(open_switches)] = 0
        return self.replace(branches=self.branches.assign(closed=closed))

    def with_locked(self, switches: Iterable[Id]) -> "Network":
        """The same network with these switches locked as they are filed."""
        switchable = self._circuits.switchable.astype(int)
        switchable[self._state(switches)] = 0
        return self.replace(branches=self.branches.assign(switchable=switchable))

    def with_stand_ins(
        self,
        classes: Mapping[str, float] | Sequence[str] | None = None,
        *,
        failures_per_km_year: float = 0.065,
        repair_h: float = 4.0,
        ohm_per_km: float = 0.5,
    ) -> "Network":
        """Fill in the classes, customer counts and failure data that the network lacks.

        `classes` gives each class its share of the load, from the smallest loads to the largest;
        a list shares equally. The default is half residential, then a quarter each commercial and
        industrial. The failure rate is that of an 11 kV overhead line in the RBTS (Allan and
        others, 1991). What was filled in is added to `assumptions`.
        """
        tables = self.tables()
        notes = add_stand_ins(tables, classes, failures_per_km_year, repair_h, ohm_per_km)
        return self.replace(**tables, assumptions=(*self.assumptions, *notes))

    def _with_loads(self, loads: pd.DataFrame, notes: Iterable[str]) -> "Network":
        """The same network with these loads in place of all its own, and further assumptions."""
        buses = self.buses.drop(columns=["p_kw", "q_kvar", "customers"], errors="ignore")
        return self.replace(buses=buses, loads=loads, assumptions=(*self.assumptions, *notes))

    def _state(self, switches: Iterable[Id] | None) -> Array:
        """Branch indices for the user's ids; None is the state as filed."""
        if switches is None:
            return self._filed
        keys = id_keys(switches)
        if isinstance(self.origin, judge.Judge):  # OpenDSS ignores letter case
            spelled = {key.lower(): key for key in self._index}
            keys = [spelled.get(key.lower(), key) for key in keys]
        if unknown := [key for key in keys if key not in self._index]:
            raise InputError(
                f"{self.name} has no branch {listing(unknown)}. Give a list of ids from its "
                f"branch column, such as {listing(self._grid.branch_ids[:3])}."
            )
        return np.unique([self._index[key] for key in keys]).astype(np.int32)

    def __repr__(self) -> str:
        grid = self._grid
        return f"Network({self.name!r}, {grid.n_buses} buses, {grid.n_branches} branches)"

    def _repr_html_(self) -> str:
        grid, p_kw = self._circuits, self._loads["p_kw"]
        rows = {
            "buses": grid.n_buses,
            "sources": int(grid.source.sum()),
            "branches": grid.n_branches,
            "switchable": int(grid.switchable.sum()),
            "load_kw": float(p_kw[p_kw > 0].sum()),
            "generation_kw": abs(float(p_kw[p_kw < 0].sum())),
            "open_switches": self.open_switches,
        }
        return card(f"Network {self.name}", rows, self.assumptions)


def _open_ends(branches: pd.DataFrame, grid: Grid) -> pd.Series | None:
    """`open_end` filled in where the switches' names settle it, or None if they nowhere do."""
    at_from, at_to = (branches[f"switch_{end}"] != "" for end in ("from", "to"))
    blank = (branches["open_end"] == "") & (at_from | at_to)
    if not blank.any():
        return None
    either = np.where(branches["closed"] == 1, as_filed.better_ends(grid), "both")
    ends = np.where(at_from & at_to, either, np.where(at_from, "from", "to"))
    return branches["open_end"].astype(object).mask(blank, ends.astype(object))


def _all_loads(buses: pd.DataFrame, loads: pd.DataFrame | None) -> pd.DataFrame:
    present = (buses["p_kw"] != 0) | (buses["q_kvar"] != 0) | (buses["customers"] > 0)
    tables = [buses.loc[present, list(COLUMNS["loads"])]]
    if loads is not None:
        tables.append(filled("loads", loads))
    every = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    order = np.argsort(pd.Index(buses["bus"]).get_indexer(every["bus"]), kind="stable")
    return every.iloc[order].reset_index(drop=True)
