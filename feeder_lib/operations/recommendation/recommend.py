"""`recommend`: a planner's whole question, from the state as filed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.errors import InfeasibleError, InputError, require_number
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.stand_ins import FOR_FAILURES
from feeder_lib.operations.headroom import headroom
from feeder_lib.operations.recommendation import hindsight
from feeder_lib.operations.recommendation.candidates import LEAST_SHARE, Candidate, Candidates
from feeder_lib.operations.recommendation.choice import Choice, Chooser
from feeder_lib.operations.recommendation.facts import Facts
from feeder_lib.operations.recommendation.faults import FaultCheck
from feeder_lib.operations.recommendation.result import Recommendation
from feeder_lib.operations.recommendation.wording import Wording
from feeder_lib.operations.replay import growth_factors
from feeder_lib.operations.switching import plan_of, safe_hours
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Period, Profiles
from feeder_lib.profiles.demand import HOURS_A_YEAR
from feeder_lib.scheduling import Schedule, schedule
from feeder_lib.scheduling.study import switch_prices
from feeder_lib.search.excuses import excusing
from feeder_lib.search.order import Transfer
from feeder_lib.search.order.checks import indices
from feeder_lib.topology import Tree

_MOST_SCHEDULED_STATES = 8  # each is checked for faults, and no operator wants more


def recommend(
    net: Network,
    profiles: Profiles | None = None,
    prices: Prices | None = None,
    limits: Limits | None = None,
    *,
    currency: str = "",
    loss_factor: float = 0.3,
    payback_years: float | None = None,
    period: Period = "week",
    other_years: Profiles | Sequence[Profiles] | None = None,
    load_growth_percent: float = 0.0,
    generation_growth_percent: float = 0.0,
    cautious: bool = True,
    emergency_percent: float | None = None,
    budget: float = 1.0,
    seed: int = 0,
) -> Recommendation:
    """The state to move to now, with a safe plan to it. That may be the state as filed.

    Curing a breach comes first; one that no switching cures is excused and reported. Then the
    state is chosen that costs least, with the switching from the state as filed counted in.
    Without prices only losses count, and a move must add 2% of the saving. Stand-in failure data
    are ignored.

    currency: a label for sums of money.
    loss_factor: without profiles, the mean loss over a year as a share of that at the filed loads.
    payback_years: how soon a move must repay its switching. By default within the profiles' span,
        and without profiles within a year.
    period: how often a schedule may change state, as in `schedule`.
    other_years: profiles of further years, on which the answer is judged. Without any, years are
        made from the given one: see `made_years`.
    load_growth_percent, generation_growth_percent: judge it on a year with this growth too.
    cautious: turn down a state in which more faults cannot be fully restored than as filed, or
        the worst fault leaves more load unserved.
    emergency_percent: the loading that is allowed after a fault, as in `contingencies`.
    budget: multiplies the work spent on proving the answer; 0 proves nothing.
    """
    if limits is not None and not isinstance(limits, Limits):
        raise InputError(f"Expected Limits, not {limits!r:.60}. Make one with Limits().")
    limits = replace(limits or Limits(), excuse_existing=True)
    loss_factor = require_number("loss_factor", loss_factor, 0.01, 1)
    seed, budget = int(require_number("seed", seed, whole=True)), require_number("budget", budget)
    counted, notes = _counted(net, profiles, prices, loss_factor)
    objective = Objective(net, profiles, counted, limits)
    net, start = objective.net, net._filed
    span = _span_in_years(profiles)
    share = 1.0  # of the switching, that the span must repay
    if payback_years is not None:
        share = span / require_number("payback_years", payback_years, 0.001)
    price = switch_prices(net, counted) if counted else None
    others = [other_years] if isinstance(other_years, Profiles) else list(other_years or ())
    if others and not profiles:
        raise InputError("other_years are compared with the profiles. Give profiles too.")
    growth = growth_factors(load_growth_percent, generation_growth_percent)
    new = hindsight.new_years(objective, others, growth)
    faults = FaultCheck(objective, start, emergency_percent)
    choosers: list[Chooser] = []

    def choose(excused: Objective) -> Choice:
        candidates = Candidates(excused, start, None if price is None else price * share, seed)
        years = [year.objective for year in new]
        choosers.append(Chooser(candidates, years, faults if cautious else None))
        return choosers[-1].choose(seed, partial_cures=len(choosers) > 1)

    try:
        choice = excusing(objective, start, choose)
    except InfeasibleError:  # the state as filed is dark or has no solution, and nothing mends it
        stay = Candidate(start, float(objective.of_any(start).total[0]), 0.0, 0)
        choice = Choice(
            stay, plan_of(Transfer(objective, start, start)), choosers[-1].candidates, {}
        )
    choice.candidates.prove(budget)
    excused, state = choice.candidates.objective, choice.candidate.state
    if cure := _cure_out_of_reach(choosers[0].candidates, choice):
        choice.passed_over["cure"] = cure
        if (twin := choice.passed_over.get("order")) and np.array_equal(twin.state, cure.state):
            del choice.passed_over["order"]
    charged = choice.candidate.switching if counted else 0.0

    changing = _changing(objective, start, period, seed)
    years = None
    if profiles or new:
        every = hindsight.all_years(objective, new, seed)
        years = hindsight.years_table(
            every, excused, start, state, charged / share, changing, choice.candidates.price / share
        )
    objection = _objection(changing, years, faults if cautious else None, net)
    facts = Facts(
        objective=objective,
        choice=choice,
        safe_hours=_safe_hours(objective, start, cure or choice.passed_over.get("order")),
        states=_states(objective, {"as filed": start, "recommended": state}, faults),
        breaches=[Breaches.as_stated(objective).add(each).table() for each in (start, state)],
        years=years,
        schedule=changing,
        objection=objection,
        per_year=1 / span,
        loss_factor=loss_factor,
        share=share,
        currency=str(currency or "").strip(),
        cautious=bool(cautious),
        faults=faults,
    )
    words = Wording(facts)
    if not counted:
        notes.append(
            "No prices are given, so only losses count, and a move is dropped if it adds less "
            f"than {LEAST_SHARE:.0%} of the saving."
        )
    return Recommendation(
        headline=words.headline(),
        open_switches=choice.plan.open_switches,
        operations=choice.plan.operations,
        saving=facts.saving,
        unit=facts.unit,
        saving_kwh_per_year=facts.saving_kwh_per_year,
        saving_per_year=facts.saving_per_year,
        switching_cost=facts.switching_cost,
        currency=facts.currency,
        lower_bound=None if facts.gap is None else choice.candidates.best.lower_bound,
        gap=facts.gap,
        proof=words.proof(),
        caution_cost=facts.caution_cost,
        passed_over=pd.DataFrame(
            [
                (why, net._grid.switches(c.state), c.operations)
                for why, c in choice.passed_over.items()
            ],
            columns=["reason", "open_switches", "operations"],
        ),
        moves=facts.moves,
        breaches=facts.breaches[1],
        breaches_as_filed=facts.breaches[0],
        states=facts.states,
        years=years,
        faults=faults.table(state),
        findings=words.findings(),
        plan=choice.plan,
        schedule=None if objection else changing,
        assumptions=tuple(
            dict.fromkeys((*notes, *excused.notes, *faults.notes, *choice.plan.assumptions))
        ),
    )


def _counted(
    net: Network, profiles: Profiles | None, prices: Prices | None, loss_factor: float
) -> tuple[Prices | None, list[str]]:
    """The prices that may steer the answer, and how they differ from those that were given."""
    notes = []
    if profiles is None:
        notes.append(
            "Without profiles the filed loads are taken as the year's peak, and the mean loss as "
            f"{loss_factor:g} of the loss at that peak (loss_factor)."
        )
    if not isinstance(prices, Prices) or not isinstance(net, Network):
        return prices, notes
    if profiles is None and isinstance(prices.energy_per_kwh, float):
        prices = replace(prices, energy_per_kwh=prices.energy_per_kwh * loss_factor)
    if prices._prices_outages and any(map(FOR_FAILURES.match, net.assumptions)):
        prices = replace(prices, outage_per_kwh={}, outage_per_kw={}, outage_curves={})
        notes.append(
            "The failure data are stand-ins, so interruptions neither steer the recommendation "
            "nor count in its saving."
        )
    return prices, notes


def _span_in_years(profiles: Profiles | None) -> float:
    """Profiles of 52 weeks or of a leap year are one year."""
    years = len(profiles) * profiles.step_h / HOURS_A_YEAR if profiles else 1.0
    return 1.0 if abs(years - 1) < 0.01 else years


def _cure_out_of_reach(first: Candidates, choice: Choice) -> Candidate | None:
    """The best state under tighter limits than the choice keeps, if there is one."""
    state = first.best.state
    if first is choice.candidates or (key := first.objective(state).key())[0]:
        return None
    return Candidate(state, key[1], 0.0, int(first.near.operations(state)))


def _safe_hours(objective: Objective, start: Array, blocked: Candidate | None) -> str:
    """When `switching_plan`'s order to a state is safe: in words, or "always", or empty."""
    if not (blocked and objective.profiles):
        return ""
    transfer = Transfer(objective, start, blocked.state)
    states, always, _ = transfer.order()
    if always:
        return "always"
    fed = [(Tree(transfer.grid, indices(state)).place >= 0).sum() for state in states]
    if min(fed) < fed[0]:  # it must open first
        return ""
    safe = pd.Series(transfer.safe_steps(states), objective.profiles.times)
    return safe_hours(safe, objective.profiles.step_h) if safe.any() else ""


