"""The sentences that say a recommendation."""

from math import floor, isfinite, log10

import numpy as np
import pandas as pd

from feeder_lib.costs.breaches import labels
from feeder_lib.errors import listing
from feeder_lib.operations.headroom import MOST_PERCENT
from feeder_lib.operations.recommendation.facts import Facts
from feeder_lib.profiles.demand import HOURS_A_YEAR

OBJECTIONS = {
    "untested": "the profiles are too short to test that on other loads",
    "limits": "it passes a limit in other years",
    "hindsight": "it loses to one fixed state in other years",
    "order": "no safe order was found for all of its changes",
    "many": "it takes too many different states to check each for faults",
    "faults": "some of its states cope worse with faults",
}
_COUNTS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def about(value: float) -> str:
    """To three digits."""
    if not value or not isfinite(value):
        return f"{value:g}"
    places = 2 - floor(log10(abs(value)))
    return f"{round(value, places):,.{min(max(places, 0), 4)}f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    number = _COUNTS[count] if count < len(_COUNTS) else f"{count:,}"
    return f"{number} {noun if count == 1 else plural or noun + 's'}"


def _if(condition: object, text: str) -> str:
    return text if condition else ""


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


class Wording:
    def __init__(self, facts: Facts) -> None:
        self.facts, self.objective, self.net = facts, facts.objective, facts.objective.net
        self.plan, self.candidates = facts.choice.plan, facts.choice.candidates
        self.before, self.after = (row for _, row in facts.states.iterrows())
        self.dark = self.net._dark & ~self.objective.grid.dead
        was, stays = (set(zip(t["element"], t["quantity"], strict=True)) for t in facts.breaches)
        self.cured = was - stays

    def money(self, amount: float) -> str:
        return f"{about(amount).removesuffix('.0')} {self.facts.currency}".strip()

    def yearly(self, amount: float) -> str:
        """An amount of the objective, as money or energy a year."""
        facts = self.facts
        if self.objective.prices:
            return f"{self.money(amount * facts.per_year)} a year"
        hours = facts.per_year if self.objective.profiles else HOURS_A_YEAR * facts.loss_factor
        return f"{about(amount * hours)} kWh a year"

    def headline(self) -> str:
        if not self.plan.operations:
            if self.dark.any():
                return "No switching was found that feeds all dark customers within the limits."
            return "Leave the network as it is." + self._uncured()
        closes, opens = (
            len(a - b)
            for a, b in (
                (self.plan.start, self.plan.open_switches),
                (self.plan.open_switches, self.plan.start),
            )
        )
        if closes == opens:
            action = f"Move {counted(closes, 'open point')}."
        else:
            parts = [(closes, "close"), (opens, "open")]
            action = " and ".join(f"{v} {counted(n, 'switch', 'switches')}" for n, v in parts if n)
            action = _capital(action) + "."
        effects = ["brings supply back to the customers who are dark"] * int(self.dark.any())
        if self.cured:
            whole = self.facts.breaches[1].empty
            effects.append(
                "brings the network within its limits"
                if whole
                else f"cures {counted(len(self.cured), 'breach', 'breaches')} of the limits"
            )
        if isfinite(self.facts.saving_kw) and not self.dark.any():
            effects.append(self._saving())
        return f"{action} That {' and '.join(effects or ['gives the power flow a solution'])}."

    def _uncured(self) -> str:
        if (stays := self.facts.breaches[1]).empty:
            return ""
        name, quantity = stays.iloc[0][["name", "quantity"]]
        what = f"Branch {name} is overloaded"
        if quantity != "loading_percent":
            what = f"The voltage at bus {name} is too {'low' if quantity == 'v_min_pu' else 'high'}"
        if "cure" in self.facts.choice.passed_over:
            return f" {what}, and no plain, safe way was found to a state that cures more."
        return f" {what}, and that needs another cure than switching."

    def _no_safe_way(self, explain: bool) -> str:
        if not (hours := self.facts.safe_hours) or not explain:
            return "no safe way to it was found."
        how = f"no way to it was found that is safe at all times. One is safe {hours}"
        if hours == "always":
            how = "the safe way to it takes detours or closes several loops at once"
        return f"{how}: fl.switching_plan gives it for the state in passed_over."

    def _saving(self) -> str:
        facts, kwh = self.facts, self.facts.saving_kwh_per_year
        verb = "saves" if kwh >= 0 else "adds"
        text = f"{verb} {about(abs(kwh))} kWh of losses a year"
        if not self.objective.profiles:
            text = (
                f"{verb} {about(abs(facts.saving_kw))} kW of losses at the filed loads: "
                f"{about(abs(kwh))} kWh a year at a loss factor of {facts.loss_factor:g}"
            )
        if (money := facts.saving_per_year) is None:
            return text
        priced = self.money(abs(money)) + _if(not facts.currency, " at the given prices")
        if self.objective.engine or money * kwh < 0:
            what = "With interruptions counted" if self.objective.engine else "In money"
            return f"{text}. {what}, it {'saves' if money >= 0 else 'costs'} about {priced} a year"
        return f"{text}, {_if(not facts.currency, 'worth ')}about {priced}"

    def findings(self) -> tuple[str, ...]:
        """What is breached comes first, if anything is."""
        worth, limits = [*self._worth(), *self._schedule()], [*self._breaches(), *self._room()]
        order = (
            [limits, worth] if len(self.facts.breaches[0]) or self.dark.any() else [worth, limits]
        )
        order += [self._faults(), [*self._years(), *self._sureness()], self._sheet()]
        return tuple(" ".join(sentences) for sentences in order if sentences)

    def _worth(self) -> list[str]:
        facts, chosen, said = self.facts, self.facts.choice.candidate, []
        profiles, passed_over = self.objective.profiles, facts.choice.passed_over
        if facts.switching_cost:
            said.append(f"The switching costs {self.money(facts.switching_cost)}, once.")
        best = self.candidates.best.state
        more = chosen.running - float(self.candidates.objective(best).admissible_total[0])
        extra = (int(self.candidates.near.operations(best)) - chosen.operations) // 2
        unpaid = (
            more <= self.candidates.near.switching(best, self.candidates.price) - chosen.switching
        )
        if len(self.candidates.start) < len(best) and not chosen.operations:
            loops = counted(len(best) - len(self.candidates.start), "closed loop")
            outlook = f"loses {self.yearly(-more)} more" if more < 0 else "does not gain enough"
            said.append(
                f"It runs with {loops}."
                + _if(isfinite(more), f" The best radial state found {outlook}.")
            )
        elif more > 1e-6 * abs(chosen.running) and extra > 0 and unpaid and not passed_over:
            moves = counted(extra, "more move" if chosen.operations else "move")
            verb = "add" if chosen.operations else "save"
            said.append(f"{_capital(moves)} would {verb} only {self.yearly(more)}")
            said[-1] += _if(self.objective.prices, ", which does not repay the switching")
            short = bool(profiles and self.objective.prices) and facts.per_year * facts.share > 1.5
            said[-1] += " within the span of the profiles (see payback_years)." if short else "."
        elif not chosen.operations and not passed_over and not self.dark.any():
            said += ["No state was found that does better."] * (facts.gap != 0)
        if "order" in passed_over:
            gain = self.yearly(chosen.running - passed_over["order"].running)
            gain += _if(chosen.operations, " more")
            no_way = self._no_safe_way(explain="cure" not in passed_over)
            said.append(f"Another state would save {gain}, but {no_way}")
        if profiles and facts.per_year != 1:
            days = len(profiles) * profiles.step_h / 24
            span = f"{days:,.0f} days" if days >= 2 else f"{24 * days:g} hours"
            said.append(f"Yearly figures are scaled from the {span} of the profiles.")
        return said

    def _schedule(self) -> list[str]:
        facts = self.facts
        if not (self.objective.profiles and self.objective.prices):
            return []
        if facts.objection == "no gain" or facts.schedule is None or facts.years is None:
            return ["Changing state through the year was not found to pay."]
        lead = facts.years["schedule_lead"]
        if facts.objection:
            return [
                "With hindsight, changing state through the year would add "
                f"{self.yearly(lead.iloc[0])}, but {OBJECTIONS[facts.objection]}."
            ]
        changes = counted(len(set(facts.schedule.plan["period"]) - {0}), "date")
        return [
            f"Changing state on {changes} through the year would add at least "
            f"{self.yearly(lead.min())} in every year that was tried: see the schedule."
        ]

    def _breaches(self) -> list[str]:
        before, after = self.facts.breaches
        said = []
        if self.net._dark.any():
            names = np.array(labels(self.net, "buses"), object)
            said.append(
                f"The customers at {listing(names[self.net._dark], 5)} have no supply today."
            )
        if not isfinite(self.before["loss_kw"]):
            said.append(
                "As filed, the power flow has no solution: check the loads and their units."
            )
        elif before.empty:
            said.append(
                "No limit is breached today" + _if(self.plan.operations, ", or afterward") + "."
            )
        for quantity, rows in before.groupby("quantity", sort=False):
            others = "branch" if quantity == "loading_percent" else "bus"
            text = f"{_breach(rows.iloc[0])} today"
            if len(rows) > 1:
                text += f", as {'is' if len(rows) == 2 else 'are'} "
                text += counted(len(rows) - 1, f"other {others}", f"other {others}es")
            if (left := after[after["quantity"] == quantity]).empty:
                text += ". That is cured."
            elif not self.plan.operations:
                text += "."
            elif len(left) == len(rows) and _breach(left.iloc[0]) == _breach(rows.iloc[0]):
                text += ". That stays as it is."
            else:
                text += f". Afterward, {_breach(left.iloc[0], 'still ', False)}."
            said.append(text)
        if len(after):
            said.append(
                f"A state that cures more exists, but {self._no_safe_way(explain=True)}"
                if "cure" in self.facts.choice.passed_over
                else "No switching was found that cures this."
            )
        return said

    def _room(self) -> list[str]:
        before, after, said, moved = self.before, self.after, [], bool(self.plan.operations)
        if not isfinite(after["loss_kw"]):
            return []
        if after["loading_percent"] <= 100:
            name = labels(self.net, "branches")[self.net._state([after["busiest"]])[0]]
            then = _if(moved, "then ")
            said.append(f"The busiest branch is {then}{name}, at {after['loading_percent']:.0f}%.")
        for kind in ("load", "generation"):
            if (now := after.get(f"{kind}_growth_percent")) is None:
                continue
            limit, today = after[f"{kind}_growth_limit"], before[f"{kind}_growth_percent"]
            compared = _if(
                moved and _percent(today) != _percent(now), f" (today: {_percent(today)})"
            )
            if now < 0.1:
                said.append(f"There is no room for more {kind}{compared}.")
            else:
                until = _if(limit, f" before {limit}")
                said.append(f"{_capital(kind)} can grow by {_percent(now)}{compared}{until}.")
        return said

    def _faults(self) -> list[str]:
        facts, before, after = self.facts, self.before, self.after
        if pd.isna(after.get("faults")):
            return []
        stuck, total = int(after["faults_unrestored"]), int(after["faults"])
        worst = about(after["worst_unserved_kw"])
        if not stuck:
            said = [f"After each of the {total:,} single faults, all customers can be restored."]
        else:
            said = [f"Of {total:,} single faults, {stuck:,} cannot be fully restored"]
            said[0] += (
                f", and the worst leaves {worst} kW without supply until the repair."
                if after["worst_unserved_kw"]
                else " within the limits."
            )
        if self.plan.operations and not pd.isna(before["faults"]):
            was, was_worst = int(before["faults_unrestored"]), about(before["worst_unserved_kw"])
            today = f"Today {was:,} cannot, and the worst leaves {was_worst} kW."
            today = today if was else "Today all can be."
            if (was, was_worst) == (stuck, worst):
                said.insert(0, "The new state copes with faults as well as today's.")
            elif stuck <= was and after["worst_unserved_kw"] <= before["worst_unserved_kw"]:
                said = ["The new state copes with faults better than today's.", *said, today]
            else:
                why = _if(
                    facts.cautious and (self.cured or self.dark.any()), ", but a cure comes first"
                )
                said = [f"The new state copes worse with some faults{why}.", *said, today]
        if self.net._judge:
            said.append("Faults are studied on a balanced equivalent, and not in OpenDSS.")
        if bold := facts.choice.passed_over.get("faults"):
            gain = self.yearly(facts.choice.candidate.running - bold.running)
            branch, then, today_kw = facts.faults.downfall(bold.state)
            harm = f"leave {then:,.0f} kW without supply (today: {today_kw:,.0f} kW)"
            said.append(
                f"Another state would save {gain}{_if(self.plan.operations, ' more')}, but a fault "
                f"on branch {labels(self.net, 'branches')[branch]} would then "
                f"{harm if then else 'leave a limit breached'}. To allow it, set cautious to false."
            )
        elif bold := facts.choice.passed_over.get("unchecked"):
            gain = self.yearly(facts.choice.candidate.running - bold.running)
            said.append(
                f"Another state would save {gain}{_if(self.plan.operations, ' more')}, but was not "
                "shown to cope with faults as well. To allow it, set cautious to false."
            )
        return said

    def _years(self) -> list[str]:
        years, said = self.facts.years, []
        if years is None or len(years) < 2:
            return []
        tried = years[years["kind"].isin(("made", "other"))]
        if len(tried) and self.plan.operations and not self.dark.any():
            made = _if((tried["kind"] == "made").all(), " made from the profiles")
            gains = tried["saving"] + (self.facts.switching_cost or 0)
            low, high = self.yearly(gains.min()), self.yearly(gains.max())
            span = low if low == high else f"between {low.split()[0]} and {high}"
            said.append(f"In {counted(len(tried), 'other year')}{made}, it saves {span}.")
        if len(new := years[years["kind"].isin(("growth", "other"))]):
            failing = new.index[~new["keeps_limits"]]
            names = listing(f'"{name}"' for name in (failing if len(failing) else new.index))
            verb = "passes a further limit" if len(failing) else "passes no further limit"
            said.append(f"It {verb} in the year {names}.")
        if rash := self.facts.choice.passed_over.get("years"):
            if rash.operations:
                gain = self.yearly(self.facts.choice.candidate.running - rash.running)
                said.append(f"A state that passes a limit then would save {gain} more.")
            else:
                said.append("The state as filed passes a limit then.")
        return said

    def proof(self) -> str:
        """The search's own proof speaks of the cheapest state, which may not be the one chosen."""
        proof = self.candidates.best.proof or "Not proved optimal."
        if self.facts.gap is None or (self.facts.gap == 0 and proof.startswith("Optimal")):
            return proof
        if np.array_equal(self.candidates.best.state, self.facts.choice.candidate.state):
            return proof
        return (
            f"{self._sureness()[0]} The cheapest state found is not the one recommended, and "
            f"this is what holds for it. {proof}"
        )

    def _sureness(self) -> list[str]:
        gap, measure = (
            self.facts.gap,
            "cheaper to run" if self.objective.prices else "lower in losses",
        )
        if self.dark.any() and not self.plan.operations:
            return ["To find how much of the dark load can be served, use fl.restore."]
        if gap is None:
            return ["The answer comes from a search, and is not proved to be the best."]
        excused = _if(len(self.facts.breaches[1]), ", apart from the breaches that are excused,")
        proved = f"It is proved that no radial state within the limits{excused} is"
        if not gap:
            return [f"{proved} {measure}."]
        rounded = np.ceil(gap * 1000) / 10
        return [f"{proved} more than {rounded:g}% {measure}."]

    def _sheet(self) -> list[str]:
        if not (count := self.plan.operations):
            return []
        when = "at any time of the profiles" if self.objective.profiles else "at the filed loads"
        keeps = ("keeps" if count == 1 else "keep") + " all limits"
        if len(self.facts.breaches[0]):
            keeps = ("adds" if count == 1 else "add") + " no breach"
        return [
            f"The {counted(count, 'operation')} on the switching sheet {keeps} {when}, and "
            f"interrupt{'s' * (count == 1)} nobody. Protection and fault levels are not checked."
        ]


def _percent(growth: float) -> str:
    if not isfinite(growth):
        return f"more than {MOST_PERCENT:g}%"
    return f"{floor(growth)}%" if growth >= 1 else f"{floor(10 * growth) / 10:g}%"


def _breach(row: pd.Series, still: str = "", capital: bool = True) -> str:
    name, value, limit = row["name"], row["value"], row["limit"]
    if row["quantity"] == "loading_percent":
        text = f"branch {name} is {still}overloaded ({value:.1f}%, against {limit:.4g}%)"
    else:
        side = "below" if row["quantity"] == "v_min_pu" else "above"
        text = (
            f"bus {name} is {still}{side} its voltage limit ({value:.3f} pu, against {limit:.4g})"
        )
    if (hours := row.get("hours")) is not None:
        text += f" for {hours:,.4g} hour{_if(hours != 1, 's')}"
    return _capital(text) if capital else text
