"""A program written for release 0.1.0 keeps working. Later releases may add, and only add."""

from functools import reduce

import pandas as pd
import pytest
from released_program import PARTS, town
from released_record import FORMAT_1, broken_calls, lost, plain, recorded, signature

import feeder_lib as fl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SWARM = {"particles": 50, "generations": 50}
# For each method: its options' defaults, and then other values that they take.
SNAPSHOT_OPTIONS = {
    "auto": [{"effort": 1.0}, {"effort": 0.1}],
    "conic": [
        {"form": None, "load_factor": None, "time_limit_s": 120, "gap": 1e-4, "cold": False}
        | {"max_levels": 6},
        {"form": "load_factor", "load_factor": "rms", "time_limit_s": 60, "gap": 0, "cold": True},
        {"load_factor": 0.6, "max_levels": 2, "cold": True},
    ],
    "swarm": [
        SWARM | {"inertia": 1, "c1": 2, "c2": 2, "repair": True},
        {"particles": 30, "generations": 5, "inertia": 0.9, "c1": 1, "c2": 1, "repair": False},
    ],
    "shift": [
        {"order": "all", "constant_current": False, "vm_pu": None},
        *({"order": order} for order in ("listed", "reversed", "alternating", "largest")),
        {"constant_current": True},
        {
            "constant_current": True,
            "vm_pu": dict.fromkeys(["Substation", "A1", "A2", "A3", "B1", "B2"], 1.0),
        },
    ],
    "node_power": [
        {"criterion": "total", "exponent": 1},
        {"criterion": "loss", "exponent": 2},
        {"criterion": "interruption"},
    ],
}
SCHEDULE_OPTIONS = {
    "auto": [{"effort": 1.0}, {"effort": 0.1}],
    "search": [{"effort": 1.0}, {"effort": 0.1}],
    "paper": [
        SWARM | {"budget": 1000, "min_support": 0.05, "max_length": 2},
        {"budget": 1, "min_support": 0.5, "max_length": 3, "particles": 20, "generations": 3},
    ],
    "levels": [SWARM | {"load_step": 0.02}, {"load_step": 1, "particles": 20, "generations": 3}],
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_name_takes_the_calls_that_it_took():
    broken = []
    for path, old in recorded("interface")["names"].items():
        *owners, name = path.split(".")
        owner = reduce(getattr, owners, fl)
        assert name in getattr(owner, "__all__", [name]), path
        item = getattr(owner, name)
        if old is not None:
            broken += [f"{path}: {line}" for line in broken_calls(old, signature(item))]
    assert broken == []


def test_the_imports_of_the_notebooks():
    exec("\n".join(recorded("interface")["imports"]), {})


@pytest.mark.parametrize("page", recorded("examples"))
def test_the_examples_of_the_manual(page):
    exec(compile("\n".join(recorded("examples")[page]), page, "exec"), {})


@pytest.mark.parametrize("name", recorded("answers"))
def test_the_program_gets_the_same_answers(name):
    assert lost(recorded("answers")[name], plain(PARTS[name]())) == []


@pytest.mark.parametrize("method", SNAPSHOT_OPTIONS)
def test_the_options_of_reconfigure(method):
    net, days, prices = town()
    given = {"prices": prices, "profiles": days} if method in ("conic", "node_power") else {}
    bare, default, *others = (
        fl.reconfigure(net, method, start=["L2"], trace=True, **given, **options)
        for options in ({}, *SNAPSHOT_OPTIONS[method])
    )
    assert plain(bare) == plain(default)
    for result in others:
        assert isinstance(result, fl.Reconfiguration) and fl.is_radial(net, result.open_switches)


@pytest.mark.parametrize("method", SCHEDULE_OPTIONS)
def test_the_options_of_schedule(method):
    bare, default, other = (
        fl.schedule(*town(), "day", method, **options)
        for options in ({}, *SCHEDULE_OPTIONS[method])
    )
    assert plain(bare) == plain(default)
    assert isinstance(other, fl.Schedule) and other.total_cost >= bare.total_cost - 1e-9


def test_results_have_their_types_and_show_themselves():
    net, days, _ = town()
    for result, kind in (
        (fl.power_flow(net), fl.FlowResult),
        (fl.power_flow_series(net, days), fl.FlowSeries),
        (fl.assess_reliability(net), fl.Reliability),
    ):
        assert isinstance(result, kind) and "Tie" in result._repr_html_()
        assert isinstance(result.open_switches, frozenset)


def test_the_errors():
    net = town()[0]
    assert issubclass(fl.InputError, ValueError)
    assert issubclass(fl.InfeasibleError, RuntimeError)
    assert issubclass(fl.ConvergenceError, RuntimeError)
    with pytest.raises(fl.InputError):
        fl.power_flow(net, ["no such switch"])
    with pytest.raises(fl.InfeasibleError):
        fl.reconfigure(net, limits=fl.Limits(0.9999))
    with pytest.raises(fl.ConvergenceError):
        fl.power_flow(net.replace(buses=net.buses.assign(p_kw=net.buses["p_kw"] * 200)))


def test_pandapower_both_ways():
    pytest.importorskip("pandapower")
    net = town()[0]
    back = fl.read_network(fl.to_pandapower(net, open_switches=["L3"]))
    assert fl.power_flow(back).loss_kw == pytest.approx(fl.power_flow(net, ["L3"]).loss_kw)


def test_the_plots():
    net, days, prices = town()
    plots, day = fl.plots, fl.read_profiles(FORMAT_1 / "profiles.csv")
    best, plan = fl.reconfigure(net, "exchange", trace=True), fl.schedule(net, days, prices, "day")
    costs = pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [3.0, 1.0, 2.0]})
    marks = {"highlight": ["L2"], "bus_labels": True, "coordinates": False}
    axes, marked = {"x_label": "A", "y_label": "B"}, {"mine": costs.iloc[0]}
    for plot, arguments, options in (
        (plots.diagram, (net, ["L3"], "voltage"), {"label": "pu", "span": (0.9, 1), **marks}),
        (plots.voltage_profile, (net, {"best": ["L3"]}, fl.Limits()), {}),
        (plots.load_year, (day,), {"label": "factor"}),
        (plots.duration_curve, (day,), {"label": "factor"}),
        (plots.timeline, (plan,), {}),
        (plots.comparison, (plan.strategies, "cost"), {}),
        (plots.trace, ({"exchange": best},), {}),
        (plots.trade_off, (costs[:2], "a", "b"), {"others": costs, "marked": marked, **axes}),
    ):
        figure, ax = plots.figure(**axes, title="", columns=1, size=(6, 3))
        assert plot(*arguments, **options, title="Mine", ax=ax) is figure
        assert "Mine" in [ax.get_title(side) for side in ("left", "center", "right")]
    for colour in ("feeder", "loading", "current", "loss"):
        assert plots.diagram(net, colour=colour).axes
    assert plots.before_after(net, ["L3"], ["L2"], titles=("A", "B"), coordinates=False).axes
    assert plots.typical_days(day, label="factor", title="Mine").axes
    assert len(plots.COLOURS) >= 8


