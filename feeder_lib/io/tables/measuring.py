"""Measure a text file or the parts of a workbook, and refuse what is too large to parse.

Each is read in pieces and only counted, so a refusal takes seconds and little memory.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits
from feeder_lib.io.size_limits import require_within
from feeder_lib.io.tables.delimited import split

EMPTY_ROW_CELLS = 10  # what an empty row counts for: it takes time too
_PIECE = 1 << 20
_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]{0,9})([0-9]{1,18})""")
_UNCALCULATED = re.compile(rb"(</f>|<f\b[^<>]*/>)\s*(<v\s*/>|<v></v>)?\s*</c>")


class Extent(NamedTuple):
    cells: int
    uncalculated: bool  # some formula has no stored value


def require_rows(where: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"{where} is too large: it has more rows than the limit of "
            f"{most - size_limits.TITLE_ROWS:,}. Check the file, or split the study."
        )


def measure_archive(stream: IO[bytes], where: str) -> None:
    """Count the files of an archive, whose list alone could fill the memory."""
    count = sum(piece.count(b"PK\1\2") for piece in iter(partial(stream.read, _PIECE), b""))
    require_within(where, count, size_limits.MEMBERS, "files")


def measure_text(stream: IO[bytes], where: str, most_rows: int) -> None:
    """Count the rows and cells of a delimited file, in whatever encoding it is."""
    mark = end = quotes = 0
    marks = rows = empty = 0
    # What has come since the last end of a line, and since the last one outside quotation marks.
    line_bytes = line_marks = row_marks = 0
    for piece in iter(partial(stream.read, _PIECE), b""):
        if b"\0" in piece and not (piece := piece.replace(b"\0", b"")):  # as in UTF-16
            continue
        if not mark:
            head = piece.lstrip(b"\xef\xbb\xbf\xff\xfe")[:200_000].decode("latin-1")
            mark = ord(split(head, where)[0])
            end = ord("\n" if "\n" in head or "\r" not in head else "\r")
        signs = np.frombuffer(piece, np.uint8)
        is_mark = signs == mark
        if mark == ord(" "):  # a run of spaces is one gap
            is_mark[1:] &= ~is_mark[:-1]
        at, ends = np.flatnonzero(is_mark), np.flatnonzero(signs == end)
        sizes, line_bytes = _between(ends + 1, len(signs), line_bytes)
        widths, line_marks = _between(at.searchsorted(ends), len(at), line_marks)
        held = sizes - 1 - (signs[ends - 1] == ord("\r"))
        marks += len(at)
        rows += int(np.count_nonzero(held > widths))
        empty += int(np.count_nonzero(held <= 0))
        if quotes % 2 or b'"' in piece:
            opened = np.flatnonzero(signs == ord('"'))
            at, ends = (p[(opened.searchsorted(p) + quotes) % 2 == 0] for p in (at, ends))
            quotes += len(opened)
        cuts, row_marks = _between(at.searchsorted(ends), len(at), row_marks)
        require_within(where, int(cuts.max(initial=row_marks)) + 1, size_limits.COLUMNS, "columns")
        longest = int(sizes.max(initial=line_bytes))
        require_within(where, longest, size_limits.ROW_BYTES, "bytes or more in one row")
        require_rows(where, rows, most_rows)
        cells = marks + rows + EMPTY_ROW_CELLS * empty
        require_within(where, cells, size_limits.CELLS, "cells or more")


def _between(totals: np.ndarray, last: int, carried: int) -> tuple[np.ndarray, int]:
    """The counts between running totals, and what is left over for the next piece."""
    counts = np.diff(totals, prepend=-carried, append=last)
    return counts[:-1], int(counts[-1])


def measure_sheet(stream: IO[bytes], where: str, most_rows: int) -> Extent:
    """Count a worksheet's cells, with the empty ones that lie before a far one."""
    cells = rows = number = 0
    uncalculated = False
    for prefix, batch in _elements(stream, where, b"row", b"sheetData"):
        cell, value, text = (b"<" + prefix + tag for tag in (b"c", b"v>", b"is>"))
        for row in batch:
            own = _REFERENCE.search(row, 0, row.find(b">"))
            skipped = max(int(own[2]) - number - 1, 0) if own else 0
            number += skipped + 1
            width = row.count(cell)
            if width and (far := _REFERENCE.search(row, row.rfind(cell))):
                column = 0
                for letter in far[1].upper():
                    column = 26 * column + letter - 64
                width = max(width, column)
            if width > size_limits.COLUMNS:
                require_within(where, width, size_limits.COLUMNS, "columns")
            cells += (width or EMPTY_ROW_CELLS) + EMPTY_ROW_CELLS * skipped
            rows += value in row or text in row
            if not uncalculated and b"<f" in row:
                uncalculated = any(
                    b't="str"' not in row[row.rfind(b"<c ", 0, hit.start()) : hit.start()]
                    for hit in _UNCALCULATED.finditer(row)
                )
        require_within(where, cells, size_limits.CELLS, "cells or more")
        require_rows(where, rows, most_rows)
    return Extent(cells, uncalculated)


def measure_texts(stream: IO[bytes], where: str) -> None:
    """Count a workbook's shared strings, which are all loaded whichever sheet is read."""
    count = 0
    for _, batch in _elements(stream, where, b"si", b"sst"):
        count += len(batch)
        require_within(where, count, size_limits.TEXTS, "different texts or more")


def measure_part(stream: IO[bytes], where: str) -> None:
    """Count the entries of a part that is loaded whole, such as the styles or list of sheets."""
    count = size = 0
    for piece in iter(partial(stream.read, _PIECE), b""):
        count, size = count + piece.count(b"<") - piece.count(b"</"), size + len(piece)
        require_within(where, count, size_limits.ENTRIES, "entries or more")
        require_within(where, size, 5 * size_limits.ROW_BYTES, "bytes or more")


def _elements(
    stream: IO[bytes], where: str, tag: bytes, parent: bytes
) -> Iterator[tuple[bytes, list[bytes]]]:
    """The prefix of the XML's tags and, in batches, what follows each `<tag` up to the next."""
    prefix, rest, started = None, b"", False
    for piece in iter(partial(stream.read, _PIECE), b""):
        if prefix is None:
            root = re.search(rb"<(\w{1,40}:)?(worksheet|sst)\b", piece)
            prefix = root[1] or b"" if root else b""
        *batch, rest = (rest + piece).split(b"<" + prefix + tag)
        longest = max(map(len, [rest, *batch]))
        last, closed, _ = rest.partition(b"</" + prefix + parent)
        require_within(where, longest, size_limits.ROW_BYTES, "bytes or more in one row or text")
        batch += [last] if closed else []
        yield prefix, batch[not started :]
        started = started or bool(batch)
        if closed:  # after it come only formats, links and the like
            measure_part(stream, where)
            return
    yield prefix or b"", [rest] * started
