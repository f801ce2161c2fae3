"""The figures: that they draw what the library computed, for any network and any ids."""

import subprocess
import sys
from io import BytesIO
from itertools import pairwise

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from matplotlib.colors import to_rgba
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import external, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib import plots
from feeder_lib.plots.arrange import arrange
from feeder_lib.plots.colouring import UNFED
from feeder_lib.plots.layout import _layout, layout_of
from feeder_lib.plots.style import png

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

BEST_33 = [7, 9, 14, 32, 37]
HOSTILE = r"$\oops{<b>%s</b>$"  # as a formula, this would raise


@pytest.fixture(scope="module")
def net():
    return fl.read_network("study33")


def part(figure, gid, panel=0):
    return next((a for a in figure.axes[panel].get_children() if a.get_gid() == gid), None)


def texts(figure):
    """All that a figure says, once it is drawn."""
    assert png(figure).startswith(b"\x89PNG")
    return [text.get_text().replace(r"\$", "$") for text in figure.findobj(Text) if text.get_text()]


def points_along(path):
    """Every quarter step of a path that runs along rows and columns."""
    for a, b in pairwise(path):
        assert a[0] == b[0] or a[1] == b[1]
        yield from map(tuple, np.linspace(a, b, round(4 * abs(b - a).sum()) + 1).round(3))


def networks():
    yield from map(fl.read_network, ("civanlar16", "baranwu33", "das70", "mantovani136"))
    yield from (random_network(seed, 25, 5, 1 + seed % 3) for seed in range(6))
    yield fl.read_network("kraftringen533")


def test_no_line_runs_through_a_bus_that_it_does_not_join():
    for net in networks():
        layout = layout_of(net)
        at = {tuple(point): bus for bus, point in enumerate(layout.buses)}
        assert len(at) == len(layout.buses), net
        assert len({tuple(site) for site in layout.sites[:, 1]}) == len(layout.sites), net
        for ends, path, site in zip(net._grid.ends, layout.paths, layout.sites, strict=True):
            passed = set(points_along(path))
            assert {at[point] for point in passed if point in at} <= set(ends), (net, ends)
            assert tuple(site[1]) in passed
            # A line may start on the riser of its bus, which stands in the bus's column.
            assert sorted(path[[0, -1], 0]) == sorted(layout.buses[ends, 0])


def test_the_lines_of_the_tree_never_cross():
    for net in networks():
        layout, users = layout_of(net), {}
        for branch in np.flatnonzero(~layout.tie):
            for point in set(points_along(layout.paths[branch])):
                users.setdefault(point, []).append(set(net._grid.ends[branch]))
        assert all(set.intersection(*ends) for ends in users.values()), net


def test_tied_feeders_become_neighbours():
    parent = np.array([-1, 0, 0, 0, 0, 0])
    rows = arrange(parent, np.array([[1, 5], [5, 2], [2, 4], [4, 3]]))[:, 1]
    assert abs(np.diff(rows[[1, 5, 2, 4, 3]])).tolist() == [1, 1, 1, 1]


def test_buses_stay_put_as_switches_and_loads_move(net):
    filed = part(plots.diagram(net), "buses").get_offsets()
    _layout.cache_clear()
    noon = fl.loads_at(net, fl.read_profiles("study33"), "2016-06-01 12:00")
    assert np.array_equal(
        part(plots.diagram(noon, BEST_33, "voltage"), "buses").get_offsets(), filed
    )


def test_a_diagram_can_use_the_names_of_the_sheet(net):
    names = [f"Cable {branch}" if branch != 9 else "" for branch in range(1, 38)]
    buses = net.buses.assign(name=[f"Bus {bus}" for bus in range(1, 34)])
    named = net.replace(buses=buses, branches=net.branches.assign(name=names))
    said = ["Cable 7", "9", "Cable 14", "Cable 32", "Cable 37"]
    assert part(plots.diagram(named, BEST_33), "open labels").texts == list(map(str, BEST_33))
    planned = plots.moved_points(named, fl.switching_plan(named, BEST_33))
    for figure in (plots.diagram(named, BEST_33, names=True), planned):
        assert part(figure, "open labels").texts == said
        assert "Bus 1" in part(figure, "bus labels").texts
    unserved = pd.Series({3: 120.0}, name="unserved_kw").rename_axis("branch")
    figure = plots.diagram(named, colour=unserved, names=True)
    assert part(figure, "captions").texts == ["Cable 3: 120 kW"]


