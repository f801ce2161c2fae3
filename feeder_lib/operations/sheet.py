"""The rows of a switching sheet: which switch, where it stands, and what operating it does."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.costs.breaches import labels
from feeder_lib.flow.allowed import SLACK
from feeder_lib.network.grid import BASE_KVA, Array
from feeder_lib.search.order import Transfer, Worst, operations
from feeder_lib.search.order.checks import State, indices
from feeder_lib.topology import Tree

_FIGURES = ("v_min_pu", "v_max_pu", "loading_percent", "loop_current_a")
COLUMNS = ("step", "action", "branch", "switch", "at_bus", *_FIGURES, "note")
_MORE = ("place", "interrupted_kw", "safe")
_ENDS = ("from", "to")


class Sheet:
    """Words and figures for the orders of one transfer."""

    def __init__(self, transfer: Transfer) -> None:
        self.transfer, self.net, self.grid = transfer, transfer.objective.net, transfer.grid
        self.buses, self.branches = (labels(self.net, kind) for kind in ("buses", "branches"))
        self._names = labels(self.net, "branches", placed=False)

    def steps(self, states: list[State]) -> pd.DataFrame:
        """A row for each switch that is operated, with the columns of `SwitchingPlan.steps`."""
        rows: list[dict[str, Any]] = []
        for (before, after), (branch, closes) in zip(
            pairwise(states), operations(states), strict=True
        ):
            ends = self.ends(branch)
            if len(ends) == 1:
                rows.append(self._row(before, after, branch, ends[0]))
                continue
            # With a switch open at each end, the branch hangs from one of them in between.
            if closes and not self._live(before)[self.grid.ends[branch, 0]]:
                ends.reverse()
            half = before if closes else after
            hanging = self.transfer.checks.with_ends(half, {branch: _ENDS[ends[int(closes)] or 0]})
            if closes:
                note = "Charges the branch from this end. Its other end is still open."
                rows.append(self.plain(half, branch, ends[0], "close", hanging, note))
                rows.append(self._row(before, after, branch, ends[1]))
            else:
                rows.append(self._row(before, after, branch, ends[0], hanging))
                figures, note = self.transfer.checks(after), "Takes the branch off supply."
                rows.append(self.plain(half, branch, ends[1], "open", figures, note))
        table = pd.DataFrame(rows, columns=[*COLUMNS, *_MORE], dtype=object)
        numbers = dict.fromkeys((*_FIGURES, "interrupted_kw"), float)
        return table.assign(step=np.arange(1, len(table) + 1)).astype(numbers | {"safe": bool})

    def ends(self, branch: int) -> list[int | None]:
        """The ends at which switches move for a branch. None is a switch whose place is unknown."""
        row = self.net._branches.iloc[branch]
        end = self.transfer.checks.open_ends.get(branch, row["open_end"])
        if end in _ENDS:
            return [_ENDS.index(end)]
        named: list[int | None] = [i for i, each in enumerate(_ENDS) if row[f"switch_{each}"]]
        devices = [i for i, each in enumerate(_ENDS) if row[f"device_{each}"]]
        return named or [devices[0] if len(devices) == 1 else None]

    def _live(self, state: State) -> Array:
        return Tree(self.grid, indices(state)).place >= 0

    @cached_property
    def _kept(self) -> Array:
        return self._live(self.transfer.start) & self._live(self.transfer.target)

    def _peak_kw(self, buses: Array) -> float:
        """The most that the customers at these buses draw together."""
        drawn = self.grid.load_p.clip(min=0) * buses[self.grid.load_bus]
        return float(self.transfer.checks.demand.total(drawn).max() * BASE_KVA)

    def _row(
        self, before: State, after: State, branch: int, end: int | None, at: Worst | None = None
    ) -> dict[str, Any]:
        """The operation that makes or breaks a branch."""
        checks, closes = self.transfer.checks, branch in before
        figures, was, now = at or checks(after, before), self._live(before), self._live(after)
        loop_a = np.nan
        if (was != now).any():
            count, load_kw = int((was != now).sum()), self._peak_kw(was != now)
            verb = "Brings supply to" if closes else "Cuts off"
            note = f"{verb} {count:,} bus{'es' * (count > 1)} with up to {load_kw:,.0f} kW."
        elif not now[self.grid.ends[branch, 0]]:
            note = ("" if closes else "Splits the dark area. ") + "Both sides are without supply."
        elif not closes:
            current = checks(before).i_a[branch]
            note = (
                "Opens the loop." if np.isnan(current) else f"Opens the loop at {current:,.0f} A."
            )
        else:
            loop_a, loading = figures.i_a[branch], figures.loading[branch]
            share = "" if np.isnan(loading) else f", {loading:.0%} of the branch's rating"
            note = (
                "Closes a loop" + (f" that carries {loop_a:,.0f} A{share}" * figures.settled) + "."
            )
        row = self.plain(after, branch, end, "close" if closes else "open", figures, note)
        return row | {"loop_current_a": loop_a}

    def plain(
        self, state: State, branch: int, end: int | None, action: str, figures: Worst, note: str
    ) -> dict[str, Any]:
        """A row with these figures and this note. A breach of the limits is added to the note."""
        ends, cut = self.grid.ends[branch], self._kept & ~self._live(state)
        here, there = (self.buses[bus] for bus in (ends[::-1] if end else ends))
        name = "" if end is None else self.net._branches[f"switch_{_ENDS[end]}"].iat[branch]
        faults = list(self.breaches(figures))
        return {
            "action": action,
            "branch": self.grid.branch_ids[branch],
            "switch": name or self._names[branch],
            "at_bus": None if end is None else self.grid.bus_ids[ends[end]],
            "v_min_pu": np.fmin.reduce(figures.v_low),
            "v_max_pu": np.fmax.reduce(figures.v_high),
            "loading_percent": 100 * np.fmax.reduce(figures.loading),
            "note": " ".join([note, *faults]),
            "place": f"between {here} and {there}" if end is None else f"at {here}, toward {there}",
            "interrupted_kw": self._peak_kw(cut),
            "safe": not faults and not cut.any(),
        }

    def breaches(self, figures: Worst) -> Iterator[str]:
        """A sentence on the worst element for each limit that is passed."""
        if not figures.settled:
            yield "The power flow has no solution."
        stated, excess = self.transfer.objective.allowed, figures.excess(self.transfer.allowed)
        for i, over in enumerate(map(np.nan_to_num, excess)):
            if over[k := int(over.argmax())] <= SLACK:
                continue
            value, limit = np.asarray(figures[i])[k], stated[i][k]
            if i == 2:
                name = self.branches[k]
                yield f"Loads branch {name} to {value:.1%}, past its limit of {limit:.0%}."
            else:
                yield f"Takes bus {self.buses[k]} to {value:.4f} pu, past its limit of {limit:.4g}."
