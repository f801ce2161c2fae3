"""The size of a saved net. That of a JSON file is counted in its bytes, before they are decoded."""

import re

from feeder_lib.io import size_limits

ROWS = 2 * size_limits.NETWORK_ROWS  # of one table: there may be two switches to a branch
TABLES = size_limits.MEMBERS
_OBJECTS = 3 * ROWS  # the place of a bus or a line is one
_AXIS = re.compile(rb'"(?:(index)|columns)\\*+"\s*+:\s*+\[')


def require_table_size(where: str, rows: int, columns: int) -> None:
    size_limits.require_within(where, rows, ROWS, "rows in a table")
    size_limits.require_within(where, columns, size_limits.COLUMNS, "columns")
    size_limits.require_within(where, rows * columns, size_limits.CELLS, "cells")


def require_json_size(content: bytes, where: str) -> None:
    """Refuse a file with too many values in all, or too many rows or columns in one table."""
    size_limits.require_within(where, content.count(b","), size_limits.CELLS, "cells")
    size_limits.require_within(where, content.count(b"{"), _OBJECTS, "objects")
    size_limits.require_within(where, content.count(b":"), 3 * _OBJECTS, "entries")
    at = axes = 0
    while axis := _AXIS.search(content, at):
        axes += 1
        size_limits.require_within(where, axes // 2, 10 * TABLES, "tables or more")
        at = content.find(b"]", axis.end()) % (len(content) + 1)  # the file's end, if there is none
        length = content.count(b",", axis.end(), at) + 1
        require_table_size(where, *((length, 0) if axis[1] else (0, length)))
    lists, start = content.count(b"["), 0
    size_limits.require_within(where, lists, 3 * _OBJECTS, "rows and other lists")
    for _ in range(10 * TABLES if lists > ROWS else 0):  # a table may have more rows than its index
        stop = content.find(b"_object", start + 1) % (len(content) + 1)
        # As pandas writes them, rows have no space between them, and the points of a route have.
        routes = content.find(b"coordinates", start, stop) >= 0
        rows = content.count(b"],[" if routes else b"[", start, stop) + (1 if routes else -3)
        require_table_size(where, rows, 0)
        start = stop