def _changing(objective: Objective, start: Array, period: Period, seed: int) -> Schedule | None:
    """The best schedule with hindsight, if it ever changes state after its first period."""
    net, profiles, prices = objective.net, objective.profiles, objective.prices
    if not (profiles and prices) or len(profiles._edges(period)) < 3:
        return None
    options: dict[str, Any] = {"start": objective.grid.switches(start), "budget": 0}
    try:
        best = schedule(net, profiles, prices, period, "auto", seed, objective.limits, **options)
    except InfeasibleError:
        return None
    return best if len(set(best.open_switches)) > 1 else None


def _objection(
    changing: Schedule | None, years: pd.DataFrame | None, faults: FaultCheck | None, net: Network
) -> str:
    """Why a schedule is not offered, by a key of `wording.OBJECTIONS`; empty if it is."""
    if changing is None or years is None or years["schedule_lead"].iloc[0] <= 0:
        return "no gain"
    if not years["kind"].isin(("made", "other")).any():
        return "untested"
    if (years["schedule_hours_outside"].gt(0) & years["keeps_limits"]).any():
        return "limits"
    if (years["schedule_lead"] <= 0).any():
        return "hindsight"
    if not changing.plan["safe"].all():
        return "order"
    if faults and len(states := set(changing.open_switches)) > _MOST_SCHEDULED_STATES:
        return "many"
    if faults and not all(faults.no_worse(net._state(each), always=True) for each in states):
        return "faults"
    return ""


