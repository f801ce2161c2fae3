"""The result of `recommend`."""

from dataclasses import dataclass, field
from html import escape

import pandas as pd

from feeder_lib.network import Switches
from feeder_lib.operations.switching import SwitchingPlan
from feeder_lib.scheduling import Schedule
from feeder_lib.support.display import Result, card


@dataclass(frozen=True, repr=False, eq=False)
class Recommendation(Result):
    """What to do now, what that saves, and how sure it is.

    headline, findings: the answer in words, and then a few paragraphs on what was checked.
    open_switches, plan: the state to move to, and a safe way to it from the state as filed.
    saving, unit: against the state as filed. Without profiles it is "kW" at the filed loads. With
        them it is "kWh" over their span or, given prices, "cost" after the switching is paid.
    saving_kwh_per_year, saving_per_year: the losses saved in a year, and the money, before the
        `switching_cost` that is paid once. Without profiles they rest on the loss factor.
    lower_bound, gap: no admissible state costs less to run than the bound, or less than this one
        by more than the gap, a fraction. The bound is in money if there are prices, and otherwise
        in `unit`. Both are None without a `proof`.
    caution_cost: how much more the best state would save, in `unit`, that was turned down because
        it copes worse with faults.
    passed_over: the best states that were turned down, by the reason: "years" (it passes a limit
        in another year), "faults", "unchecked" (it was not shown to cope with them), "order" (no
        safe way to it was found), or "cure" (likewise, though it cures more breaches).
    moves: what one, two and more exchanges could save, as from `best_moves`. `turned_down` has
        one of those reasons, or "no cure", where the row's state was tried and failed.
    schedule: a way to change state through the year, from the state as filed, if that beats this
        fixed state in years that it was not fitted to. Otherwise None.
    breaches, breaches_as_filed: the limits that are passed afterward and today. The columns are
        those of `Reconfiguration.breaches`.
    states: the two states side by side: losses, extremes, room for growth, and faults.
    years: the saving and the hours outside the limits in the given year and in each other one.
    faults: by branch, the load that its failure leaves unserved in each of the two states.
    """

    headline: str
    open_switches: Switches
    operations: int
    saving: float
    unit: str
    saving_kwh_per_year: float
    saving_per_year: float | None
    switching_cost: float | None
    currency: str
    lower_bound: float | None
    gap: float | None
    proof: str
    caution_cost: float
    passed_over: pd.DataFrame
    moves: pd.DataFrame
    breaches: pd.DataFrame
    breaches_as_filed: pd.DataFrame
    states: pd.DataFrame
    years: pd.DataFrame | None
    faults: pd.DataFrame | None
    findings: tuple[str, ...] = field(repr=False)
    plan: SwitchingPlan = field(repr=False)
    schedule: Schedule | None = field(repr=False)
    assumptions: tuple[str, ...]

    def summary(self) -> pd.Series:
        """The headline figures by name, without the tables that do not apply."""
        return super().summary().drop(["years", "faults"], errors="ignore")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the result's tables by name, with the plan's steps and the findings."""
        own = {
            "steps": self.plan.steps.copy(),
            "findings": pd.DataFrame({"finding": self.findings}),
        }
        return own | super().tables()

    def _repr_html_(self) -> str:
        said = "".join(f"<p>{escape(text)}</p>" for text in self.findings)
        rest = card("", {"tables": "." + ", .".join(["plan", *super().tables()])}, self.assumptions)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(self.headline)}</b></p>{said}{rest}</div>"
        )
