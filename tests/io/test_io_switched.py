"""A grid is read from each file that pandapower or MATPOWER saves, and written back as it came."""

import difflib
import sqlite3
import sys
from contextlib import closing
from copy import deepcopy

import pandapower as pp
import pandas as pd
import pytest
from cases import grids
from test_io_matpower import CASES, SMALL

import feeder_lib as fl
from feeder_lib import io


def to_excel(net, file):
    """As `pandapower.to_excel`, which asks for a writer that is not among our dependencies."""
    tables = pp.io_utils.to_dict_of_dfs(net, include_results=True, include_empty_tables=False)
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name)


FORMS = {
    ".json": (pp.to_json, pp.from_json),
    ".xlsx": (to_excel, pp.from_excel),
    ".db": (pp.to_sqlite, pp.from_sqlite),
}


@pytest.fixture(scope="module")
def own():
    net = grids.standby_transformer()
    net.f_hz, net.bus["min_vm_pu"] = 60.0, 0.9
    net.bus["geo"] = [f'{{"coordinates": [{i}, 2.5], "type": "Point"}}' for i in range(8)]
    pp.set_user_pf_options(net, trafo_model="pi")
    return net


@pytest.mark.parametrize("suffix", FORMS)
def test_pandapowers_files(own, suffix, tmp_path):
    save, load = FORMS[suffix]
    save(own, file := str(tmp_path / f"ring{suffix}"))
    net, expected = fl.read_network(file), fl.read_network(own)
    for kind, table in expected.tables().items():
        pd.testing.assert_frame_equal(net.tables()[kind], table)
    best = ["line_3", "trafo_0"]
    written = io.write_switched(net, best, tmp_path / "new v1.2")
    assert written.name == f"new v1.2{suffix}"
    before = load(file)
    before.switch.loc[[7, 11], "closed"] = False, True
    for after in (load(str(written)), fl.to_pandapower(net, best)):
        assert pp.toolbox.nets_equal(before, after)
    with pytest.raises(fl.InputError, match="exists already"):
        io.write_switched(net, best, written)


@pytest.mark.parametrize("suffix", [".xlsx", ".db"])
def test_profiles_in_a_workbook_or_database(own, suffix, tmp_path):
    net = deepcopy(own)
    net.load["profile"] = "H0"
    times = ["13.01.2016 00:00", "13.01.2016 00:15"]
    net["profiles"] = {"load": pd.DataFrame({"time": times, "H0_pload": 0.5, "H0_qload": 0.25})}
    FORMS[suffix][0](net, file := str(tmp_path / f"ring{suffix}"))
    ours, theirs = (
        fl.power_flow_series(fl.read_network(each), fl.read_profiles(each)) for each in (file, net)
    )
    assert ours.loss_kw.tolist() == pytest.approx(theirs.loss_kw.tolist())


def test_a_file_is_written_without_pandapower(own, tmp_path, monkeypatch):
    pp.to_json(own, file := str(tmp_path / "ring.json"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    written = io.write_switched(fl.read_network(file), ["line_2", "trafo_0"], tmp_path / "new")
    assert fl.read_network(written).open_switches == {"line_2", "trafo_0"}


def test_an_object_becomes_json_and_a_network_without_a_file_a_workbook(own, tmp_path):
    for source, state, name in (
        (own, {"line_2", "trafo_0"}, "a.json"),
        (fl.Network(**fl.read_network("baranwu33").tables()), {7}, "a.xlsx"),
    ):
        written = io.write_switched(fl.read_network(source), state, tmp_path / "a")
        assert (written.name, fl.read_network(written).open_switches) == (name, state)


def test_another_database_is_refused(tmp_path):
    with closing(sqlite3.connect(file := tmp_path / "meters.db")) as database:
        database.execute("CREATE TABLE readings (kw)")
    with pytest.raises(fl.InputError, match=r"meters\.db is no pandapower net"):
        fl.read_network(file)
    file.write_bytes(file.read_bytes()[:150])
    with pytest.raises(fl.InputError, match=r"meters\.db is not as pandapower saves"):
        fl.read_network(file)


@pytest.mark.parametrize(
    ("codec", "end"), [("cp1252", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r")]
)
def test_a_case_file_changes_in_its_statuses_alone(tmp_path, codec, end):
    text = (CASES / "case33bw.m").read_text().replace("mpc.branch = [", "mpc.branch = [ % Süd; ]\n")
    (file := tmp_path / "case.m").write_bytes(text.replace("\n", end).encode(codec))
    best = {7, 9, 14, 32, 37}
    written = io.write_switched(fl.read_network(file), best, tmp_path / "new")
    assert fl.read_network(written).open_switches == best
    pairs = zip(file.read_bytes(), written.read_bytes(), strict=True)
    assert sorted(bytes(pair) for pair in pairs if pair[0] != pair[1]) == [b"01"] * 4 + [b"10"] * 4


def test_statuses_that_a_statement_sets_are_set_by_another(tmp_path):
    text = SMALL + "grid.branch(:, 11) = [1; 1; 1; 0];\nend % of the case\n"
    (file := tmp_path / "small.m").write_text(text)
    written = io.write_switched(fl.read_network(file), [1], tmp_path / "new")
    assert fl.read_network(written).open_switches == {1}
    changes = difflib.ndiff(text.splitlines(), written.read_text().splitlines())
    assert [line for line in changes if line[0] != " " and "grid" in line] == [
        "+ grid.branch(1, 11) = 0;",
        "+ grid.branch(4, 11) = 1;",
    ]