def test_open_switches_are_marked_and_named(net):
    figure = plots.diagram(net, BEST_33, highlight=[7, 33])
    assert part(figure, "open labels").texts == list(map(str, BEST_33))
    assert part(figure, "branch labels").texts == ["33"]
    assert len(part(figure, "bus labels").texts) == 33
    buses = part(figure, "buses").get_offsets()
    assert np.allclose(part(figure, "open switch").get_xydata()[0], buses[[6, 7]].mean(axis=0))
    drawn = [len(part(figure, kind).get_segments()) for kind in ("open", "closed", "closed ties")]
    assert drawn == [5, 28, 4]


def test_each_feeder_keeps_its_own_colour():
    net = fl.read_network("das70")
    tie, loop = next(iter(fl.loops(net).items()))
    seen = set()
    for state in (net.open_switches, net.open_switches - {tie} | {loop[1]}):
        colours = map(tuple, part(plots.diagram(net, state), "buses").get_facecolors())
        seen |= set(zip(fl.feeders(net, state)["feeder"], colours, strict=True))
    assert len(seen) == len({colour for _, colour in seen}) == 4 + 1  # the sources have no feeder


def test_feeders_start_behind_a_substations_transformer():
    ends = {"from_bus": [1, 2, 2, 5], "to_bus": [2, 3, 4, 6], "r_ohm": 1, "x_ohm": 1, "closed": 1}
    buses = {"bus": range(1, 7), "source": [1, 0, 0, 0, 1, 0], "base_kv": [110] + [20] * 5}
    net = fl.Network(pd.DataFrame(buses), pd.DataFrame(ends).assign(branch=list("Tabc")))
    assert {"via branch a", "via branch b", "feeder c"} <= set(texts(plots.diagram(net)))


def test_the_worst_bus_is_the_darkest(net):
    def darkest(figure):
        return 1 + (part(figure, "buses").get_facecolors() @ [0.21, 0.72, 0.07, 0]).argmin()

    voltage = plots.diagram(net, colour="voltage")
    assert darkest(voltage) in (17, 18)  # 0.0006 pu apart, they share a shade
    assert "Voltage (pu)" in texts(voltage)
    shuffled = pd.Series([1.0, 9.0, 2.0], pd.Index(["30", "4", "2"], name="bus"))
    own = plots.diagram(net, colour=shuffled, label="Mine")
    assert darkest(own) == 4
    assert tuple(part(own, "buses").get_facecolors()[0]) == to_rgba(UNFED)


def test_a_loop_and_an_island_are_shown(net):
    figure = plots.diagram(net, [12, 33, 34, 35, 36])
    grey = (part(figure, "buses").get_facecolors() == to_rgba(UNFED)).all(axis=1)
    assert (1 + np.flatnonzero(grey)).tolist() == [13, 14, 15, 16, 17, 18]
    assert {"loop", "unfed"} <= set(texts(figure))


def test_the_users_coordinates_are_used_and_gaps_filled(net):
    x, y = np.random.default_rng(0).uniform(4e5, 4.1e5, (2, 33))
    x[[4, 16, 17]] = np.nan
    placed = net.replace(buses=net.buses.assign(x=x, y=y))
    at = np.array(part(plots.diagram(placed), "buses").get_offsets())
    assert np.array_equal(at[~np.isnan(x)], np.column_stack([x, y])[~np.isnan(x)])
    assert np.isfinite(at).all() and len(np.unique(at, axis=0)) == 33
    assert not layout_of(placed, coordinates=False).to_scale
    assert not layout_of(net.replace(buses=net.buses.assign(x=0.0, y=0.0))).to_scale


def test_devices_stand_at_their_own_ends():
    net = random_network(1, devices=True)
    figure, branches, layout = plots.diagram(net), net.branches, layout_of(net)
    for device in ("breaker", "fuse", "switch"):
        count = (branches[["device_from", "device_to"]] == device).sum().sum()
        assert count and len(part(figure, device).get_xydata()) == count
    for branch in np.flatnonzero(~layout.tie):
        start = layout.buses[net._grid.ends[branch, 0]]
        near, _, far = abs(layout.sites[branch] - start).sum(axis=1)
        assert near < far


@pytest.mark.parametrize(
    "shape",
    [(2, 0, 1), (2, 2, 1), (3, 1, 2), (6, 0, 1), (12, 9, 5)],
    ids="buses={0[0]},ties={0[1]},sources={0[2]}".format,
)
def test_odd_networks_draw(shape):
    net = random_network(2, *shape, ratings=True)
    in_a_row = net.replace(buses=net.buses.assign(x=range(shape[0]), y=1.0))
    for each, colour in ((net, "feeder"), (in_a_row, "loss")):
        figure = plots.diagram(each, colour=colour)
        assert "source" in texts(figure)
        assert len(part(figure, "open").get_segments()) == shape[1]


