"""The five lessons: their shape, their default figures, and their runs on users' networks."""

import ast
import re
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from support import OUTAGE_PRICES, random_network, random_profiles

import feeder_lib as fl
from feeder_lib.report import values
from feeder_lib.support.bundled import bundled

LESSONS = [
    "01_load_profiles",
    "02_snapshot_reconfiguration",
    "03_reliability",
    "04_apriori_pruning",
    "05_dp_schedule",
]
LOADS, SNAPSHOT, RELIABILITY, PRUNING, SCHEDULE = LESSONS


def cells(folder, lesson):
    return nbformat.read(folder / f"{lesson}.ipynb", 4).cells


def tags(cell):
    return cell.metadata.get("tags", [])


def table(report, lesson, name):
    return pd.read_csv(report / "tables" / lesson / f"{name}.csv", index_col=0)


def said(report, lesson):
    """The computed conclusions of an executed lesson."""
    outputs = (o for cell in cells(report / "notebooks", lesson) for o in cell.get("outputs", []))
    shown = (output.get("data", {}) for output in outputs)
    return "\n".join(d["text/plain"] for d in shown if "feeder-say" in d.get("text/html", ""))


def run_here(lesson, panels=False, **parameters):
    """Run a lesson's code in this process, and return its variables."""
    variables = {}
    for cell in cells(bundled("notebooks"), lesson):
        if cell.cell_type == "code" and (panels or "skip-execution" not in tags(cell)):
            if "fl.widgets." in cell.source:
                assert not eval(cell.source, variables).error
            elif not re.search(r"fl\.compare|runs\.groupby|lowest in", cell.source):  # never vary
                exec(cell.source, variables)
        if "parameters" in tags(cell):
            variables |= parameters
    return variables


@pytest.mark.parametrize("lesson", LESSONS)
def test_a_lesson_has_the_shape_of_the_course(lesson):
    every = cells(bundled("notebooks"), lesson)
    code = [cell for cell in every if cell.cell_type == "code"]
    for opening in ("The question", "What you will be able to do", "What you need"):
        assert f"**{opening}.**" in every[0].source
    assert any(re.search("^#+ .*failure on purpose", cell.source, re.M) for cell in every)
    assert not any(cell.outputs or cell.execution_count for cell in code)
    assert [cell for cell in every if "parameters" in tags(cell)] == code[:1]
    for line in ast.parse(code[0].source).body:
        ast.literal_eval(line.value)
        assert re.search(rf"\b{line.targets[0].id}\b", "\n".join(c.source for c in code[1:]))
    assert max(len(cell.source.splitlines()) for cell in code[1:]) <= 25

    exercises = [i for i, cell in enumerate(every) if "exercise" in tags(cell)]
    assert len(exercises) in (2, 3)
    for i in exercises:
        blank, heading, words, worked, following = every[i + 1 : i + 6]
        assert heading.source == "#### Solution" and heading.metadata["jp-MarkdownHeadingCollapsed"]
        assert re.match("#{2,3} ", following.source)  # or the fold would hide it too
        assert not blank.source and tags(words) == tags(worked) == ["solution"] and worked in code

    panels = [i for i, cell in enumerate(code) if "fl.widgets." in cell.source]
    assert panels and all(tags(code[i]) == ["skip-execution"] for i in panels)
    assert any("fl.plots." in cell.source for cell in code[: panels[0]])


@pytest.mark.parametrize("lesson", LESSONS)
def test_a_lesson_uses_public_names_only(lesson):
    code = [c.source for c in cells(bundled("notebooks"), lesson) if c.cell_type == "code"]
    for node in ast.walk(ast.parse("\n".join(code))):
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("feeder_lib"):
            assert node.module in ("feeder_lib", "feeder_lib.notebook")


