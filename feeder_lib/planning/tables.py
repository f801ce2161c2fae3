"""A recommendation's tables, in the words and digits in which the page shows them."""

from collections.abc import Iterable
from math import isfinite
from typing import Any

import pandas as pd

from feeder_lib.costs.breaches import labels
from feeder_lib.errors import listing
from feeder_lib.network import Id, Network
from feeder_lib.operations.recommendation import Recommendation
from feeder_lib.operations.recommendation.recommend import _span_in_years
from feeder_lib.operations.recommendation.wording import _percent, about
from feeder_lib.planning.inputs import Inputs
from feeder_lib.profiles.demand import HOURS_A_YEAR

Row = dict[str, Any]

_TURNED_DOWN = {
    "years": "Passes a limit in another year.",
    "faults": "Copes worse with faults.",
    "unchecked": "Not shown to cope with faults.",
    "order": "No safe way to it was found.",
    "no cure": "Cures no breach.",
    "cure": "Cures more, but no safe way to it was found.",
}
_QUANTITIES = {
    "loading_percent": ("Loading of branch", "{:.1f}%"),
    "v_min_pu": ("Low voltage at bus", "{:.3f} pu"),
    "v_max_pu": ("High voltage at bus", "{:.3f} pu"),
}
_WORST_FAULTS = 5


def switch_names(net: Network, branches: Iterable[Id]) -> str:
    """The switches of these branches, by the names that the sheet has for them."""
    names, own = [], labels(net, "branches", placed=False)
    for i in net._state(branches):
        row = net._branches.iloc[i]
        ends = [row["open_end"]] if row["open_end"] in ("from", "to") else ["from", "to"]
        names.append(" and ".join(filter(None, (row[f"switch_{e}"] for e in ends))) or own[i])
    return listing(names, 12)


