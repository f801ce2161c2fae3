"""An answer written back into the user's case file."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.io.matpower.case_format import STATUS, Case, parse_case
from feeder_lib.io.matpower.matlab import blanked
from feeder_lib.network import Network
from feeder_lib.network.grid import Array

# Latin-1 gives each byte back as it was, whatever the file's own code page is.
_CODECS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "latin-1",
    b"": "latin-1",
}
_ROW, _CELL = re.compile(r"[^;\s][^;\n]*"), re.compile(r"[^\s,]+")


@dataclass(frozen=True, eq=False, repr=False)
class CaseFile:
    """The user's own file, and the rows of its branch table that were read."""

    content: bytes
    where: str
    rows: frozenset[int]
    suffix: str = ".m"

    def fits(self, net: Network) -> bool:
        return set(net._circuits.branch_ids.tolist()) == self.rows

    def switched(self, net: Network, closed: Array) -> bytes:
        """The file with only the statuses changed. It is read again, to be sure of that."""
        mark = next(mark for mark in _CODECS if self.content.startswith(mark))
        text = self.content[len(mark) :].decode(_CODECS[mark])
        case = parse_case(text.rstrip("\0\x1a"), self.where)
        wanted = case.fields["branch"].copy()
        wanted[net._circuits.branch_ids.astype(int) - 1, STATUS - 1] = closed
        rows = np.flatnonzero(wanted[:, STATUS - 1] != case.branch["BR_STATUS"])
        for edited in _edits(text, case, {int(row): int(wanted[row, STATUS - 1]) for row in rows}):
            with suppress(InputError):
                found = parse_case(edited.rstrip("\0\x1a"), self.where).fields["branch"]
                if np.array_equal(found, wanted, equal_nan=True):
                    return mark + edited.encode(_CODECS[mark])
        raise InputError(
            f"The statuses cannot be set in {self.where}. "
            "Load the case in MATPOWER, use savecase, and read that file."
        )


def _edits(text: str, case: Case, statuses: dict[int, int]) -> Iterator[str]:
    """The text with the cells changed in place; then with statements added that change them."""
    code, name = blanked(text), f"{case.prefix}branch"
    for table in re.finditer(rf"(?<![\w.]){re.escape(name)}\s*=\s*\[([^\]]*)\]", code):
        parts, at = [], 0
        for row, line in enumerate(_ROW.finditer(code, *table.span(1))):
            if row in statuses and len(cells := list(_CELL.finditer(code, *line.span()))) >= STATUS:
                parts += [text[at : cells[STATUS - 1].start()], str(statuses[row])]
                at = cells[STATUS - 1].end()
        yield "".join(parts) + text[at:]
    at = len(code.rstrip("\0\x1a"))
    while last := re.search(r"\b(end|endfunction|return)\Z", code[:at].rstrip(" \t\n;,")[-20:]):
        at = len(code[:at].rstrip(" \t\n;,")) - len(last[0])
    end = "\r\n" if "\r\n" in text else "\n"
    added = (f"{name}({row + 1}, {STATUS}) = {status};" for row, status in statuses.items())
    yield text[:at] + end.join(["", "% The new switching state", *added, ""]) + text[at:]
