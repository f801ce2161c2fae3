"""A column that names a bus or a load belongs to it, and metered power works as it stands."""

import numpy as np
import pandas as pd
import pytest

import feeder_lib as fl

pytestmark = pytest.mark.filterwarnings("error")
TIMES = pd.date_range("2024-01-01", periods=4, freq="30min", name="time")
KW = {7: [100.0, 300, 500, 200], 8: [90.0, 0, 40, -20], 9: [700.0, 650, 30, 10]}
NAMES = {7: "Mill Lane", 8: "Dairy", 9: "Quay 2"}


def grid(p_kw=(400, 100, 600), loads=None, **more):
    buses = {"bus": [1, 7, 8, 9], "source": [1, 0, 0, 0], "base_kv": 11, "p_kw": [0, *p_kw]}
    buses |= {"q_kvar": [0, *(p / 4 for p in p_kw)], "name": ["Grid", *NAMES.values()]}
    branches = {"branch": [1, 2, 3, 4], "from_bus": [1, 7, 8, 1], "to_bus": [7, 8, 9, 9]}
    branches |= {"r_ohm": 1.0, "x_ohm": 0.5, "closed": [1, 1, 1, 0]}
    return fl.Network(
        pd.DataFrame(buses | more), pd.DataFrame(branches), loads and pd.DataFrame(loads)
    )


def meters(columns, **options):
    return fl.read_profiles(pd.DataFrame(columns, TIMES), **options)


def drawn(net, profiles, column="p_kw"):
    """What each bus draws at each step."""
    steps = [fl.loads_at(net, profiles, time).loads.groupby("bus")[column].sum() for time in TIMES]
    return {bus: pytest.approx(row.tolist()) for bus, row in pd.concat(steps, axis=1).iterrows()}


def notes(net, profiles):
    return " ".join(fl.loads_at(net, profiles, TIMES[0]).assumptions)


@pytest.mark.parametrize(
    ("form", "scale"),
    [
        ("{bus}", 1),
        ("Bus {bus}", 1),
        ("bus_00{bus}", 1),
        ("{bus} (kW)", 1),
        ("Bus {bus} [MW]", 1e-3),
        ("{bus}_p_kw", 1),
        ("P{bus} (W)", 1e3),
        ("{name}", 1),
        ("{bus} ({name})", 1),
        ("{name} \uff08kW, mean\uff09", 1),
        ("{upper} (kWh)", 0.5),
    ],
)
@pytest.mark.parametrize("filed", [(400, 100, 600), (400, 0, 600), (0, 0, 0)])
def test_each_meter_reaches_its_own_bus(form, scale, filed):
    columns = {
        form.format(bus=bus, name=NAMES[bus], upper=NAMES[bus].upper()): np.array(KW[bus]) * scale
        for bus in (9, 7, 8)
    }
    assert drawn(grid(filed), meters(columns)) == KW


def test_every_study_uses_the_meters_and_a_stored_copy_does_too(tmp_path):
    net, year = grid((400, 0, 600)), meters({f"{bus} (kW)": kw for bus, kw in KW.items()})
    by_hand = [grid(step) for step in zip(*KW.values(), strict=True)]
    kwh = sum(fl.power_flow(each, [3]).loss_kw for each in by_hand) / 2
    stored = fl.read_profiles(fl.write_profiles(year, tmp_path / "m.csv"))
    assert fl.load_series(net, stored)["load_kw"].tolist() == pytest.approx([890, 950, 570, 190])
    for own, profiles in ((net, stored), fl.notebook.inputs(net, year)):
        assert fl.power_flow_series(own, profiles, [3]).energy_loss_kwh == pytest.approx(kwh)
        best = fl.schedule(own, profiles, fl.Prices(1.0), period="day")
        assert best.total_cost == pytest.approx(kwh)
        assert sum("used as it stands" in note for note in best.assumptions) == 1
        assert "that of the other loads, 0.97" in " ".join(best.assumptions)


@pytest.mark.parametrize(
    ("title", "scale"), [("P (kW)", 1), ("Power (K W)", 1), ("P (MW, mean)", 1e-3), ("kWh", 0.5)]
)
def test_the_long_layout_keeps_its_units(title, scale):
    rows = [
        (t, b, p * scale, p / 2) for b, kw in KW.items() for t, p in zip(TIMES, kw, strict=True)
    ]
    year = fl.read_profiles(pd.DataFrame(rows, columns=["time", "bus", title, "Q (kvar)"]))
    assert drawn(grid(), year) == KW
    assert drawn(grid(), year, "q_kvar") == {b: [p / 2 for p in kw] for b, kw in KW.items()}