@pytest.mark.parametrize(
    ("lesson", "written", "library"),
    [
        (LOADS, "sweep", "fl.power_flow"),
        (SNAPSHOT, "branch_exchange", "fl.reconfigure"),
        (SNAPSHOT, "swarm", "fl.reconfigure"),
        (RELIABILITY, "waits", "fl.assess_reliability"),
        (PRUNING, "apriori", "steps.apriori_rules"),
        (PRUNING, "prune", "steps.candidates"),
        (SCHEDULE, "dp", "fl.schedule"),
    ],
)
def test_a_method_is_written_out_and_checked_before_the_study(lesson, written, library):
    code = [c.source for c in cells(bundled("notebooks"), lesson) if c.cell_type == "code"]
    first = next(i for i, source in enumerate(code) if f"def {written}(" in source)
    study = next(i for i, source in enumerate(code) if "fl.notebook.inputs" in source)
    assert any("assert " in source and library in source for source in code[first:study])


@pytest.mark.parametrize("lesson", LESSONS)
def test_the_page_folds_each_solution(default_report, lesson):
    page = BeautifulSoup((default_report / "pages" / f"{lesson}.html").read_bytes(), "html.parser")
    assert page.select(".solution") == page.select("details:not([open]) .solution") != []


def test_the_load_factors_miss_the_variance(default_report):
    assert "costs 22,835.81" in said(default_report, LOADS)
    factors = table(default_report, LOADS, "load_factors")
    day, year = factors["peak day: K"], factors["all steps: K"]
    assert day["steps"] == pytest.approx(day["mean"] * 24 / 23)
    assert np.allclose(year[["profile", "duration", "steps"]], year["mean"], atol=1e-3)
    assert year["rms"] > year["mean"]
    own, total = (1 + factors[f"peak day: {e} error (%)"] / 100 for e in ("rule's", "total"))
    assert np.allclose(own * total["rms"], total) and abs(total - 1).idxmin() == "profile"
    assert re.search("Peak day: .*'profile'.*That is luck", said(default_report, LOADS))


def test_the_heuristics_differ_and_the_trap_springs(default_report):
    methods, text = table(default_report, SNAPSHOT, "methods"), said(default_report, SNAPSHOT)
    loss = methods["loss (kW)"].round(2)
    assert len(methods) == 6 and loss.min() == 301.65 and loss["exchange"] == 304.74
    assert methods.loc["conic", "own gap (%)"] <= 0.01
    assert methods.loc[["exchange", "shift", "node_power", "swarm"], "own gap (%)"].isna().all()
    assert re.search(r"stops at 304.74 kW.*reaches 301.65 kW.*climbs to 306.49 kW", text)
    regret = table(default_report, SNAPSHOT, "load_errors")["regret_kw"]
    assert len(regret) == 40 and regret.between(0, 3).all() and "the better search pays" in text
    runs = table(default_report, SNAPSHOT, "own_method")
    assert len(runs.loc["mine"]) == 6 and runs["excess"].between(0, 0.1).all()


def test_the_small_feeder_equals_a_count_by_hand(default_report):
    stages = table(default_report, RELIABILITY, "small_feeder")
    hours = [[4.4, 4.4, 4.4], [3.2, 3.6, 3.2], [1.45, 2.9, 3.2], [1.45, 2.2, 1.45]]
    assert np.allclose(stages["saidi_h"], np.dot(hours, [0.6, 0.2, 0.2]))
    assert np.allclose(stages["eens_kwh"], np.dot(hours, [600, 400, 500]))
    assert "Stand-in customer counts for 32 loads" in said(default_report, RELIABILITY)
    causes = table(default_report, RELIABILITY, "causes")
    assert causes["cost"].sum() == pytest.approx(11_110.55, abs=0.005)
    assert causes["saidi_h"].sum() == pytest.approx(4 * causes["saifi"].sum()) != 0
    front = table(default_report, RELIABILITY, "front")
    assert len(front) > 2 and front["loss_cost"].is_monotonic_increasing
    assert front["interruption_cost"].is_monotonic_decreasing