def test_ten_thousand_buses_draw():
    net = fl.read_network(external("reds10476"))
    figure = plots.diagram(net)
    assert len(np.unique(part(figure, "buses").get_offsets(), axis=0)) == len(net.buses)
    assert max(figure.get_size_inches()) < 12 and png(figure)


def test_before_and_after_share_a_scale_and_mark_the_moves(net):
    figure = plots.before_after(net, BEST_33, colour="voltage")
    assert part(figure, "branch labels", 0).texts == ["7", "9", "14", "32"]
    assert part(figure, "branch labels", 1).texts == ["33", "34", "35", "36"]
    scales = [ax.child_axes[0].get_ylim() for ax in figure.axes]
    assert scales[0] == scales[1] == pytest.approx((0.91309, 1.0), abs=1e-5)


def test_voltage_profile(net):
    figure = plots.voltage_profile(net, {"filed": None, "best": BEST_33}, fl.Limits())
    filed, best, limit = figure.axes[0].lines
    assert filed.get_xydata()[17] == pytest.approx([17, 0.91309], abs=1e-5)
    assert np.array_equal(best.get_ydata(), fl.power_flow(net, BEST_33).buses["vm_pu"])
    assert limit.get_ydata()[0] == 0.9


def test_load_plots_show_the_right_values():
    times = pd.date_range("2030-01-07", periods=14 * 48, freq="30min", tz="Europe/Berlin")
    load = pd.Series(times.hour + 100.0 * (times.day_of_week >= 5), times, name="load_kw")
    working, weekend = plots.typical_days(load).axes[0].lines
    assert working.get_xydata()[13].tolist() == [6.5, 6] and weekend.get_ydata()[13] == 106
    duration = plots.duration_curve(load).axes[0]
    hours, levels = duration.lines[0].get_data()
    assert hours[-1] == 14 * 24 and hours[levels >= 100].max() == 4 * 24
    assert duration.get_ylabel() == "Load (kW)"
    assert np.array_equal(plots.load_year(load).axes[0].lines[0].get_ydata(), load)
    year = fl.read_profiles("simbench2016")  # it has a missing and a doubled hour
    weeks = plots.load_year(year).axes[0].lines[0].get_ydata()
    assert weeks[0] == pytest.approx(year.table.iloc[:168, 0].mean())


def test_load_plots_of_one_step_and_of_many_columns():
    wide = pd.DataFrame(np.ones((1, 30)), pd.DatetimeIndex(["2030-01-01"]))
    for plot in (plots.load_year, plots.typical_days, plots.duration_curve):
        assert any("the first 8 of 30" in text for text in texts(plot(wide)))


def test_the_timeline_has_a_bar_for_each_run_of_a_switch():
    edges = pd.date_range("2030-01-01", periods=5, freq="7D")
    states = [{"S2", "S10"}, {"S2", "S10"}, {"S2", "S3"}, {"S2", "S10"}]
    table = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "open_switches": states})
    ax = plots.timeline(table).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["S2", "S3", "S10"]
    spans = [
        path.get_extents().intervalx - date2num(edges[0]) for path in ax.collections[2].get_paths()
    ]
    assert np.array_equal(spans, [[0, 14], [21, 28]])
    crowded = table.assign(open_switches=[state | set(range(20)) for state in states])
    ax = plots.timeline(crowded).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["S3", "S10"]
    assert "Open throughout" in ax.get_xlabel()
    assert "Date\nOpen throughout: none" in texts(
        plots.timeline(table.assign(open_switches=[()] * 4))
    )


def test_comparison_stacks_the_costs_and_owns_up():
    costs = {"loss_cost": [3000.0, 1500, np.nan], "switching_cost": [1000.0, 500, 0]}
    table = pd.DataFrame(costs).assign(total_cost=1, admissible=[False, True, True])
    figure = plots.comparison(table)
    assert [bar.get_x() for bar in figure.axes[0].containers[1]][:2] == [3000, 1500]
    assert {"4,000\nnot admissible", "2,000 (−50.00%)", "unavailable"} <= set(texts(figure))


def test_trace_and_trade_off(net):
    search = fl.reconfigure(net, "swarm", limits=fl.Limits(0.92), trace=True)
    figure = plots.trace(search)
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), search.trace["objective"])
    assert {"Loss (kW)", "outside the limits"} <= set(texts(figure))
    front = pd.DataFrame({"loss_kw": [3.0, 1.0], "saidi_h": [1.0, 2.0]})
    figure = plots.trade_off(front, "loss_kw", "saidi_h", others=front * 50, marked={"now": (4, 4)})
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[1, 2], [3, 1]]
    assert 4 < figure.axes[0].get_xlim()[1] < 50
    assert "SAIDI (h)" in texts(figure)


