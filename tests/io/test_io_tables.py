"""Networks as people save them read like clean ones, and every fault is named."""

import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from openpyxl import Workbook

import feeder_lib as fl
from feeder_lib import io
from feeder_lib.io import size_limits

pytestmark = pytest.mark.filterwarnings("error")

BUSES = """bus,source,base_kv,p_kw,q_kvar,customer_class
1,1,12.66,0,0,
2,0,12.66,1200.5,60,Bäckerei
3,0,12.66,90,40.25,home
"""
BRANCHES = """branch,from_bus,to_bus,r_ohm,x_ohm,closed
1,1,2,0.0922,0.047,1
2,2,3,0.493,1.251,1
3,1,3,2,2,0
"""


@pytest.fixture
def read(tmp_path):
    def read(buses=BUSES, branches=BRANCHES, loads=None, **options):
        for kind, text in {"buses": buses, "branches": branches, "loads": loads}.items():
            if text is not None:
                content = text.encode() if isinstance(text, str) else text
                (tmp_path / f"{kind}.csv").write_bytes(content)
        return io.read_network(tmp_path, **options)

    return read


def assert_clean(net):
    assert net.buses.to_dict("list") == {
        "bus": [1, 2, 3],
        "source": [1, 0, 0],
        "base_kv": [12.66] * 3,
        "p_kw": [0, 1200.5, 90],
        "q_kvar": [0, 60, 40.25],
        "customer_class": ["", "Bäckerei", "home"],
    }
    assert net.branches.to_dict("list") == {
        "branch": [1, 2, 3],
        "from_bus": [1, 2, 1],
        "to_bus": [2, 3, 3],
        "r_ohm": [0.0922, 0.493, 2],
        "x_ohm": [0.047, 1.251, 2],
        "closed": [1, 1, 0],
    }