def test_the_rules_prune_and_the_shortest_list_costs_something(default_report):
    text = said(default_report, PRUNING)
    after, before = map(int, re.search(r"keep (\d+) of the (\d+) states", text).groups())
    assert after <= 100 < before / 2
    costs = table(default_report, PRUNING, "pruning")["total cost"].to_numpy()[1:]
    assert (np.diff(costs) > -1e-6).all() and costs[-1] > costs[0] + 1


def test_the_schedule_moves_and_says_at_what_price_it_stops(default_report):
    front = BeautifulSoup((default_report / "index.html").read_bytes(), "html.parser").text
    assert "changes state 3 times, and costs 28,418.97 in all. It is proved optimal" in front
    assert "stops paying at 26.5 an operation" in front
    strategies = table(default_report, SCHEDULE, "strategies")["total_cost"].round(2)
    assert strategies["as filed"] == 33_946.36 and strategies["best fixed"] == 28_515.21
    assert strategies["switching at will"] > strategies["best fixed"]
    methods = table(default_report, SCHEDULE, "methods")["total_cost"]
    assert len(methods) == 3 and round(methods["proved optimum"], 2) == 28_418.97
    assert methods["Shariatkhah's candidates"] < 1.002 * 28_418.97
    assert (table(default_report, SCHEDULE, "rules")["extra_cost"].iloc[1:] > 0).all()
    saving = table(default_report, SCHEDULE, "sweep")["saving"]
    assert saving.is_monotonic_decreasing and saving.iloc[0] > saving.iloc[-1] == 0
    solar = table(default_report, SCHEDULE, "solar")
    assert solar["proved"].all() and solar["saving"]["hour"] > solar["saving"]["day"]


def awkward_network():
    """Text ids, two sources, generation and locks, but no classes and no failure data."""
    net = random_network(4, buses=12, ties=3, sources=2, generation=True, locked=True)
    buses = net.buses[["bus", "source", "base_kv", "p_kw", "q_kvar"]]
    branches = net.branches.drop(columns=["length_km", "failures_per_km_year", "repair_h"])
    return fl.Network(
        buses.assign(bus=buses["bus"].map("N {}".format)),
        branches.assign(
            branch=branches["branch"].map("<L{}$>".format),
            from_bus=branches["from_bus"].map("N {}".format),
            to_bus=branches["to_bus"].map("N {}".format),
        ),
    )