class Tables:
    """Each table is a list of rows, and each row maps a heading to its text."""

    def __init__(self, inputs: Inputs, advice: Recommendation, loss_factor: float) -> None:
        self.net, self.advice = inputs.net, advice
        self.per_year = 1 / _span_in_years(inputs.profiles)
        if not (inputs.profiles or inputs.prices):
            self.per_year = HOURS_A_YEAR * loss_factor
        self.unit = (advice.currency or "money") if inputs.prices else "kWh"
        self.mean = "Mean loss" if inputs.profiles else "Loss at the filed loads"
        moved = bool(advice.operations)
        self.states = ["Today", "Afterward"] if moved else ["Today"]
        self._branches = labels(self.net, "branches")

    def branch(self, branch: Id) -> str:
        return self._branches[self.net._state([branch])[0]]

    def yearly(self, amount: float) -> str:
        return about(amount * self.per_year) if isfinite(amount) else "unknown"

    def breaches(self) -> list[Row]:
        """Every limit that is passed today or afterward."""
        rows: dict[tuple[Any, str], Row] = {}
        both = self.advice.breaches_as_filed, self.advice.breaches
        for state, table in zip(self.states, both, strict=False):
            for each in table.to_dict("records"):
                what, form = _QUANTITIES[each["quantity"]]
                blank = {"What": f"{what} {each['name']}", "Limit": form.format(each["limit"])}
                blank |= dict.fromkeys(self.states, "within the limit")
                hours = f" for {each['hours']:,g} h" if "hours" in each else ""
                row = rows.setdefault((each["element"], each["quantity"]), blank)
                row[state] = form.format(each["value"]) + hours
        return list(rows.values())

    def moves(self) -> list[Row]:
        """The best state for each number of moves that gains anything, and the recommended one."""
        advice, filed = self.advice, self.net.open_switches
        table = advice.moves.dropna(subset="open_switches")
        savings = dict(zip(table["open_switches"], table["saving"], strict=True))
        savings.pop(filed, None)
        if advice.operations:
            own = advice.saving_per_year
            own = advice.saving_kwh_per_year if own is None else own
            savings.setdefault(advice.open_switches, own / self.per_year)
        notes = dict.fromkeys(table["open_switches"][~table["within_limits"]], "A breach stays.")
        reasons = dict(table[["open_switches", "turned_down"]].to_numpy())
        reasons.update(advice.passed_over[["open_switches", "reason"]].to_numpy())
        notes |= {state: _TURNED_DOWN[reason] for state, reason in reasons.items() if reason}
        notes[advice.open_switches] = "Recommended."
        most = max([0.0, *filter(isfinite, savings.values())])
        return [
            {
                "Operations": len(state ^ filed),
                "Close": switch_names(self.net, filed - state),
                "Open": switch_names(self.net, state - filed),
                f"Saves a year ({self.unit})": self.yearly(saving),
                "Verdict": notes.get(state, ""),
                "bar": saving / most if 0 < saving <= most else 0,
                "chosen": state == advice.open_switches,
            }
            for state, saving in sorted(savings.items(), key=lambda s: (len(s[0] ^ filed), s[1]))
        ]

    def side_by_side(self) -> list[Row]:
        columns = [self._figures(row) for _, row in self.advice.states.iterrows()]
        return [
            {"": name}
            | {
                state: c.get(name, "unknown")
                for state, c in zip(self.states, columns, strict=False)
            }
            for name in columns[-1]
        ]

    def _figures(self, state: pd.Series) -> Row:
        if not isfinite(state["loss_kw"]):
            return {}
        figures = {
            self.mean: f"{state['loss_kw']:,.{1 + 2 * (state['loss_kw'] < 20)}f} kW",
            "Voltage": f"{state['v_min_pu']:.3f} to {state['v_max_pu']:.3f} pu",
        }
        if not pd.isna(state["loading_percent"]):
            figures["Highest loading"] = f"{state['loading_percent']:.1f}%"
        for kind in ("load", "generation"):
            if not pd.isna(growth := state.get(f"{kind}_growth_percent")):
                figures[f"Room for more {kind}"] = _percent(growth)
        if not pd.isna(state.get("faults")):
            count = f"{state['faults_unrestored']:,.0f} of {state['faults']:,.0f}"
            figures["Faults that cannot be fully restored"] = count
            figures["Unserved after the worst fault"] = f"{about(state['worst_unserved_kw'])} kW"
        return figures

    def years(self) -> list[Row]:
        advice, rows = self.advice, []
        if advice.years is None or len(advice.years) < 2:
            return []
        for name, year in advice.years.iterrows():
            row = {"Year": name}
            if advice.operations:
                saving = year["saving"] + (advice.switching_cost or 0)
                row[f"Saves a year ({self.unit})"] = self.yearly(saving)
            if pd.isna(year["hours_outside"]):
                row["Passes a further limit"] = "no" if year["keeps_limits"] else "yes"
            else:
                hours = year[["hours_outside_as_filed", "hours_outside"]]
                for state, each in zip(self.states, hours, strict=False):
                    row[f"Hours outside the limits {state.lower()}"] = f"{each:,g}"
            rows.append(row)
        return rows

    def faults(self) -> list[Row]:
        """The faults that leave most without supply, in either state."""
        if self.advice.faults is None:
            return []
        unserved = self.advice.faults[["unserved_kw_as_filed", "unserved_kw"]]
        most = unserved.max(axis=1)
        return [
            {"Fault on branch": self.branch(branch)}
            | {
                f"Unserved {state.lower()} (kW)": "unknown" if pd.isna(kw) else about(kw)
                for state, kw in zip(self.states, unserved.loc[branch], strict=False)
            }
            for branch in most[most > 0].nlargest(_WORST_FAULTS).index
        ]

    def schedule(self) -> list[Row]:
        if self.advice.schedule is None:
            return []
        plan = self.advice.schedule.plan
        midnight = (plan["time"] == plan["time"].dt.normalize()).all()
        return [
            {
                "When": f"{each['time']:%d %B}".lstrip("0")
                + ("" if midnight else f", {each['time']:%H:%M}"),
                "First close": switch_names(self.net, [each["close"]]),
                "Then open": switch_names(self.net, [each["open"]]),
                "Current in the loop (A)": f"{each['loop_current_a']:,.0f}",
            }
            for each in plan.to_dict("records")
        ]