def german(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(change):
    return lambda text: "\n".join(map(change, text.splitlines()))


SAVED_AS = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "accents apart": lambda text: text.replace("ä", "a\u0308"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": german,
    "thousands": lambda text: german(text).replace("1200", "1.200"),
    "thousands by spaces": lambda text: german(text).replace("1200", "1\xa0200"),
    "thousands quoted": lambda text: text.replace("1200.5", '"1,200.5"'),
    "declared delimiter": lambda text: "sep=;\n" + german(text),
    "titles": lambda text: "Feeder 7, north, 2024\nby me, today\n\n" + german(text),
    "empty rows": lambda text: text.replace("\n", "\n,,,,,\n\n"),
    "empty columns": each_line(lambda line: f",{line},,"),
    "padding": lambda text: text.replace(",", " , "),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "capitals": lambda text: text.replace(h := text.split("\n")[0], h.upper().replace("_", " ")),
    "ids as floats": lambda text: text.replace("\n2,", "\n2.0,"),
    "header repeated": lambda text: text.replace("\n3,", "\n" + text.split("\n")[0] + "\n3,"),
    "remarks": lambda text: text.replace("\n3,", "\n# checked, twice\n3,") + "\nSource: our GIS\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, form):
    net = read(SAVED_AS[form](BUSES), SAVED_AS[form](BRANCHES))
    assert_clean(net)
    assert net.assumptions == ()


def test_other_headings_units_and_words(read):
    buses = "Node,Slack,Un,P,Q,Class\n,,[V],MW,Mvar,\n1,yes,12660,0,0,\n"
    buses += "2,,12660,1.2005,0.06,Bäckerei\n3,,12660,0.09,0.04025,home\nTotal,,,1.2905,,\n"
    head = "Line No.,From,To,R (Ω),X [mΩ],"
    rows = ["1,1,2,0.0922,47,", "2,2,3,0.493,1251,", "3,1,3,2,2000,"]
    for title, words in [
        ("Status", "Closed closed OPEN"),
        ("closed", "TRUE yes No"),
        ("Normally open", "no no yes"),
        ("Tie", "- - x"),
        ("open", "NC NC NO"),
    ]:
        lines = [row + word for row, word in zip(rows, words.split(), strict=True)]
        assert_clean(read(buses, "\n".join([head + title, *lines])))


def test_a_customer_called_total_is_kept(read):
    loads = "bus,p_kw,q_kvar,profile\n1,5,1,\n2,7,1,\nTotal,300,90,\n"
    net = read(BUSES.replace("\n3,", "\nTotal,"), BRANCHES.replace(",3,", ",Total,"), loads)
    assert net.tables()["loads"]["p_kw"].tolist() == [5, 7, 300]


def test_ohms_per_km_and_power_factors(read):
    net = read(
        "bus,source,kV,Load (kVA),pf\n1,1,11,,\n2,0,11,500,0.8\n",
        "id,from,to,R (ohm/km),X (ohm/km),Length (m),closed\n1,1,2,0.4,0.3,2500,1\n",
    )
    assert net.loads[["p_kw", "q_kvar"]].to_numpy().tolist() == [pytest.approx([400, 300])]
    assert net.branches.loc[0, ["r_ohm", "x_ohm", "length_km"]].tolist() == [1.0, 0.75, 2.5]


def test_leading_zeros_are_part_of_an_id(read):
    net = read(BUSES.replace("\n3,", "\n007,"), BRANCHES.replace(",3,", ",007,"))
    assert net.buses["bus"].tolist() == ["1", "2", "007"]
    with pytest.raises(fl.InputError, match="007 is not 7"):
        read(BUSES.replace("\n3,", "\n007,"), BRANCHES.replace(",3,", ",7,"))


def test_code_pages(read):
    with pytest.warns(UserWarning, match="Windows-1252, as in 'Bäckerei'"):
        assert_clean(read(BUSES.encode("cp1252")))
    cyrillic = BUSES.replace("Bäckerei", "Пекарня").encode("cp1251")
    with pytest.raises(fl.InputError, match=r"buses.csv, row 3.*encoding="):
        read(cyrillic)
    net = read(cyrillic, BRANCHES.replace("\n3,", "\nСвязь,"), encoding="cp1251")
    assert (net.buses["customer_class"][1], net.open_switches) == ("Пекарня", {"Связь"})
    with pytest.raises(fl.InputError, match="not UTF-8"):
        read(BUSES.encode().replace(b"home", b"h\xf6me"))


def test_an_ambiguous_number_needs_the_decimal_mark(read):
    buses = "bus;source;base_kv;p_kw\n1;1;11;0\n2;0;11;1.200\n3;0;11;500\n"
    with pytest.raises(fl.InputError, match=r"row 3 \('1.200'\).*decimal="):
        read(buses)
    assert read(buses, german(BRANCHES), decimal=",").buses["p_kw"][1] == 1200
    assert read(buses, decimal=".").buses["p_kw"][1] == 1.2
    with pytest.raises(fl.InputError, match=r"r_ohm '0\.0922'"):
        read(buses, decimal=",")


def test_all_faults_come_at_once_with_sheet_row_and_id(tmp_path):
    book = Workbook()
    sheets = {
        "Buses": ["Our feeder", "", *BUSES.replace("90", "lots").split(), "2,0,12.66", "9,0,12.66"],
        "Lines": [*BRANCHES.replace("2,2,0", "-2,2,1").split(), "4,3,77,1,1,0"],
    }
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line.split(","))
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(fl.InputError) as caught:
        io.read_network(tmp_path / "grid.xlsx")
    for fault in (
        "4 faults",
        "sheet Buses, row 6 (bus 3, p_kw 'lots'): p_kw must be a finite number",
        "sheet Buses, row 5 (bus 2), row 7 (bus 2): duplicate id",
        "sheet Lines, row 4 (branch 3, r_ohm '-2.0'): r_ohm cannot be negative",
        "sheet Lines, row 5 (branch 4, to_bus '77'): unknown bus",
    ):
        assert fault in str(caught.value)


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        (BUSES.replace("1200.5", "1200,5"), "row 3: more cells than the header"),
        (BUSES.replace("Bäckerei", '"Bäckerei'), "row 3: a quotation mark"),
        (BUSES.replace("p_kw", "P (hp)"), r"unit of 'P \(hp\)'"),
        (BUSES.replace("q_kvar", "P_KW"), "both stand for p_kw"),
        (BUSES.replace("12.66", "12660"), "Check its unit"),
        (BUSES.replace("90", "#REF!"), "'#REF!'"),
        (b"\xd0\xcf\x11\xe0 and so on", r"old \(.xls\)"),
        ("", "has no rows"),
    ],
)
def test_a_broken_table_is_refused_beside_the_faults_of_the_others(read, buses, message):
    with pytest.raises(fl.InputError, match=message) as caught:
        read(buses, BRANCHES.replace("0.493", "-1"))
    assert "r_ohm cannot be negative" in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p_kw", "P", "names no unit and is taken as kW"),
        ("q_kvar", "q_kvarr", "If it means q_kvar"),
        ("p_kw,q_kvar", "a,b", "has no load"),
        (",40.25,home\n", "", "Check that the file is whole"),
        ("1200.5", "1200500", r"in kW \(not W\)"),
        ("1200.5,60,Bäckerei\n3,0,12.66,90,40.25", "1.2,0,\n3,0,12.66,0.09,0", r"\(not MW\)"),
    ],
)
def test_a_doubt_warns_and_is_listed(read, old, new, message):
    with pytest.warns(UserWarning, match=message) as caught:
        net = read(BUSES.replace(old, new))
    assert net.assumptions == (str(caught[0].message),)


