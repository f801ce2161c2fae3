"""Panels on a year: its hours, the pruning of candidates, and the prices of a schedule."""

from collections import Counter
from collections.abc import Iterable
from functools import cache

import pandas as pd
from matplotlib.figure import Figure

from feeder_lib import plots, steps
from feeder_lib.errors import InputError, listing, require_number
from feeder_lib.flow import power_flow, power_flow_series
from feeder_lib.network import Id, Network, Switches
from feeder_lib.plots.style import COLOURS, INK, amount, plain
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import loads_at
from feeder_lib.scheduling import Schedule
from feeder_lib.widgets.panel import Panel, View, choice, shown, slider
from feeder_lib.widgets.states import Cursor, flow_numbers

_SUPPORTS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_FACTORS = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)
_MOST_BARS = 40


def year(net: Network, profiles: Profiles, schedule: Schedule | None = None) -> Panel:
    """Scrub through the year: voltages and loss at each step, as filed or under a schedule."""
    clock = profiles.times.tz_localize(None)
    if schedule is None:
        series = power_flow_series(net, profiles)
        extremes, first = series.steps, clock[series.loss_kw.to_numpy().argmax()]
        chart = Cursor(plots.load_year(profiles))
    else:
        extremes, first = schedule.periods, clock[0]
        chart = Cursor(plots.timeline(schedule), None)
    span = extremes["v_min_pu"].min(), extremes["v_max_pu"].max()
    day, hour = (
        slider(label, sorted(set(clock.strftime(form))), first.strftime(form))
        for label, form in (("Day", "%Y-%m-%d"), ("Time", "%H:%M"))
    )
    day.layout.width = "560px"

    def view() -> View:
        time = min(max(pd.Timestamp(f"{day.value} {hour.value}"), clock[0]), clock[-1])
        state, now = net.open_switches, loads_at(net, profiles, time)
        if schedule is not None:
            begun = pd.DatetimeIndex(schedule.periods["start"]).tz_localize(None) <= time
            state = schedule.open_switches[max(begun.sum() - 1, 0)]
        flow = power_flow(now, state)
        return View(
            {"Net load": shown(now.loads["p_kw"].sum(), ",.0f", "kW")} | flow_numbers(flow),
            [plots.diagram(net, state, flow.buses["vm_pu"], span=span), chart.at(time)],
            f"{time:%A %d %B %Y, %H:%M}, with {listing(state) or 'nothing'} open.",
            assumptions=now.assumptions,
        )

    return Panel(day=day, hour=hour)._follow(view)


def pruning(net: Network, optima: Iterable[Iterable[Id]], *, most: int = 5000) -> Panel:
    """Lower APRIORI's support: more rules of confidence 1 hold, and fewer candidates are left.

    `optima` are those of `steps.daily_optima`. Candidates are counted up to `most`.
    """
    most = int(require_number("most", most, 1, whole=True))
    days = [net._grid.switches(net._state(optimum)) for optimum in optima]
    whole = steps.candidates(net, days, budget=1, min_support=1.0)
    support = slider("Least support", [(f"{s * 100:g}%", s) for s in _SUPPORTS], 0.5, live=False)
    length = choice("Switches in a rule", [("2", 2), ("up to 3", 3)])

    @cache
    def prune(least: float, longest: int) -> tuple[pd.DataFrame, int | None]:
        rules = steps.apriori_rules(days, least, max_length=longest)
        try:
            return rules, len(steps.feasible_configurations(net, whole.active, rules, most))
        except InputError:  # too many to list
            return rules, None if len(rules) else whole.feasible

    def view() -> View:
        rules, left = prune(support.value, length.value)
        counts = {"no rules": whole.feasible, "these rules": left, "daily optima": len(set(days))}
        message = "No rule has this much support."
        if len(rules):
            last = rules.iloc[-1]
            message = (
                f"The weakest rule, seen on {last['support']:.1%} of days: every day with "
                f"{listing(last['if_open'])} open also has {listing(last['then_open'])} open."
            )
        numbers = {
            "Active switches": f"{len(whole.active):,}",
            "Rules": f"{len(rules):,}",
            "Candidates without rules": f"{whole.feasible:,}",
            "Candidates left": f"over {most:,}" if left is None else f"{left:,}",
        }
        return View(numbers, [_pruning_chart(days, support.value, counts, most)], message)

    return Panel(support=support, length=length)._follow(view)


def _pruning_chart(
    days: list[Switches], support: float, counts: dict[str, int | None], most: int
) -> Figure:
    picture, (left, right) = plots.figure(columns=2, size=(10, 3))
    left.get_gridspec().set_width_ratios([2, 1])
    often = Counter(switch for day in days for switch in day).most_common(_MOST_BARS)
    shares = [100 * count / len(days) for _, count in often]
    colours = [COLOURS[0] if share >= 100 * support else "#BBBBBB" for share in shares]
    left.bar(range(len(often)), shares, color=colours)
    left.axhline(100 * support, color=INK, linestyle="--", linewidth=1)
    names = [plain(switch) for switch, _ in often]
    left.set_xticks(range(len(often)), names, rotation=90 * (len("".join(names)) > 60))
    left.set(xlabel="Switch (grey: too rare for any rule)", ylabel="Days open (%)", ylim=(0, 102))
    heights = [float(most if count is None else count) for count in counts.values()]
    bars = right.bar(list(counts), heights, color=["#BBBBBB", COLOURS[1], "#BBBBBB"], log=True)
    exact = zip(counts.values(), heights, strict=True)
    texts = [f"{'over ' * (n is None)}{h:{',.0f' if h < 1e9 else '.1e'}}" for n, h in exact]
    right.bar_label(bars, texts, size=9)
    right.set(ylabel="Candidates (states)", ylim=(0.8, 2 * max(heights) ** 1.1))
    for ax in (left, right):
        ax.grid(False, axis="x")
    return picture


def prices(table: steps.CostTable) -> Panel:
    """Move the prices and see the schedule solved again, from the costs of `steps.period_costs`."""
    given = table._pool.study.objective.prices
    assert given is not None
    own = given.switching
    # A period's cost sets the scale of the prices at which switching stops paying.
    scale = float(table.total.min(axis=1).median())
    ladder = (digit * 10.0**power for power in range(-4, 9) for digit in (1, 2, 5))
    rungs = sorted({0.0, own, *(rung for rung in ladder if scale / 2e4 <= rung <= scale)})
    switching = slider("Switching price", [(amount(p), p) for p in rungs], own, live=False)
    energy, outage = (
        slider(label, [(f"× {factor:g}", factor) for factor in _FACTORS], 1.0, live=False)
        for label in ("Energy price", "Outage price")
    )

    def view() -> View:
        best = table.schedule(
            switching.value, loss_factor=energy.value, interruption_factor=outage.value
        )
        fixed = best.strategies.loc["best fixed"]
        saving = fixed["total_cost"] - best.total_cost if fixed["admissible"] else None
        numbers = {
            "Total cost": shown(best.total_cost),
            "Operations": f"{best.operations:,}",
            "Switching cost": shown(best.switching_cost),
            "Saving on the best fixed candidate": shown(saving),
        }
        verdict = "" if best.operations else "No switching pays during the year at these prices. "
        pictures = [plots.timeline(best), plots.comparison(best.strategies)]
        return View(numbers, pictures, verdict + best.proof, assumptions=best.assumptions)

    return Panel(switching=switching, energy=energy, outage=outage)._follow(view)
