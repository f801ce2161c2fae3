"""A sheet cut down to its table, and the numbers in it as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits
from feeder_lib.io.tables.sheets import Sheet
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key

NO_VALUE = frozenset(("", "-", "–", "—", "--", "na", "n/a", "n.a.", "nan", "null", "none", "<na>"))

_UNIT = re.compile(
    r"[kmu]?(wh?|varh?|va|v|a|ohms?|s)(perkm)?|k?m|pu|percent|h|hours?|min|(1?per)(km)?(year|yr|a)|"
)
_PLAIN = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[iI]nf")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}([ '’\xa0\u2009\u202f][0-9]{3})+([.,][0-9]*)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{2})*(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}


def squash(title: object) -> str:
    """A heading without case, spacing and punctuation: "R [Ω/km]" is "rohmperkm"."""
    text = unicodedata.normalize("NFKC", str(title)).casefold()
    for sign, word in (("ω", "ohm"), ("μ", "u"), ("/", "per"), ("%", "percent"), ("#", "no")):
        text = text.replace(sign, word)
    return re.sub(r"[\W_]", "", text)


def is_unit_row(row: list[Any]) -> bool:
    """Whether a row holds only units, as under a header of two lines."""
    return all(isinstance(cell, str) and _UNIT.fullmatch(squash(cell)) for cell in row)


@dataclass
class Table:
    """Columns of cells under their headings. Faults gather here, to be reported together."""

    source: str
    titles: list[str]
    columns: list[Array]
    rows: Array  # the number of each row in its file
    delimiter: str = ""
    faults: list[str] = field(default_factory=list)
    cut_off: bool = False  # the last row alone lacks cells
    header: int = 0  # the number of the row of headings
    places: list[int] = field(default_factory=list)  # of each column in its file, from 0

    def report(self, wrong: Array, text: str, cells: Array | None = None) -> None:
        """Note one fault for all rows that share it."""
        places = [
            f"row {self.rows[i]}" + ("" if cells is None else f" ({str(cells[i])[:40]!r})")
            for i in np.flatnonzero(wrong)[:8]
        ]
        if places:
            more = np.count_nonzero(wrong) - len(places)
            rest = f" and {more:,} more" if more else ""
            self.faults.append(f"{self.source}, {', '.join(places)}{rest}: {text}")

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError("\n".join(self.faults[:40]))


def cut(sheet: Sheet, header: int) -> Table:
    """The table under row `header`, without a row of units, repeated headers and footnotes."""
    head, first = sheet.rows[header], header + 1
    titles = [id_key(cell) for cell in head]
    if first < len(sheet.rows) and is_unit_row(units := sheet.rows[first]):
        for i, unit in enumerate(units[: len(titles)]):
            titles[i] += f" ({unit.strip('[]()')})" if squash(unit) else ""
        first += 1
    last = len(sheet.rows)
    while last > first and len(head) > 1 and _is_remark(sheet.rows[last - 1]):
        last -= 1
    last -= _is_total(sheet.rows[last - 1], sheet.rows[first : last - 1])
    kept = [
        i
        for i in range(first, last)
        if (row := sheet.rows[i]) != head and not (str(row[0])[:1] == "#" and _is_remark(row))
    ]
    width = len(head)
    size_limits.require_within(sheet.source, len(kept) * width, size_limits.CELLS, "cells")
    cells, spills = np.full((len(kept), width), "", dtype=object), np.zeros(len(kept), bool)
    for at, i in enumerate(kept):
        row = sheet.rows[i]
        cells[at, : len(row)] = row[:width]
        spills[at] = len(row) > width and sheet.delimiter != "" and any(row[width:])
    numbers = np.array([sheet.numbers[i] for i in kept], dtype=int)
    used = [i for i, title in enumerate(titles) if title or (cells[:, i] != "").any()]
    table = Table(
        sheet.source,
        [titles[i] for i in used],
        [cells[:, i] for i in used],
        numbers,
        sheet.delimiter,
        header=sheet.numbers[header],
        places=used,
    )
    lengths = [len(sheet.rows[i]) for i in kept]
    table.cut_off = bool(sheet.delimiter and kept[1:]) and lengths[-1] < min(*lengths[:-1], width)
    table.report(
        spills,
        f"more cells than the header in row {sheet.numbers[header]} has. Put quotation marks "
        f"round any cell that holds {sheet.delimiter!r}, or add the missing heading.",
    )
    return table


def _is_remark(row: list[Any]) -> bool:
    """A line of prose or a comment, which holds no data."""
    text = row[0] if isinstance(row[0], str) else ""
    if text.startswith(("#", "```")):
        return not any(map(is_number, row))
    return bool(re.search(r"[^\W\d]{2}[:,.]? ", text)) and row.count("") == len(row) - 1


def _is_total(row: list[Any], above: list[list[Any]]) -> bool:
    """Whether a row is called a total and is one: a customer, too, may be called Total."""
    if len(above) > 1 and squash(row[0]) in ("total", "totals", "sum", "summe"):
        for i, cell in enumerate(row):
            total = np.array(_readings(cell, percent=False))
            cells = (_readings(other[i], percent=False) for other in above if len(other) > i)
            if np.nan_to_num(total).any():
                sums = np.nansum([(0.0, 0.0), *cells], axis=0)
                if np.isclose(sums, total, rtol=1e-3).any():
                    return True
    return False


def read_numbers(
    table: Table, columns: Iterable[int], decimal: str | None, percent: bool = False
) -> dict[int, tuple[Array, Array]]:
    """For each column its values, NaN where there is none, and which cells are not numbers.

    "1,234" may be a thousand or one. The table's other numbers settle that, else its delimiter;
    if neither does, it is a fault of the table.
    """
    found: dict[int, tuple[Array, Array, Array] | None] = {}
    proven = set()
    for i in columns:
        if table.columns[i].dtype.kind in "fiub":
            found[i] = None
            continue
        codes, cells = pd.factorize(table.columns[i], use_na_sentinel=False)
        both = np.array([_readings(cell, percent) for cell in cells.tolist()], float).reshape(-1, 2)
        text = np.array([isinstance(cell, str) for cell in cells], bool)
        empty = np.zeros(len(cells), bool)
        unread = np.flatnonzero(np.isnan(both).all(axis=1))
        empty[unread] = [str(cells[j]).lower() in NO_VALUE for j in unread]
        only = text[:, None] & ~np.isnan(both) & np.isnan(both[:, ::-1])
        proven |= {sign for sign, seen in zip(".,", only.any(axis=0), strict=True) if seen}
        found[i] = codes, both, empty
    usual = "" if proven else "," if table.delimiter == ";" else "."
    numbers: dict[int, tuple[Array, Array]] = {}
    for i, parts in found.items():
        if parts is None:
            numbers[i] = table.columns[i].astype(float), np.zeros(len(table.rows), bool)
            continue
        codes, both, empty = parts
        point, comma = both[:, 0], both[:, 1]
        if decimal:
            values = point if decimal == "." else comma
        else:
            values = np.where(np.isnan(point), comma, point)
            torn = (point != comma) & ~np.isnan(both).any(axis=1)
            as_fraction = np.where(abs(point) < abs(comma), ".", ",")
            if len(proven) == 1:
                values[torn] = (point if "." in proven else comma)[torn]
            else:
                values[torn] = np.where(as_fraction == ".", point, comma)[torn]
                table.report(
                    (torn & (as_fraction != usual))[codes],
                    f"in {table.titles[i]} the mark may set off decimals or thousands. "
                    "Pass decimal='.' or decimal=',' to name the decimal mark.",
                    table.columns[i],
                )
        numbers[i] = values[codes], (np.isnan(values) & ~empty)[codes]
    return numbers


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not np.isnan(_readings(cell, percent=True)).all()


def _readings(cell: Any, percent: bool) -> tuple[float, float]:
    """A cell's value if the decimal mark is a point, and if it is a comma."""
    if not isinstance(cell, str):
        fits = isinstance(cell, float) or (
            isinstance(cell, int | np.integer | np.floating) and -1e300 < cell < 1e300
        )
        value = float(cell) if fits else np.nan
        return value, value
    if _PLAIN.fullmatch(cell):
        value = float(cell)
        if "." not in cell:
            return value, value
        grouped = cell[-4:-3] == "." and _GROUPED[","].fullmatch(cell)
        return value, float(cell.replace(".", "")) if grouped else np.nan
    if len(cell) > 100:
        return np.nan, np.nan
    text, scale = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-"), 1
    if percent and text.endswith("%"):
        text, scale = text[:-1].rstrip(), 100
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^-+0-9.,]", "", text)
        return _reading(text, ".", False) / scale, _reading(text, ",", False) / scale
    return _reading(text, ".") / scale, _reading(text, ",") / scale


def _reading(text: str, mark: str, grouping: bool = True) -> float:
    other = "," if mark == "." else "."
    if other in text and not (grouping and _GROUPED[mark].fullmatch(text)):
        return np.nan
    text = text.replace(other, "").replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else np.nan


def require_decimal(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
