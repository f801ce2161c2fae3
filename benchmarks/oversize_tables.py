"""How long it takes to refuse tables past the size limits, with 2 GB of address space.

python benchmarks/oversize_tables.py [SHAPE ...]
"""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from io import BytesIO
from itertools import chain, repeat
from pathlib import Path
from random import Random
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook
from openpyxl.xml.constants import SHARED_STRINGS

MAIN = b'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
SHEET = "xl/worksheets/sheet1.xml"
READ = """
import sys, time, feeder_lib as fl
read, start = getattr(fl, sys.argv[1]), time.process_time()
try:
    read(sys.argv[2])
except fl.InputError as error:
    print(f"{time.process_time() - start:5.1f} s  {str(error).splitlines()[-1][:90]}")
"""


def text(piece: bytes, megabytes: int, head: bytes = b"time,a\n") -> Callable[[Path], Path]:
    def write(folder: Path) -> Path:
        with (folder / "profiles.csv").open("wb") as file:
            file.writelines(chain([head], repeat(piece * (10**6 // len(piece)), megabytes)))
        return folder / "profiles.csv"

    return write


def workbook(
    part: str, pieces: Iterable[bytes], titles: Iterable[str] = ("buses", "branches")
) -> Callable[[Path], Path]:
    """A workbook with one part replaced, and enough ballast to pass the check of its packing."""

    def write(folder: Path) -> Path:
        book, plain = Workbook(), BytesIO()
        book.remove(book.active)
        for title in titles:
            book.create_sheet(title).append(["bus"])
        book.save(plain)
        with ZipFile(plain) as old, ZipFile(folder / "t.xlsx", "w", ZIP_DEFLATED, True, 1) as new:
            new.writestr("ballast", Random(0).randbytes(3_000_000))
            content = list(pieces)
            for name in {*old.namelist(), part} - {"*"}:
                with new.open(name, "w") as member:
                    replaced = name == part or (part == "*" and "worksheets/" in name)
                    member.writelines(content if replaced else [_declared(old.read(name), part)])
        return folder / "t.xlsx"

    return write


def _declared(xml: bytes, part: str) -> bytes:
    """The list of a workbook's parts, with the shared strings if those are to be added."""
    if "sharedStrings" not in part or b"sharedStrings" in xml:
        return xml
    entry = f'<Override PartName="/{part}" ContentType="{SHARED_STRINGS}"/></Types>'
    return xml.replace(b"</Types>", entry.encode())


def rows(piece: bytes, times: int, head: bytes = b"") -> list[bytes]:
    return [
        b"<worksheet %b><sheetData>" % MAIN,
        head,
        *[piece] * times,
        b"</sheetData></worksheet>",
    ]


ONE, FAR = b"<c><v>1</v></c>", b'<row><c r="XFD1"><v>1</v></c></row>'
SHAPES = {
    "wide_line": text(b"ab,", 450, b""),
    "wide_utf16": text("ab;".encode("utf-16-le"), 450, b"\xff\xfe"),
    "wide_quoted": text(b'"a\nb",', 450),
    "one_cell": text(b"x", 450),
    "many_cells": text(b"12345678," * 9999 + b"1\n", 490),
    "many_rows": text(b"1,2\n", 450),
    "empty_rows": text(b"\r\n", 450),
    "wide_row.xlsx": workbook(SHEET, rows(ONE * 10**5, 300, b"<row>")),
    "many_rows.xlsx": workbook(SHEET, rows(b"<row>%b</row>" % (ONE * 6) * 10**4, 400)),
    "many_cells.xlsx": workbook(SHEET, rows(b"<row>%b</row>" % (b"<c/>" * 10**4), 10**4)),
    "far_cells.xlsx": workbook(SHEET, rows(FAR * 1000, 100)),
    "far_row.xlsx": workbook(SHEET, rows(b'<row r="2000000000">%b</row>' % ONE, 1)),
    "many_sheets.xlsx": workbook("*", rows(FAR * 1000, 2), [f"s{i}" for i in range(500)]),
    "texts.xlsx": workbook(
        "xl/sharedStrings.xml", [b"<sst %b>" % MAIN, *[b"<si><t>ab</t></si>" * 10**5] * 250]
    ),
    "long_text.xlsx": workbook(
        "xl/sharedStrings.xml", [b"<sst %b><si><t>" % MAIN, *[b"x" * 10**6] * 450]
    ),
    "styles.xlsx": workbook("xl/styles.xml", [b"<styleSheet><cellXfs>", *[b"<xf/>" * 10**5] * 900]),
}


def cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))


if __name__ == "__main__":
    for shape in sys.argv[1:] or SHAPES:
        with tempfile.TemporaryDirectory() as scratch:
            path = SHAPES[shape](Path(scratch))
            of_network = shape.endswith(".xlsx") and shape != "many_sheets.xlsx"
            command = [
                sys.executable,
                "-c",
                READ,
                f"read_{'network' if of_network else 'profiles'}",
            ]
            print(f"{shape:18}", end="", flush=True)
            subprocess.run([*command, path], preexec_fn=cap, check=True)
