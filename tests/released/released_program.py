"""A user's program for release 0.1.0. What each part returned then is in `answers.json`.

The networks are so small that every method reaches the one optimum, by whatever path.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from released_record import FORMAT_1

import feeder_lib as fl

DAMAGE = {"residential": 0.5, "commercial": 8.5, "industrial": 9.0}
PARTS = {}


def part(function):
    PARTS[function.__name__] = function
    return function


def town():
    """Two feeders and a tie, three days on which the best state differs, and prices."""
    factors = {
        "residential": [0.4, 0.9, 0.5, 1.0, 0.3, 0.7],
        "commercial": [0.1, 0.2, 0.9, 1.0, 0.1, 0.15],
        "industrial": [0.9, 1.0, 0.3, 0.35, 0.8, 1.0],
    }
    times = pd.date_range("2030-01-01", periods=6, freq="12h")
    days = fl.Profiles(pd.DataFrame(factors, times), name="days", assumptions=["Made up."])
    net = fl.read_network(FORMAT_1 / "network")
    net = net.replace(buses=net.buses.assign(p_kw=[0, 400, 650, 900, 300, 3500]))
    return net, days, fl.Prices(0.1, 0.01, DAMAGE)


def every_column():
    """A network that uses each column of format 1, and one of the user's own."""
    buses = pd.DataFrame(
        {
            "bus": [1, 2, 3, 4],
            "source": [1, 0, 0, 0],
            "base_kv": 11.0,
            "p_kw": [0, 400, 650, 900],
            "q_kvar": [0, 130, 210, 400],
            "customer_class": [None, "residential", "commercial", "industrial"],
            "profile": [None, None, "residential", "constant"],
            "profile_q": [None, "commercial", None, None],
            "customers": [0, 180, 25, 2],
            "vm_pu": [1.02, None, None, None],
            "q_cap_kvar": [0, 0, 100, 0],
            "p_shunt_kw": [0, 2, 0, 0],
            "feeder": [None, "Nörd", "Nörd", "=south"],
            "x": [0, 1, 2, 1],
            "y": [0, 1, 0, -1],
            "postcode": ["007", "010", "011", "012"],
        }
    )
    branches = pd.DataFrame(
        {
            "branch": [1, 2, 3, 4],
            "from_bus": [1, 2, 1, 4],
            "to_bus": [2, 3, 4, 3],
            "r_ohm": [0.4, 0.3, 0.5, 0.2],
            "x_ohm": [0.42, 0.28, 0.5, 0.25],
            "closed": [1, 1, 1, 0],
            "switchable": [0, 1, 1, 1],
            "i_max_a": [250, 200, None, 200],
            "b_us": [0, 30, 0, 20],
            "g_us": [5, 0, 0, 0],
            "ratio": [0.99, 1, 1, 1],
            "open_end": ["both", "both", "from", "to"],
            "length_km": [1.2, 0.8, 1.5, 0.7],
            "failures_per_km_year": 0.065,
            "failures_per_year": [0.01, 0, 0, 0],
            "repair_h": [4, 5, 6, 4],
            "switching_h": [0.5, 1, 1, 1],
            "transfer_kw": [None, None, None, 800],
            "device_from": ["breaker", "switch", "fuse", "switch"],
            "device_to": ["switch", None, "switch", "switch"],
        }
    )
    load = {"bus": 3, "p_kw": 120, "q_kvar": 40, "customer_class": "residential"}
    load |= {"profile": "industrial", "profile_q": "constant", "customers": 50}
    loads = pd.DataFrame([load])
    return fl.Network(buses, branches, loads, name="village", assumptions=["Made up."], origin=None)


def layout(table):
    """The headings of a table whose rows follow a heuristic's path."""
    return table.head(0)


def outcome(result):
    return {name: getattr(result, name) for name in ("method", "open_switches", "total_cost")}


@part
def bundled():
    networks = "baranwu33 civanlar16 das70 kraftringen533 mantovani136 study33 zhang118"
    answers = {}
    for name in networks.split():
        net = fl.read_network(name)
        answers[name] = name in fl.bundled_networks(), net.open_switches, fl.power_flow(net).loss_kw
    for name in ("simbench2016", "study33"):
        year = fl.read_profiles(name)
        answers[f"{name} profiles"] = name in fl.bundled_profiles(), len(year), year.table.mean()
    return answers


