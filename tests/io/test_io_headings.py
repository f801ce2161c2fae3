"""Headings with a qualifier, the option `columns`, and other names for tables and ids."""

from pathlib import Path

import pandas as pd
import pytest

import feeder_lib as fl
from feeder_lib.cli import main
from feeder_lib.io.tables.headings import meaning
from feeder_lib.network.columns import COLUMNS

pytestmark = pytest.mark.filterwarnings("error")
PEAK = Path(__file__).parent / "cases" / "peak_heading"


@pytest.fixture
def read(tmp_path):
    """The case, with some columns dropped (None) and others added."""

    def read(buses=None, branches=None, names=("buses", "branches"), **options):
        for kind, name, changes in zip(
            ("buses", "branches"), names, (buses, branches), strict=True
        ):
            table = pd.read_csv(PEAK / f"{kind}.csv").assign(**changes or {})
            table.dropna(axis=1, how="all").to_csv(tmp_path / f"{name}.csv", index=False)
        return fl.read_network(tmp_path, **options)

    return read


def test_the_case():
    net = fl.read_network(PEAK)
    assert net.loads[["p_kw", "q_kvar"]].sum().tolist() == [1050, 320]
    assert net.branches["i_max_a"].tolist() == [50, 200, 200]
    assert "'Summer rating (A)' as i_max_a" in " ".join(net.assumptions)


@pytest.mark.parametrize(
    ("kind", "column", "factor", "titles"),
    [
        ("buses", "p_kw", 1, "Max demand (kW);Peak kW;MD (kW);PeakLoadkW;kW peak;Load [kW] 2024"),
        ("buses", "p_kw", 1e3, "Winter peak, MW;peak_load_mw;Maximum demand in MW"),
        ("buses", "q_kvar", 1, "Peak kVAr;MD (kvar);Reactive demand [kVAR]"),
        ("buses", "s_kva", 1e3, "Max demand (MVA)"),
        ("buses", "q_cap_kvar", 1, "Capacitor bank (kvar)"),
        ("buses", "base_kv", 1, "Nominal system voltage (kV)"),
        ("buses", "v_min_pu", 1, "Vmin (pu);Minimum voltage (p.u.);min_vm_pu"),
        ("buses", "v_max_pu", 0.01, "Upper voltage limit (%)"),
        ("buses", "va_degree", 1, "Source angle (deg)"),
        ("branches", "i_max_a", 1, "Thermal rating (A);Max. rated amps;Rating (A, summer)"),
        ("branches", "i_max_a", 1e3, "Current limit [kA]"),
        ("branches", "switch_i_max_a", 1, "Switch rating (A)"),
        ("branches", "max_loading_percent", 1, "Max loading (%);Loading limit [%]"),
        ("branches", "shift_degree", 1, "Phase shift (deg)"),
        ("branches", "r_ohm_per_km", 1, "AC resistance (Ω/km);R1 (ohm per km)"),
        ("branches", "length_km", 1e-3, "Cable length (m)"),
        ("branches", "branch", 1, "Cable ID;Section no.;Circuit"),
        ("branches", "from_bus", 1, "From substation;From bus ID;Start node"),
        ("branches", "closed", -1, "NOP;Normally open point;N.O.P."),
    ],
)
def test_a_heading_is_known_by_its_unit_and_noun(kind, column, factor, titles):
    for title in titles.split(";"):
        found = meaning(kind, title)
        assert found and (found.column, found.factor) == (column, factor), title


def test_what_only_looks_like_a_load_or_a_rating_is_not_taken_for_one():
    for title in ("PV peak (kW)", "Load per customer (kW)", "Peak losses (kW)", "Demand (kWh)"):
        assert meaning("buses", title) is None, title
    for title in ("Fault rating (kA)", "Peak current (A)", "Fuse rating (A)", "R0 (ohm)"):
        assert meaning("branches", title) is None, title


WINTER = {"Winter rating (kA)": [0.06, 0.3, 0.3]}


@pytest.mark.parametrize(
    "columns",
    [
        {"i_max_a": "Winter rating (kA)"},
        {"winter rating [ka]": "i_max_a"},
        {"branches": {"i_max_a": "Winter rating (kA)"}},
        {"Cables": {"Winter rating (kA)": "i_max_a"}},
        {"branches.i_max_a": "Winter rating (kA)"},
        {"Summer rating (A)": None},
    ],
)
def test_two_candidates_stop_until_one_is_chosen(read, columns):
    with pytest.raises(fl.InputError, match=r"'Summer rating \(A\)' and 'Winter.*columns="):
        read(branches=WINTER)
    net = read(branches=WINTER, columns=columns)
    assert net.branches["i_max_a"].tolist() == [60, 300, 300]
    assert net.branches["Summer rating (A)"].tolist() == [50, 200, 200]


def test_the_choice_is_a_flag_and_a_line_of_a_study(read, tmp_path, capsys):
    read(branches=WINTER, columns={"Summer rating (A)": None})
    words = ["report", "--list", "--only", "02", "--network", str(tmp_path)]
    assert main(words) == 2
    assert "--columns" in capsys.readouterr().err
    assert main([*words, "--columns", "i_max_a=Winter rating (kA), p_kw=Peak load (kW)"]) == 0
    (tmp_path / "s.yaml").write_text("columns:\n  Winter rating (kA): i_max_a\n")
    assert main([*words, str(tmp_path / "s.yaml")]) == 0


