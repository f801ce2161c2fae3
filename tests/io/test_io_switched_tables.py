"""A new state goes back into the user's own tables."""

import shutil
from zipfile import ZipFile

import pytest
from openpyxl import Workbook, load_workbook

import feeder_lib as fl

BUSES = "Bus;Source;kV;P (MW);Q (Mvar)\r\nA;1;11;0;0\r\nB;0;11;0,5;0,1\r\nC;0;11;1,5;0,2\r\n"
BRANCHES = (
    "Cables of the north\r\n\r\nLine;From;To;;R (ohm);X (ohm);{};Owner\r\n"
    '1;A;B;;0,50;0,2;{};"Müller;\nSöhne"\r\n2;B;C;;0,50;0,2;{};007\r\n3;A;C;;0,30;0,2;{};x\r\n'
)


def folder(tmp_path, heading="Status", closed="closed", opened="open", codec="utf-8"):
    (own := tmp_path / "own").mkdir()
    (own / "Nodes.csv").write_bytes(BUSES.encode(codec))
    (own / "Lines.csv").write_bytes(BRANCHES.format(heading, closed, closed, opened).encode(codec))
    return own


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("words", [("Status", "closed", "open"), ("NOP", "", "x")])
def test_a_folder_changes_in_its_statuses_alone(tmp_path, codec, words):
    heading, closed, opened = words
    new = fl.write_switched(fl.read_network(folder(tmp_path, *words, codec)), [2], tmp_path / "new")
    assert (new / "Nodes.csv").read_bytes() == BUSES.encode(codec)
    expected = BRANCHES.format(heading, closed, opened, closed)
    assert (new / "Lines.csv").read_bytes() == expected.encode(codec)


def test_an_archive_stays_one_and_nothing_is_overwritten(tmp_path):
    net = fl.read_network(shutil.make_archive(tmp_path / "own", "zip", folder(tmp_path)))
    new = fl.write_switched(net, [2], tmp_path / "new")
    assert sorted(ZipFile(new).namelist()) == ["Lines.csv", "Nodes.csv"]
    assert fl.read_network(new).open_switches == {2}
    with pytest.raises(fl.InputError, match="exists already"):
        fl.write_switched(net, [1], new)


def test_a_workbook_keeps_its_other_sheets_and_gains_the_end_that_opens(tmp_path):
    book = Workbook()
    book.active.append(["Drawn by the north office"])
    rows = {
        "Buses": [["bus", "source", "base_kv", "p_kw", "q_kvar"]]
        + [[bus, int(bus == "A"), 11, 500, 100] for bus in "ABC"],
        "Cables": [
            ["branch", "from", "to", "r_ohm", "x_ohm", "State", "switch_from", "switch_to"],
            [1, "A", "B", 1, 1, "on"],
            [2, "B", "C", 1, 1, "on", "S1", "S2"],
            [3, "A", "C", 1, 1, "off"],
        ],
    }
    for title, table in rows.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(tmp_path / "own.xlsx")
    net = fl.read_network(tmp_path / "own.xlsx")
    new = load_workbook(fl.write_switched(net, [2], tmp_path / "new"))
    assert new.sheetnames == book.sheetnames
    assert [cell.value for cell in new["Cables"]["F"]] == ["State", "on", "off", "on"]
    end = net.branches["open_end"][1]
    assert [cell.value for cell in new["Cables"]["I"]] == ["open_end", None, end, None]


@pytest.mark.parametrize("change", ["the network", "the file", "no file"])
def test_after_a_change_the_tables_are_written_anew(tmp_path, change):
    net = fl.read_network(own := folder(tmp_path))
    if change == "the network":
        net = net.replace(buses=net.buses.assign(p_kw=700.0))
    elif change == "the file":
        (own / "Nodes.csv").write_text(BUSES.replace("1,5", "2,5"))
    else:
        shutil.rmtree(own)
    again = fl.read_network(fl.write_switched(net, [2], tmp_path / "new"))
    assert fl.power_flow(again).loss_kw == fl.power_flow(net, [2]).loss_kw
    assert again.branches["Owner"].tolist() == net.branches["Owner"].tolist()