@pytest.mark.slow
def test_all_lessons_run_on_an_awkward_study_and_obey_its_parameters(tmp_path):
    net, curves = awkward_network(), random_profiles(4, days=5, step_h=1).table
    curves = curves.set_axis(["H0", "G1", "L2", "G3"], axis=1).resample("15min").ffill()
    given = {
        "network": str(fl.write_network(net, tmp_path / "my grid.xlsx")),
        "profiles": str(fl.write_profiles(fl.Profiles(curves), tmp_path / "loads.csv")),
        "energy_per_kwh": 0.2,
        "switching": 0.05,
        "outage_per_kwh": {"farm": 2.0, "town": 5.0},
        "v_min_pu": 0.92,
        "transfer": True,
        "period": "day",
        "seed": 3,
        "trials": 10,
        "only": LESSONS,
        "start": list(net.open_switches),
        "max_operations": 4,
        "min_hold_h": 48.0,
        "locked": list(net.open_switches)[:1],
    }
    (tmp_path / "study.yaml").write_text(values.dump(given), "utf-8")
    command = [sys.executable, "-m", "feeder_lib", "report", "study.yaml"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    report = tmp_path / "report"
    for lesson in LESSONS:
        assert 'class="stderr"' not in (report / "pages" / f"{lesson}.html").read_text("utf-8")
        assert not re.search(r"\b(nan|inf)\b", said(report, lesson))
        assert lesson == SNAPSHOT or "Assumed: Stand-in" in said(report, lesson)

    prices = fl.Prices(0.2, 0.05, given["outage_per_kwh"])
    net, year = fl.notebook.inputs(given["network"], given["profiles"], prices)
    rules = {name: given[name] for name in ("start", "max_operations", "min_hold_h", "transfer")}
    locked = net.with_locked(given["locked"])
    best = fl.schedule(locked, year, prices, "day", "exact", 3, fl.Limits(0.92), **rules)
    assert f"costs {best.total_cost:,.2f} in all" in said(report, SCHEDULE)
    swept = table(report, SCHEDULE, "sweep")
    assert swept["total_cost"][0.05] == pytest.approx(best.total_cost)
    assert table(report, SCHEDULE, "methods")["operations"].max() <= 4
    cost = fl.assess_reliability(net, None, True, prices=prices, profiles=year).cost
    assert table(report, RELIABILITY, "causes")["cost"].sum() == pytest.approx(cost)


@pytest.mark.parametrize("lesson", LESSONS)
def test_a_lesson_and_its_panels_run_for_one_day_without_ties(lesson, capsys):
    net, day = random_network(1, ties=0), random_profiles(1, days=1, step_h=1)
    run_here(lesson, True, network=net, profiles=day, trials=3, outage_per_kwh=OUTAGE_PRICES)
    text = capsys.readouterr().out
    assert text and not re.search(r"\b(nan|inf)\b", text)
    assert lesson != SCHEDULE or "even if switching is free" in text


def untidy_network():
    """A closed ring, a dark customer, a spare bay, and an overload that no switching cures."""
    buses = pd.DataFrame(
        {
            "bus": ["S", "head", "A", "B", "C", "dark", "spare"],
            "source": [1, 0, 0, 0, 0, 0, 0],
            "p_kw": [0, 0, 400, 300, 500, 200, 0],
        }
    )
    ends = ["S head", "head A", "A B", "B C", "C head", "B dark", "C dark", "A spare"]
    branches = pd.DataFrame(map(str.split, ends), columns=["from_bus", "to_bus"]).assign(
        branch=["trunk", *"abcdefg"],
        closed=[1, 1, 1, 1, 1, 0, 0, 0],
        i_max_a=[10, *[400] * 7],
        r_ohm=0.5,
        x_ohm=0.4,
    )
    return fl.Network(buses.assign(base_kv=11.0), branches)


@pytest.mark.parametrize("lesson", LESSONS)
def test_a_lesson_and_its_panels_take_an_untidy_network_and_put_its_breach_first(
    lesson, monkeypatch, capsys
):
    records = []
    monkeypatch.setattr(fl.notebook, "_record", lambda kind, **rest: records.append((kind, rest)))
    days = random_profiles(1, days=2)
    run_here(lesson, True, network=untidy_network(), profiles=days, trials=2, period="day")
    headlines = [rest["text"] for kind, rest in records if kind == "headline"]
    assert "its rating" in headlines[0]
    assert not re.search(r"\b(nan|inf)\b|no schedule", capsys.readouterr().out)


def test_the_papers_steps_excuse_what_a_schedule_excuses():
    prices, limits = fl.Prices(switching=0.01), fl.Limits(excuse_existing=True)
    net, days = fl.notebook.inputs(untidy_network(), random_profiles(1, days=2))
    net = fl.notebook.radial(net)
    best = fl.schedule(net, days, prices, "day", limits=limits)
    optima = fl.steps.daily_optima(net, days, prices, limits=limits)
    costs = fl.steps.period_costs(net, days, prices, fl.radial_states(net), "day", limits=limits)
    assert list(optima) == [costs.configurations[i] for i in costs.total.idxmin(axis=1)]
    paper = costs.schedule()
    assert paper.total_cost == pytest.approx(best.total_cost)
    assert list(paper.breaches["element"]) == ["trunk"]
    assert np.isinf(fl.steps.period_costs(net, days, prices, optima, "day").total).all(axis=None)


def test_the_schedule_claims_no_optimum_without_a_proof(capsys):
    net, days = random_network(1), random_profiles(1, days=8)
    lesson = run_here(SCHEDULE, network=net, profiles=days, period="day", method="paper")
    text = capsys.readouterr().out
    assert "It is not proved optimal" in text and "It is proved" not in text
    assert lesson["best"].method == "paper"
