"""The size of a case file, counted in its bytes before any of it is decoded or parsed."""

import re
from itertools import islice

from feeder_lib.io import size_limits

WORDS = 500_000  # outside plain tables of numbers; MATPOWER's largest case has about half as many
_LINES = 5 * size_limits.NETWORK_ROWS
_ROW = re.compile(rb"[;\n\r\[][ \t]*+[-+.0-9]")
_APART = bytes(ord(" " if chr(byte) in " \t\r\n,;" else "x") for byte in range(256))
_CHUNK = 1 << 24


def require_case_size(content: bytes, where: str) -> None:
    """Refuse a file with too many lines, tables, rows in one table, or cells."""
    if len(content) < size_limits.NETWORK_ROWS:
        return
    for signs, limit, unit in (
        (b"\n\r;", _LINES, "lines"),
        (b"%#", 2 * _LINES, "remarks"),
        (b"'\"[", 2 * WORDS, "quotes or brackets"),
    ):
        size_limits.require_within(where, max(map(content.count, signs)), limit, unit)
    stop = 0
    while (start := content.find(b"[", stop)) >= 0:
        stop = content.find(b"]", start) % (len(content) + 1)  # the file's end, if there is none
        if max(content.count(end, start, stop) for end in b"\n\r;") >= size_limits.NETWORK_ROWS:
            rows = islice(_ROW.finditer(content, start, stop), size_limits.NETWORK_ROWS + 1)
            count = sum(1 for _ in rows)
            size_limits.require_within(where, count, size_limits.NETWORK_ROWS, "rows or more")
    cells = 0
    for at in range(0, len(content), _CHUNK):
        cells += content[at : at + _CHUNK + 1].translate(_APART).count(b" x")
        size_limits.require_within(where, cells, size_limits.CELLS, "cells or more")