def _states(objective: Objective, states: dict[str, Array], faults: FaultCheck) -> pd.DataFrame:
    rows: dict[bytes, dict[str, Any]] = {}
    for state in states.values():
        if state.tobytes() in rows:
            continue
        worst = Circuit(objective.net, state).extremes(objective.demand)
        rated = not np.isnan(worst.loading).all()
        row = rows[state.tobytes()] = {
            "open_switches": objective.grid.switches(state),
            "loss_kw": np.nan_to_num(worst.steps.loss_kw, nan=np.inf).mean(),
            "v_min_pu": np.fmin.reduce(worst.v_low),
            "v_max_pu": np.fmax.reduce(worst.v_high),
            "loading_percent": 100 * np.fmax.reduce(worst.loading),
            "busiest": objective.grid.branch_ids[np.nanargmax(worst.loading)] if rated else None,
        }
        for kind in ("load", "generation")[: 1 + (objective.grid.load_p < 0).any()]:
            room = headroom(objective, state, kind == "generation")
            row[f"{kind}_growth_percent"], row[f"{kind}_growth_limit"] = (
                room.growth_percent,
                room.words(),
            )
        row |= faults.summary(state)
    table = pd.DataFrame([rows[state.tobytes()] for state in states.values()])
    return table.set_axis(pd.Index(states, name="state"))