@pytest.mark.parametrize(("column", "value"), [("i_max_a", 0.3), ("length_km", 850)])
def test_likely_unit_errors_in_branches(read, column, value):
    branches = each_line(lambda line: f"{line},{column if 'branch' in line else value}")(BRANCHES)
    with pytest.warns(UserWarning, match=f"Likely unit slip.*{column}"):
        read(branches=branches)


def test_a_formula_without_a_value_is_not_an_empty_cell(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "grid.xlsx") as book:
        for kind, table in read().tables().items():
            table.map(lambda cell: "=45*2" if cell == 90 else cell).to_excel(
                book, sheet_name=kind, index=False
            )
    with pytest.raises(fl.InputError, match=r"p_kw '=45\*2'"):
        io.read_network(tmp_path / "grid.xlsx")


def test_an_archive_reads_like_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "upload.zip", "w") as archive:
        archive.writestr("grid/Buses.CSV", BUSES)
        archive.writestr("grid/branches.csv", BRANCHES)
        archive.writestr("__MACOSX/grid/._branches.csv", b"\0\5")
    assert_clean(io.read_network(tmp_path / "upload.zip"))


def test_bundled_names_and_input_files(tmp_path, monkeypatch):
    for name in io.bundled_networks():
        assert io.read_network(name).assumptions == ()
    net = io.read_network("study33")
    assert io.read_network(net) is net
    assert io.input_files("network", net) == []
    monkeypatch.chdir(tmp_path)
    Path("study33").mkdir()  # an empty folder does not hide the name
    for file in io.input_files("network", "study33"):
        shutil.copy(file, ".")
    shutil.copy(*io.input_files("profiles", "study33"), "profiles.csv")
    assert [f.name for f in io.input_files("network", ".")] == ["branches.csv", "buses.csv"]
    assert io.input_files("profiles", ".") == [Path("profiles.csv")]
    assert (io.read_network(".").name, len(io.read_profiles("."))) == (tmp_path.name, 8736)
    for wrong in ("study34", "", None, 7, "a\0b"):
        with pytest.raises(fl.InputError, match="baranwu33, civanlar16"):
            io.read_network(wrong)


def test_limits_are_far_above_real_use_and_hold(read, tmp_path, monkeypatch):
    assert size_limits.NETWORK_ROWS >= 100_000 and size_limits.STEPS >= 10 * 366 * 96
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 30_000_000)
    with pytest.raises(fl.InputError, match="30,000,000 bytes once unpacked"):
        io.read_network(tmp_path / "bomb.xlsx")
    with pytest.raises(fl.InputError, match="more rows than the limit of 1,000,000"):
        read(BUSES + "4\n" * 1_001_000)
    with pytest.raises(fl.InputError, match="20,001 columns"):
        read("a," * 20_000)
    monkeypatch.setattr(size_limits, "FILE_BYTES", 100)
    with pytest.raises(fl.InputError, match="the limit is 100"):
        read()
