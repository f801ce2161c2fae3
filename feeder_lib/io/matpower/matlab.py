"""The little of MATLAB that case files use: assignments of numbers, tables and arithmetic.

Nothing is handed to an interpreter. A statement outside this grammar is an error.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits
from feeder_lib.io.matpower.sizes import WORDS
from feeder_lib.io.size_limits import require_within
from feeder_lib.network.grid import Array

_STRING = r"""'(?<![\w)\]}.']')(?:[^'\n]++|'')*+'|"[^"\n]*\""""
# Each choice begins with one plain sign, which lets the search skip over all others.
_REMARK = re.compile(rf"{_STRING}|\.\.\.[^\n]*\n?|%[^\n]*|#[^\n]*")
_BLOCK_MARK = re.compile(r"^[ \t]*+%([{}])[ \t]*$", re.MULTILINE)
_JOINED = "\v"  # stands for the line end after "...", so that lines can still be counted
_TOKEN = re.compile(
    rf"(?P<space>[ \t{_JOINED}]*)(?:(?P<table>\[[-+0-9eE.,; \t\nInfNa]*+\])"
    r"|(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    rf"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*+)|(?P<string>{_STRING})"
    r"|(?P<sign>\.[*/^]|[^ \t\v])|(?P<stop>\Z))",
    re.ASCII,
)
_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "abs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_DEPTH = 40


class _Token(NamedTuple):
    kind: str
    text: str
    at: int
    spaced: bool


def read_assignments(
    text: str, where: str, index_functions: Mapping[str, Mapping[str, int]]
) -> tuple[list[str], dict[str, Any]]:
    """The outputs that the file's function declares, and the last value of every variable.

    A field is a variable with a dotted name. Numbers are arrays of two dimensions.
    `index_functions` gives the values that `[A, B] = name` assigns, in order.
    """
    reader = _Reader(_without_remarks(text), where, index_functions)
    with np.errstate(all="ignore"):
        reader.read()
    return reader.outputs, reader.variables


def _without_blocks(text: str, filler: Callable[[str], str]) -> str:
    """The text with a filler in place of each block of remarks, from %{ to %}."""
    parts, depth, at = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text else ():
        if mark[1] == "{":
            if not depth:
                parts.append(text[at : mark.start()])
                at = mark.start()
            depth += 1
        elif depth and not (depth := depth - 1):
            parts.append(filler(text[at : mark.end()]))
            at = mark.end()
    return "".join(parts) + (filler(text[at:]) if depth else text[at:])


def blanked(text: str) -> str:
    """The text with spaces in place of its remarks and strings, so that the rest stays in place."""
    text = text.replace("\r\n", " \n").replace("\r", "\n")
    text = _without_blocks(text, lambda block: " " * len(block))
    return _REMARK.sub(lambda hit: " " * len(hit[0]), text)


