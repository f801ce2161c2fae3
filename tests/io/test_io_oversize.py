"""What is past a size limit is refused by counting, before anything parses it."""

import re
from io import BytesIO
from zipfile import ZipFile

import pytest
from openpyxl import Workbook
from openpyxl.xml.constants import SHARED_STRINGS
from openpyxl.xml.constants import SHEET_MAIN_NS as MAIN

import feeder_lib as fl
from feeder_lib.io import size_limits
from feeder_lib.io.tables import measuring, sheets


@pytest.fixture
def unparsed(monkeypatch):
    for name, limit in {
        "CELLS": 50_000,
        "ROW_BYTES": 200_000,
        "TEXTS": 500,
        "ENTRIES": 500,
    }.items():
        monkeypatch.setattr(size_limits, name, limit)
    monkeypatch.setattr(measuring, "_PIECE", 4099)  # so that rows straddle the pieces
    for name in ("decode", "_collect"):
        monkeypatch.setattr(sheets, name, lambda *_: pytest.fail("parsed"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("piece", "times", "unit"),
    [
        ("ab;", 20_000, "columns"),
        ('"a\nb",', 20_000, "columns"),
        ("x", 300_000, "bytes or more in one row"),
        ("1,2,3\r", 20_000, "cells"),
        ("\r\n", 6_000, "cells"),
    ],
)
def test_text(unparsed, tmp_path, encoding, piece, times, unit):
    (tmp_path / "p.csv").write_bytes((piece * times).encode(encoding))
    with ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.write(tmp_path / "p.csv", "p.csv")
    for name in ("p.csv", "p.zip"):
        with pytest.raises(fl.InputError, match=f"is too large: [0-9,]+ {unit}"):
            fl.read_profiles(tmp_path / name)


FAR = '<row><c r="XFD1"><v>1</v></c></row>'


@pytest.mark.parametrize(
    ("part", "tag", "piece", "times", "message"),
    [
        ("sheet1", "<sheetData>", "<row>" + "<c/>" * 17_000 + "</row>", 1, "17,000 columns"),
        ("sheet1", "<sheetData>", FAR, 4, "sheet a is too large: .* cells"),
        ("sheet", "<sheetData>", FAR, 2, "xlsx is too large: .* cells"),
        ("sheet1", "<sheetData>", '<row r="2000000000"/>', 1, "cells"),
        ("sheet1", "</sheetData>", "<mergeCell/>", 2000, "entries"),
        ("styles", "</fonts>", "<xf/>", 600, "entries"),
        ("workbook.xml", "<sheets>", "<sheet/>", 600, "entries"),
    ],
    ids=range(7),
)
def test_workbooks(unparsed, tmp_path, part, tag, piece, times, message):
    book, plain = Workbook(), BytesIO()
    book.active.title = "a"
    for sheet in (book.active, book.create_sheet("b")):
        sheet.append([1])
    book.save(plain)
    with ZipFile(plain) as old, ZipFile(tmp_path / "p.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            new.writestr(name, xml.replace(tag, tag + piece * times) if part in name else xml)
    with pytest.raises(fl.InputError, match=message):
        fl.read_profiles(tmp_path / "p.xlsx")


def test_shared_texts(unparsed):
    measuring.measure_texts(BytesIO(b"<sst>" + b"<si><t>ab</t></si>" * 500 + b"</sst>"), "book")
    for xml in (b"<x:sst>" + b"<x:si/>" * 501, b"<sst><si><t>" + b"x" * 300_000):
        with pytest.raises(fl.InputError, match="too large"):
            measuring.measure_texts(BytesIO(xml), "book")


def test_a_workbook_with_shared_texts_as_excel_saves_it(tmp_path, monkeypatch):
    book, plain = Workbook(), BytesIO()
    book.save(plain)
    rows = '<row><c t="s"><v>1</v></c><c t="s"><v>0</v></c></row>' + "".join(
        f"<row><c><v>{hour}</v></c><c><v>0.5</v></c></row>" for hour in range(24)
    )
    data = f"<sheetData>{rows}</sheetData>"
    entry = f'<Override PartName="/xl/texts.xml" ContentType="{SHARED_STRINGS}"/>'
    parts = {
        "xl/texts.xml": f'<sst xmlns="{MAIN}"><si><t>home</t></si><si><t>hour</t></si></sst>',
        "xl/worksheets/sheet1.xml": f'<worksheet xmlns="{MAIN}">{data}</worksheet>',
    }
    with ZipFile(plain) as old, ZipFile(tmp_path / "p.xlsx", "w") as new:
        for name, xml in ({n: old.read(n).decode() for n in old.namelist()} | parts).items():
            new.writestr(name, re.sub("(<Types[^>]*>)", rf"\1{entry}", xml))
    assert fl.read_profiles(tmp_path / "p.xlsx").table["home"].tolist() == [0.5] * 24
    for limit, unit in (("TEXTS", "different texts"), ("MEMBERS", "files")):
        monkeypatch.setattr(size_limits, limit, 1)
        with pytest.raises(fl.InputError, match=f"too large: .* {unit}"):
            fl.read_profiles(tmp_path / "p.xlsx")


def test_what_only_looks_large_passes(unparsed):
    for text in (
        'a,"' + "," * 20_000 + '"\n1,2\n',
        'a,12" pipe\n' * 9_000,
        "a" + " " * 30_000 + "b\n",
    ):
        measuring.measure_text(BytesIO(text.encode()), "file", 9_000)
    with pytest.raises(fl.InputError, match="more rows"):
        measuring.measure_text(BytesIO(b"a,b\n" * 9_001), "file", 9_000)