@part
def networks():
    net = every_column()
    bare = net.replace(
        buses=net.buses[["bus", "source", "base_kv", "p_kw", "q_kvar"]],
        branches=net.branches[["branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed"]],
        loads=None,
        name="bare",
    )
    return {
        "as filed": net,
        "loads": net.loads,
        "own assumption": "Made up." in net.assumptions,
        "open": net.with_open(open_switches=[2]).open_switches,
        "locked": net.with_locked(switches=[2]).branches["switchable"],
        "stand-ins": bare.with_stand_ins(),
        "own stand-ins": bare.with_stand_ins(
            classes={"a": 0.3, "b": 0.7}, failures_per_km_year=0.1, repair_h=3, ohm_per_km=0.4
        ),
    }


@part
def profiles():
    net, days, _ = town()
    levels = [1.0, 0.8, 0.5, 0.2]
    return {
        "whole": (days, days.times, days.names, len(days), "Made up." in days.assumptions),
        "between": days.between(start="2030-01-02", stop="2030-01-03").normalised(),
        "loads_at": fl.loads_at(net, days, time="2030-01-02 12:00").loads,
        "load_series": fl.load_series(net, profiles=days),
        "load factor": {
            rule: fl.equivalent_load_factor(levels, rule=rule, hours=[0, 1, 3, 7])
            for rule in ("profile", "duration", "steps", "mean", "rms")
        },
    }


@part
def reading_options():
    text = "time;цех\n01/02/2024 00:00;1,5\n01/02/2024 01:00;\n01/02/2024 02:00;3,0\n"
    Path("meter.csv").write_bytes(text.encode("cp1251"))
    options = {"dayfirst": True, "timezone": "Europe/Berlin", "fill_gaps": True}
    undated = pd.DataFrame({"shop": [0.5, 1.0]})
    return {
        "meter": fl.read_profiles("meter.csv", True, encoding="cp1251", decimal=",", **options),
        "undated": fl.read_profiles(undated, start="2031-01-01", step_h=12, days=2).table,
        "sheet": len(fl.read_profiles(FORMAT_1 / "profiles.xlsx", sheet="profiles")),
        "network": fl.read_network(FORMAT_1 / "network", encoding="utf-8", decimal="."),
    }


@part
def writing():
    net, days, _ = town()
    flow, answers = fl.power_flow(net), {}
    for name, write, read, item, suffixes in (
        ("network", fl.write_network, fl.read_network, net, ("", ".zip", ".xlsx")),
        ("profiles", fl.write_profiles, fl.read_profiles, days, (".csv", ".zip", ".xlsx")),
        ("result", fl.write_result, fl.read_result, flow, ("", ".csv", ".zip", ".xlsx")),
    ):
        for suffix in suffixes:
            path = write(item, write(item, name + suffix), overwrite=True)
            answers[path.name] = read(path)
    template = fl.write_template(path="template", overwrite=True)
    answers["template"] = fl.is_radial(fl.read_network(template))
    answers["free"] = fl.free_path("new.csv").name, fl.free_path(path="result.csv").exists()
    return answers


@part
def topology():
    net = town()[0]
    return {
        "radial": [fl.is_radial(net, open_switches=s) for s in (None, ["L2"], [], ["L1", "L2"])],
        "loops": {tie: set(loop) for tie, loop in fl.loops(net, open_switches=["L2"]).items()},
        "feeders": fl.feeders(net, open_switches=["L2"]),
        "states": (fl.count_states(net), sorted(map(sorted, fl.radial_states(net)))),
    }


@part
def flows():
    net, days = every_column(), town()[1]
    series = fl.power_flow_series(net, days, open_switches=[2])
    return fl.power_flow(net), fl.power_flow(net, open_switches=[2]), series, series.loss_kw