def _without_remarks(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _without_blocks(text, lambda block: "\n" * block.count("\n"))
    left = {"%": "", "#": "", ".": _JOINED}  # a string stays
    return _REMARK.sub(lambda hit: left.get(hit[0][0], hit[0]), text)


class _Reader:
    def __init__(self, text: str, where: str, indices: Mapping[str, Mapping[str, int]]) -> None:
        self.text, self.where, self.indices = text, where, indices
        self.outputs: list[str] = []
        self.variables: dict[str, Any] = {}
        self.depth = self.work = self.words = 0
        self.sizes: list[int] = []  # what `end` means in the indices being read
        self.token = self._scan(0)

    def _scan(self, at: int) -> _Token:
        hit = _TOKEN.match(self.text, at)
        assert hit and hit.lastgroup
        return _Token(hit.lastgroup, hit[hit.lastgroup], hit.end("space"), bool(hit["space"]))

    def _take(self) -> _Token:
        token = self.token
        self.words += 1
        unit = "words and signs or more outside plain tables of numbers"
        require_within(self.where, self.words, WORDS, unit)
        self.token = self._scan(token.at + len(token.text))
        return token

    def _accept(self, *texts: str) -> str:
        return self._take().text if self.token.text in texts else ""

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            self._fail(f"expected {text!r}")

    def _fail(self, cause: str) -> NoReturn:
        at = self.token.at
        line = self.text.count("\n", 0, at) + self.text.count(_JOINED, 0, at) + 1
        start = self.text.rfind("\n", 0, at) + 1
        shown = " ".join(self.text[start : start + 200].partition("\n")[0].split())[:80]
        raise InputError(
            f"{self.where}, line {line}: cannot understand {shown!r}: {cause}. The file is read, "
            "not run. Correct the statement, or load the case in MATPOWER and use savecase."
        )

    def read(self) -> None:
        first, ended = True, False
        while self.token.kind != "stop":
            if self._accept(";", ",", "\n"):
                continue
            if self._accept("end", "endfunction", "return"):
                ended = True
            elif ended:
                self._fail("it follows the end of the function")
            elif first and self._accept("function"):
                self._function()
            else:
                self._statement()
            first = False
            if self.token.text not in (";", ",", "\n", ""):
                self._fail(f"unexpected {self.token.text[:20]!r}")

    def _function(self) -> None:
        self.outputs = self._names() if self._accept("[") else [self._take().text]
        self._expect("=")
        while self.token.text not in ("\n", ";", ""):
            self._take()

    def _names(self) -> list[str]:
        names = []
        while not self._accept("]"):
            if self.token.kind != "name" and self.token.text != "~":
                self._fail("expected a name")
            names.append(self._take().text)
            self._accept(",")
        return names

    def _statement(self) -> None:
        if self._accept("define_constants"):
            for constants in self.indices.values():
                self.variables |= {name: _scalar(value) for name, value in constants.items()}
        elif self._accept("["):
            names = self._names()
            self._expect("=")
            if len(values := self.indices.get(self.token.text, {}).values()) < max(len(names), 1):
                self._fail(f"only {', '.join(self.indices)} can set several names")
            self._take()
            self.variables |= {name: _scalar(v) for name, v in zip(names, values, strict=False)}
        elif self.token.kind != "name":
            self._fail("only assignments are read")
        elif self._scan(self.token.at + len(self.token.text)).text == "(":
            name = self.token.text
            table = self._variable()
            self._take()
            cells = self._cells(table)
            self._expect("=")
            value = self._numbers(self._sum())
            if value.size != 1 and value.shape != (cells[0].size, cells[1].size):
                self._fail("the two sides differ in size")
            self.variables[name] = table = self._counted(table).copy()
            table[cells] = value
        else:
            name = self._take().text
            if not self._accept("="):
                self._fail("only assignments are read")
            value = self._sum()
            for field in [key for key in self.variables if key.startswith(f"{name}.")]:
                del self.variables[field]
            self.variables[name] = value
            require_within(self.where, len(self.variables), 1000, "variables")

    def _sum(self, in_row: bool = False) -> Any:
        self.depth += 1
        if self.depth > _DEPTH:
            self._fail("it is nested too deeply")
        value = self._product(in_row)
        while self.token.text in ("+", "-"):
            if in_row and self.token.spaced and not self._scan(self.token.at + 1).spaced:
                break  # [1 -2] has two cells
            value = self._apply(self._take().text, value, self._product(in_row))
        self.depth -= 1
        return value

    def _product(self, in_row: bool) -> Any:
        value = self._signed(lambda: self._power(in_row))
        while sign := self._accept("*", "/", ".*", "./"):
            value = self._apply(sign, value, self._signed(lambda: self._power(in_row)))
        return value

    def _signed(self, operand: Callable[[], Any]) -> Any:
        negative = False
        while sign := self._accept("+", "-"):
            negative ^= sign == "-"
        return -self._counted(self._numbers(operand())) if negative else operand()

    def _power(self, in_row: bool) -> Any:
        value = self._atom(in_row)
        while sign := self._accept("^", ".^"):
            value = self._apply(sign, value, self._signed(lambda: self._atom(in_row)))
        return value

    def _apply(self, sign: str, left: Any, right: Any) -> Array:
        a, b = self._numbers(left), self._numbers(right)
        single = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
        if not single.get(sign, 1 in (a.size, b.size) or a.shape == b.shape):
            self._fail(f"{sign} is read only cell by cell, on tables of one size")
        return self._counted(_OPERATORS[sign[-1]](a, b))

    def _atom(self, in_row: bool) -> Any:
        kind, text = self.token.kind, self.token.text
        if kind == "number":
            return _scalar(float(self._take().text.lower().replace("d", "e")))
        if kind == "string":
            return self._take().text[1:-1].replace("''", "'")
        if kind == "table":
            if (table := self._plain_table(text)) is not None:
                self._take()
                return table
            self.token = self.token._replace(kind="sign", text="[")
        if self._accept("["):
            return self._table()
        if self._accept("{"):
            return [cell for row in self._rows("}") for cell in row]
        if self._accept("("):
            value = self._sum()
            self._expect(")")
            return value
        if kind != "name":
            self._fail("expected a value")
        if text == "end" and self.sizes:
            self._take()
            return _scalar(self.sizes[-1])
        if text not in self.variables and text in _CONSTANTS:
            return _scalar(_CONSTANTS[self._take().text])
        if text not in self.variables and text in _FUNCTIONS:
            self._take()
            self._expect("(")
            value = self._counted(_FUNCTIONS[text](self._numbers(self._sum())))
            self._expect(")")
            return value
        value = self._variable()
        if not (in_row and self.token.spaced) and self._accept("("):
            return value[self._cells(value)]
        return value

    def _plain_table(self, text: str) -> Array | None:
        """The common case, in one go: nothing but numbers, in rows of one length."""
        rows = [row for row in re.split(r"[;\n]", text[1:-1].replace(",", " ")) if row.strip()]
        if not rows:
            return np.zeros((0, 0))
        require_within(self.where, len(rows), size_limits.NETWORK_ROWS, "rows")
        for row in rows:
            if len(row) > size_limits.COLUMNS:
                width = len(row.split(None, size_limits.COLUMNS))
                require_within(self.where, width, size_limits.COLUMNS, "columns or more")
        try:
            return np.loadtxt(rows, ndmin=2)
        except ValueError:
            return None

    def _variable(self) -> Array:
        if self.token.text not in self.variables:
            self._fail(f"{self.token.text[:40]} is not a known variable or function")
        return self._numbers(self.variables[self._take().text])

    def _rows(self, closing: str) -> Iterator[list[Any]]:
        row: list[Any] = []
        while True:
            if self.token.text in (";", "\n", closing):
                if row:
                    yield row
                row = []
                if self._take().text == closing:
                    return
            elif row and not (self._accept(",") or self.token.spaced):
                self._fail(f"expected {closing!r}, or a space between cells")
            elif self.token.text not in (";", "\n", closing):
                row.append(self._sum(in_row=True))

    def _table(self) -> Array:
        rows: list[list[float]] = []
        for row in self._rows("]"):
            if any(self._numbers(cell).size != 1 for cell in row):
                self._fail("each cell of a table must be one number")
            if rows and len(row) != len(rows[0]):
                self._fail(f"this row has {len(row)} cells and the first has {len(rows[0])}")
            rows.append([cell.item() for cell in row])
        return np.array(rows) if rows else np.zeros((0, 0))

    def _cells(self, table: Array) -> tuple[Array, ...]:
        """The `rows, columns)` after a table's name."""
        rows = self._index(table.shape[0])
        self._expect(",")
        columns = self._index(table.shape[1])
        self._expect(")")
        self._spend(rows.size * columns.size)
        return np.ix_(rows, columns)

    def _index(self, size: int) -> Array:
        if self._accept(":"):
            return np.arange(size)
        self.sizes.append(size)
        ends = [self._numbers(self._sum()).ravel()]
        if self._accept(":"):
            ends.append(self._numbers(self._sum()).ravel())
        self.sizes.pop()
        given = np.concatenate(ends)
        if not ((given >= 1) & (given <= size) & (given % 1 == 0)).all():
            self._fail(f"an index must be a whole number from 1 to {size}")
        if len(ends) == 1:
            return given.astype(int) - 1
        if any(end.size != 1 for end in ends):
            self._fail("a range runs between two numbers")
        return np.arange(int(given[0]) - 1, int(given[1]))

    def _numbers(self, value: Any) -> Array:
        if not isinstance(value, np.ndarray):
            self._fail("expected numbers, not text")
        return value

    def _counted(self, value: Array) -> Array:
        self._spend(value.size)
        return value

    def _spend(self, cells: int) -> None:
        self.work += cells
        if self.work > size_limits.CELLS:
            self._fail("it computes far more than a case needs")


def _scalar(value: float) -> Array:
    return np.array([[value]], dtype=float)