def test_reactive_power_is_metered_or_keeps_the_filed_power_factor():
    columns = {"7 (kW)": KW[7], "7 (kvar)": [5, -6, 7, 14], "8 (kW)": KW[8], "9 (kW)": KW[9]}
    for net in (grid(), grid(q_kvar=[0, 0, 25, 0])):
        q_kvar = drawn(net, meters(columns), "q_kvar")
        assert (q_kvar[7], q_kvar[8]) == ([5, -6, 7, 14], [22.5, 0, 10, -5])
    shapes = meters(columns, normalise=True)
    assert drawn(grid(), shapes)[7] == [80, 240, 400, 160]
    assert drawn(grid(), shapes, "q_kvar")[7] == [500 / 14, -600 / 14, 50, 100]


def test_currents_and_apparent_power_count_at_the_filed_power_factor():
    year = meters({"7 (A)": [10] * 4, "8 (kVA)": [50] * 4, "9 (kW)": KW[9], "9 (kV)": [11] * 4})
    cos_phi = 4 / 17**0.5
    kva = 3**0.5 * 11 * 10
    assert drawn(grid(), year) == {7: [kva * cos_phi] * 4, 8: [50 * cos_phi] * 4, 9: KW[9]}


def test_loads_by_name_and_by_bus():
    loads = {"bus": [7, 7, 8, 8, 8, 9], "p_kw": [300, 50, 30, 60, -40, -500], "q_kvar": 0}
    net = grid((0, 0, 0), loads | {"name": ["Saw", "Kiln", "", "", "Roof", "Wind"]})
    year = meters({"Kiln": [1, 2, 3, 60], "saw": KW[7], "Dairy": KW[8], "Wind": KW[9]})
    assert fl.loads_at(net, year, TIMES[0]).loads["p_kw"].tolist() == pytest.approx(
        [100, 1, 30, 60, -40, -700]
    )
    for said in ("taken as output: Wind", "without the generation", "name no unit"):
        assert said in notes(net, year)


def test_names_win_over_ids_where_they_fit_more_columns():
    net = grid(name=["Bus 0", "Bus 8", "Bus 9", "Bus 10"])
    assert drawn(net, meters({"Bus 8": KW[7], "Bus 9": KW[8], "Bus 10": KW[9]})) == KW
    net = grid(name=["0", "8", "9", "10"])
    assert drawn(net, meters({"8": KW[7], "9": KW[8], "10": KW[9]})) == KW
    with pytest.raises(
        fl.InputError, match="'8' of the profiles could be the id of bus 8, the name"
    ):
        drawn(net, meters({"8": KW[7]}))


def test_partial_metering():
    year = meters({"7 (kW)": KW[7], "99 (kW)": KW[9], "Grid (kW)": KW[9]})
    for net in (grid(), grid().with_stand_ins(), fl.notebook.inputs(grid(), year)[0]):
        assert drawn(net, year) == {7: KW[7], 8: [20, 60, 100, 40], 9: [120, 360, 600, 240]}
        assert "bus 8, 9 have no meter" in notes(net, year)
        assert "No load takes these columns of profiles: 99 (kW), Grid (kW)" in notes(net, year)
    year = meters({"7 (kW)": KW[7], "home": [1, 0.5, 0.5, 0.2]})
    assert drawn(grid(customer_class="home"), year)[7] == KW[7]
    assert drawn(grid(customer_class="home"), year)[8] == [100, 50, 50, 20]
    with pytest.raises(fl.InputError, match="follow 'hom'"):
        drawn(grid(customer_class=["", "", "home", "hom"]), year)


def test_factors_stay_factors():
    factors = {"7": [0.5, 1, 1.2, 0], "8": [1.0] * 4, "9": [0.1] * 4}
    assert drawn(grid(), meters(factors))[7] == [200, 400, 480, 0]
    assert drawn(grid(profile=["", "9", "7", "7"]), meters(factors))[7] == [40] * 4
    assert drawn(grid(customer_class=["", "9", "7", "8"]), meters(factors))[7] == [40] * 4
    with pytest.warns(UserWarning, match=r"look like metered power.*normalise=True"):
        assert drawn(grid((1, 1, 1), customer_class="a"), meters({"a": KW[7]}))[9] == KW[7]


def test_small_meters_on_a_grid_without_filed_loads():
    small = {bus: [p / 1000 for p in kw] for bus, kw in KW.items()}
    assert drawn(grid((0, 0, 0)), meters(small)) == small


def test_power_that_loads_name_or_share():
    net = grid(profile=["", "M1", "M2", "M3"])
    for unit in ("", " (kW)"):
        assert drawn(net, meters({f"M{b - 6}{unit}": kw for b, kw in KW.items()})) == KW
    assert drawn(grid(), meters({"Feeder (kW)": [1100, 550, 0, 11]}))[8] == [100, 50, 0, 1]
    with pytest.raises(fl.InputError, match=r"not their total.*normalise=True"):
        drawn(grid(customer_class="home"), meters({"home (kW)": [1, 2, 3, 2]}))
    with pytest.raises(fl.InputError, match="name no bus or load"):
        fl.notebook.inputs(grid(), meters({"X (kW)": KW[7], "Y (kW)": KW[8]}))
    with pytest.raises(fl.InputError, match="same bus or load"):
        drawn(grid(), meters({"7": KW[7], "Mill Lane": KW[8]}))