@part
def reliability():
    net, (_, days, prices) = every_column(), town()
    weights = {"load": 1.1, "failure_rate": 2, "repair_time": 1.5, "damage": 1.2}
    outages = fl.OutageModel(
        transfer_kw=500,
        transfer_h=0.25,
        device_failures={"breaker": (0.01, 8)},
        second_order=True,
        loading_share=0.5,
        variation=[
            {"start": 1, "end": 2, "customer_class": "residential", **weights},
            {"month": 1, "feeder": "Nörd", **weights},
        ],
    )
    full = fl.assess_reliability(net, [2], True, prices=prices, profiles=days, outages=outages)
    return fl.assess_reliability(net), fl.assess_reliability(net, transfer=True), full


@part
def prices_of_every_kind():
    net, days, _ = town()
    prices = fl.Prices(
        energy_per_kwh=[0.1, 0.2, 0.1, 0.3, 0.1, 0.2],
        switching=0.01,
        outage_per_kwh=DAMAGE,
        outage_per_kw=0.2,
        outage_curves={"industrial": {1: 2, 8: 30}},
        demand_per_kw_year=10,
        switching_by_switch={"L3": 0.02},
        loss_weight=2,
        interruption_weight=0.5,
        switching_weight=3,
    )
    by_time = fl.Prices(pd.Series([0.1, 0.3], days.times[[0, 3]]))
    return {
        "damage": prices.damage_per_kw(customer_class="industrial", hours=[0.5, 4, 10]),
        "schedule": fl.schedule(net, days, prices, "day"),
        "by time": outcome(fl.reconfigure(net, prices=by_time, profiles=days)),
    }


@part
def one_configuration():
    net, days, prices = town()
    limits, outages = fl.Limits(v_min_pu=0.95, v_max_pu=1.05), fl.OutageModel(transfer_h=0.5)
    given = {"prices": prices, "profiles": days, "transfer": True, "outages": outages}
    answers = {
        "auto": fl.reconfigure(net),
        "priced": fl.reconfigure(net, "exhaustive", 1, limits, start=["L2"], **given),
        "energy": fl.reconfigure(net, profiles=days),
    }
    for method in ("auto", "exhaustive", "conic", "swarm", "shift", "node_power", "exchange"):
        result = fl.reconfigure(net, method=method, seed=2, limits=limits, start=["L3"], trace=True)
        answers[f"by {method}"] = outcome(result), result.loss_kw, layout(result.trace)
    for form in ("hourly", "peak", "load_factor"):
        result = fl.reconfigure(net, "conic", profiles=days, form=form)
        answers[form] = outcome(result), result.model_energy_kwh, result.lower_bound is None
    return answers


@part
def schedules():
    net, days, prices = town()
    outages = fl.OutageModel(transfer_h=0.5)
    with ThreadPoolExecutor(1) as executor:
        answers = {
            "ruled": fl.schedule(
                *(net, days, prices, "day", "exact", 1, fl.Limits(0.95, 1.05)),
                start=["Tie"],
                max_operations=2,
                min_hold_h=24,
                transfer=True,
                outages=outages,
                executor=executor,
            )
        }
    for method in ("auto", "exact", "search", "paper", "levels"):
        answers[method] = outcome(fl.schedule(net, days, prices, period="day", method=method))
    for period in ("week", "month", "season", ["2030-01-01", "2030-01-03"]):
        answers[str(period)] = fl.schedule(net, days, prices, period).periods
    return answers


def stored_sweeps(store, **more):
    """One of snapshots and one of schedules, on profiles in local time without a zone."""
    net, day = FORMAT_1 / "network", FORMAT_1 / "profiles.csv"
    prices, vary = fl.Prices(0.1, 1.0, DAMAGE), {"switching": [0.5, 5]}
    return (
        fl.sweep([net], vary={"v_min_pu": [0.9, 0.95]}, store=store, **more),
        fl.sweep([net], day, prices, vary=vary, store=store, period="day", **more),
    )


@part
def sweeps():
    net, days, prices = town()
    vary = {"limits": {"wide": fl.Limits(), "narrow": fl.Limits(0.9999)}}
    with ThreadPoolExecutor(1) as executor:
        table = fl.sweep(
            networks={"mine": net}, profiles=days, prices=prices, vary=vary, executor=executor
        )
    return table.drop(columns="assumptions"), "assumptions" in table