def test_users_text_stays_text_and_every_axis_is_labelled():
    net, name = random_network(3), HOSTILE % "x"
    ends = {end: net.branches[end].map(HOSTILE.__mod__) for end in ("branch", "from_bus", "to_bus")}
    buses = net.buses.assign(bus=net.buses["bus"].map(HOSTILE.__mod__))
    net = net.replace(buses=buses, branches=net.branches.assign(**ends))
    days = random_profiles(3)
    table = days.table.rename(columns={"solar": name})
    best = fl.schedule(net, days, study_prices(), "day", "exact")
    figures = [
        plots.voltage_profile(net, {name: None}, title=name),
        plots.load_year(table, label=name),
        plots.typical_days(table, title=name),
        plots.duration_curve(table),
        plots.timeline(best),
        plots.comparison(best.strategies.rename({"schedule": name})),
        plots.trace({name: fl.reconfigure(net, "exhaustive", trace=True)}),
        plots.trade_off(table, name, "residential", marked={name: (1, 1)}),
        plots.figure(name, name, name)[0],
    ]
    for figure in figures:
        assert any("<b>" in text and text.count("$") >= 2 for text in texts(figure))
        assert figure.axes[0].get_xlabel() or figure.get_supxlabel()
    drawn = plots.diagram(net, title=name)
    assert name in texts(drawn)
    assert set(part(drawn, "open labels").texts) == net.open_switches


def test_plots_go_into_the_callers_axes_and_into_any_format(net):
    figure, (left, right) = plots.figure(columns=2)
    assert plots.diagram(net, colour="voltage", ax=left) is figure
    assert plots.voltage_profile(net, ax=right) is figure
    for form in ("svg", "pdf"):
        figure.savefig(file := BytesIO(), format=form)
        assert len(file.getvalue()) > 5000
    foreign = Figure()
    assert plots.load_year(random_profiles(0), ax=foreign.add_subplot()) is foreign


@pytest.mark.parametrize(
    ("draw", "cure"),
    [
        (lambda net: plots.diagram(net, [99]), "no branch 99"),
        (lambda net: plots.diagram(net, colour="red"), "feeder, voltage"),
        (lambda net: plots.diagram(net, colour="loading"), "no ratings"),
        (lambda net: plots.diagram(net, [33], "voltage"), "not radial"),
        (lambda net: plots.diagram(net, colour=pd.Series([1.0])), "rename_axis"),
        (lambda net: plots.diagram(net, colour=pd.Series({77: 1}).rename_axis("bus")), "bus 77"),
        (lambda net: plots.diagram(net, colour=pd.Series({1: "a"}).rename_axis("bus")), "numbers"),
        (lambda net: plots.diagram(net, colour="voltage", span=(1, 0.9)), "span"),
        (lambda net: plots.diagram("study33"), "read_network"),
        (lambda net: plots.load_year([1, 2]), "indexed by time"),
        (lambda net: plots.timeline(net), "Give a Schedule"),
        (lambda net: plots.trace(fl.reconfigure(random_network(0))), "trace=True"),
        (lambda net: plots.comparison(pd.Series(["a"])), "numbers"),
        (lambda net: plots.trade_off(net.buses, "p_kw", "cost"), "Unknown column"),
    ],
)
def test_bad_input_names_its_cure(net, draw, cure):
    with pytest.raises(fl.InputError, match=cure):
        draw(net)


def test_pyplot_and_the_settings_are_left_alone():
    code = """
import sys, matplotlib
before = list(dict.items(matplotlib.rcParams))  # read past the class, which would import pyplot
import feeder_lib as fl
fl.plots.diagram(fl.read_network("civanlar16"))._repr_png_()
fl.plots.typical_days(fl.read_profiles("study33"))._repr_png_()
assert "matplotlib.pyplot" not in sys.modules
assert list(dict.items(matplotlib.rcParams)) == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_figure_shows_once_under_papermill_with_or_without_pyplot(tmp_path):
    own = 'fig, ax = fl.plots.figure("x (h)", "y (kW)")\nax.plot([1, 2])\n'
    cells = {
        "import feeder_lib as fl": 0,
        own + "fig": 1,
        own + "pass": 0,
        "import matplotlib.pyplot as plt\nplt.close(plt.figure())": 0,
        own + "(fig)": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells])
    nbformat.write(notebook, tmp_path / "in.ipynb")
    run = papermill.execute_notebook(
        tmp_path / "in.ipynb", None, kernel_name="python3", language="python", progress_bar=False
    )
    shown = [sum("image/png" in out.get("data", ()) for out in cell.outputs) for cell in run.cells]
    assert shown == list(cells.values())