@pytest.mark.parametrize(
    ("kind", "old", "new", "column"),
    [
        ("buses", "Peak load (kW)", "Last (kW)", "p_kw"),
        ("buses", "Peak load (kvar)", "January (kvar)", "q_kvar"),
        ("branches", "Summer rating (A)", "Strom (A)", "i_max_a"),
    ],
)
def test_power_or_current_is_never_lost_in_silence(read, kind, old, new, column):
    changes = {kind: {old: None, new: [0, 70, 80]}}
    with pytest.raises(fl.InputError, match=rf"{new[:4]}.* would go unused.*columns="):
        read(**changes)
    assert read(**changes, columns={column: new}).tables()[kind][column].tolist()[1:] == [70, 80]
    if column != "p_kw":
        assert column not in read(**changes, columns={column: None}).tables()[kind]


def test_a_named_heading_displaces_the_usual_one(read, tmp_path):
    net = read({"p_kw": [0, 1, 2]}, columns={"p_kw": "Peak load (kW)"})
    assert net.buses[["p_kw", "p_kw_own"]].sum().tolist() == [1050, 3]
    with pytest.warns(UserWarning, match="'Peak load .kW.' is not used"):
        assert read({"Load (kW)": [0, 400, 400]}).loads["p_kw"].sum() == 800
    for columns, message in [
        ({"p_kw": "Peek"}, "fits no table.*Peak load"),
        ({"p_kw": "Peak load (kvar)"}, "cannot be converted"),
        ({"rows": {}}, "names a table"),
        (["p_kw"], "Give a dict"),
    ]:
        with pytest.raises(fl.InputError, match=message):
            read(columns=columns)


def test_a_rating_in_mva_becomes_amperes(read):
    net = read(branches={"Summer rating (A)": None, "Rating (MVA)": [1, 2, 4]})
    assert net.branches["i_max_a"].tolist() == pytest.approx([52.486, 104.973, 209.946], abs=1e-3)


@pytest.mark.parametrize("status", [{}, {"In service": 1}])
@pytest.mark.parametrize("marks", [["", "", "NOP"], ["No", "No", "Yes"], ["", "", "x"]])
def test_substations_cables_and_open_points(read, marks, status):
    buses = {"Bus": None, "Name": ["a", "b", "c"], "Substation ID": ["North", "Mill Lane", "Quay"]}
    ends = {"From": ["NORTH", "mill  lane", "north"], "To": ["MILL LANE", "Quay", "QUAY"]}
    cables = {"Branch": None, "Closed": None, "Cable ID": ["C1", "C2", "C3"], "NOP": marks}
    net = read(buses, cables | ends | status, names=("Substations", "Cables"))
    assert net.open_switches == {"C3"}
    assert net.branches["from_bus"].tolist() == ["North", "Mill Lane", "North"]
    assert "'NORTH' is 'North'" in " ".join(net.assumptions)


def test_names_that_differ_in_case_stay_apart_where_both_are_buses(read):
    ends = {"From": ["a", "ab", "a"], "To": ["ab", "AB", "AB"]}
    assert len(read({"Bus": ["a", "ab", "AB"]}, ends).buses) == 3
    with pytest.raises(fl.InputError, match="unknown bus"):
        read({"Bus": ["a", "ab", "AB"]}, ends | {"To": ["ab", "AB", "Ab"]})


def test_a_second_table_of_branches_is_not_dropped_unseen(read, tmp_path):
    (tmp_path / "Cables.csv").write_text("From,To\n1,2\n")
    with pytest.warns(UserWarning, match="Cables.csv is not read"):
        read(names=("buses", "Lines"))


def test_a_stored_column_of_the_users_own_keeps_no_meaning_under_a_name_of_the_format(
    read, tmp_path
):
    plain = read()
    own = {"max_loading_percent": [1, 2, 3], "switch_to": ["007", "b", ""], "open_first": 9}
    (tmp_path / "about.csv").write_text(
        "item,value\nformat,1\nnumber column,buses.v_min_pu\ntext column,branches.switch_to\n"
        "number column,branches.max_loading_percent\nnumber column,branches.open_first\n"
    )
    net = read({"v_min_pu": 95}, own)
    for stored in (net, fl.read_network(fl.write_network(net, tmp_path / "again.zip"))):
        pd.testing.assert_frame_equal(stored._branches[plain._branches.columns], plain._branches)
        assert stored.buses["v_min_pu_own"].tolist() == [95] * 3
        assert {name: stored.branches[f"{name}_own"].tolist() for name in own} == own | {
            "open_first": [9] * 3
        }


@pytest.mark.parametrize("name", ["net.xlsx", "net.zip"])
def test_limits_angles_and_switch_names_are_saved_and_explained(read, tmp_path, name):
    limits = {"max_loading_percent": 80, "i_max_from_a": 90, "switch_i_max_a": 630}
    others = {"shift_degree": [0, 0, 150], "switch_to": ["007", "", "=S"], "open_first": [0, 0, 1]}
    net = read({"v_min_pu": 0.95, "v_max_pu": 1.05, "va_degree": 30}, limits | others)
    again = fl.read_network(fl.write_network(net, tmp_path / name))
    for kind, table in net.tables().items():
        pd.testing.assert_frame_equal(again.tables()[kind], table)
    explained = pd.read_excel(fl.write_template(tmp_path / "template.xlsx"), "help")["column"]
    assert {*COLUMNS["buses"], *COLUMNS["branches"]} <= set(explained)