@part
def steps():
    net, days, prices = town()
    given = {"limits": fl.Limits(), "transfer": False, "outages": fl.OutageModel()}
    swarm = {"seed": 1, "executor": None, "particles": 20, "generations": 5, "every": 1}
    optima = fl.steps.daily_optima(net, days, prices, **swarm, **given)
    active = fl.steps.active_switches(optima=optima)
    many = [{7, 9, 14, 32, 37}] * 3 + [{7, 9, 14, 28, 32}, {7, 10, 14, 28, 36}]
    rules = fl.steps.apriori_rules(many, min_support=0.3, min_confidence=1.0, max_length=2)
    feeder = fl.read_network("baranwu33")
    feasible = fl.steps.feasible_configurations(feeder, set().union(*many), rules=rules, most=99)
    states = [["L2"], ["L3"], ["Tie"]]
    rules_of_use = {"start": ["Tie"], "max_operations": 6, "min_hold_h": 1}
    table = fl.steps.period_costs(net, days, prices, states, "day", **rules_of_use, **given)
    matrix = fl.steps.switching_matrix(configurations=states, prices=prices)
    kept = fl.steps.candidates(feeder, many, budget=3, min_support=0.3, max_length=2)
    assert isinstance(kept, fl.steps.Candidates) and isinstance(table, fl.steps.CostTable)
    return {
        "optima": (optima, active),
        "rules": (layout(rules), len(rules), sorted(map(sorted, feasible))),
        "candidates": kept,
        "costs": (table, matrix),
        "path": fl.steps.forward_dp(costs=table.total, switching=matrix, first=[1, 1, 0]),
        "again": table.schedule(switching=0.02, loss_factor=2, interruption_factor=0.5),
    }


@part
def papers():
    ledger = fl.papers.Ledger(paper="mine")
    printed = pd.DataFrame({"loss": [10.0, 20.0]}, ["before", "after"])
    fixed = {"correction": "a sign", "note": "Seen."}
    return {
        "table": fl.papers.table(paper="ghasemi", name="table2", keys=1),
        "verdicts": fl.papers.VERDICTS,
        "figures": [
            ledger.figure("I", "a", 10, 10.05, tolerance=0.1),
            ledger.figure("I", "b", 10, -10, corrected=10.05, relative=0.01, **fixed),
            ledger.figure(table="I", item="c", printed=10, computed=12),
            ledger.figure("I", "d", 10, 10, unpublished=True),
            ledger.claim("II", claim="it falls", holds=True, evidence="By 2.", unpublished=False),
            ledger.arithmetic("II", "sum", 3, implied=3.1, tolerance=0.2),
        ],
        "compare": ledger.compare("III", printed, printed + 1, corrected=printed, **fixed),
        "ledger": (ledger.rows(), ledger.rows(table="I"), ledger.checks("II"), ledger.summary()),
        "side by side": fl.papers.side_by_side(printed, ours=printed + 0.5),
        "matrix": [fl.papers.matrix_test(town()[0], open_switches=s) for s in (None, ["L2"])],
    }


@part
def panels():
    net, days, prices = town()
    best, plan = fl.reconfigure(net, "exchange", trace=True), fl.schedule(net, days, prices, "day")
    table = fl.steps.period_costs(net, days, prices, [["Tie"], ["L3"]], "day")
    given = {"start": ["L2"], "limits": fl.Limits(), "transfer": True}
    made = {
        "year": fl.widgets.year(net, days, schedule=plan),
        "exchange": fl.widgets.exchange(net, best=best, **given),
        "search": fl.widgets.search(net, result=best),
        "reliability": fl.widgets.reliability(net, ["L2"], prices, outages=fl.OutageModel()),
        "pruning": fl.widgets.pruning(net, optima=[{"L2"}, {"L3"}, {"L3"}], most=10),
        "prices": fl.widgets.prices(table=table),
        "study": fl.widgets.study(network=FORMAT_1 / "network", profiles=FORMAT_1 / "profiles.csv"),
    }
    for panel in made.values():
        assert isinstance(panel, fl.widgets.Panel) and not panel.error
        assert isinstance(panel.message + panel.warning, str) and isinstance(panel.numbers, dict)
        assert all(hasattr(figure, "savefig") for figure in panel.figures)
    assert all(hasattr(made["study"], name) for name in ("network", "profiles", "result"))
    return {name: dict.fromkeys(sorted(panel.controls)) for name, panel in made.items()}