def test_what_a_notebook_calls(capsys):
    notebook, (net, days, prices) = fl.notebook, town()
    read, year = notebook.inputs(network=FORMAT_1 / "network", profiles=days, prices=prices)
    assert (read.open_switches, len(year), notebook.inputs(net)[1]) == ({"Tie"}, 6, None)
    flow = fl.power_flow(net)
    assert notebook.feature(item=flow, caption="Flow", tables=["buses"]) is flow
    assert notebook.keep(name="buses", table=(buses := flow.buses), caption="Buses") is buses
    notebook.say(text="Said.", headline=True)
    notebook.assume("One.", "Two.")
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("Said.", "One.", "Two."))
    notebook.require(True, "Never shown.")
    with pytest.raises(fl.InputError, match="My reason"):
        notebook.require(condition=False, reason="My reason")
    with notebook.executor() as executor:
        assert executor is None


def test_the_record_allows_additions_and_nothing_else():
    old = {"a": 1.0, "b": [1, 2]}
    assert not lost(old, {"a": 1.0, "new": 0, "b": [1, 2]})
    for new in ({"a": 1.0}, {"b": [1, 2], "a": 1.0}, old | {"a": 1.001}, old | {"b": [1]}):
        assert lost(old, new)
    before = signature(lambda a, b=1, *, c=2: 0)
    assert not broken_calls(before, signature(lambda a, b=1, d=0, *, e=0, c=2: 0))
    for after in (
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, b=1, *, d=2: 0,
        lambda a, b=1, *, c=2, d: 0,
        lambda a, *, b=1, c=2: 0,
    ):
        assert broken_calls(before, signature(after))
