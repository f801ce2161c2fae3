"""From the cells under the chosen headings to the columns of format 1, in its units."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import listing
from feeder_lib.io.tables.cells import NO_VALUE, Table, read_numbers, squash
from feeder_lib.io.tables.column_choice import NAMED, Choice
from feeder_lib.network.columns import COLUMNS, Column
from feeder_lib.network.grid import Array

_YES = "1 yes y true t x ✓ ja j wahr oui vrai si sí verdadero"
_NO = "0 no n false f nein falsch non faux falso"
_WORDS = dict.fromkeys(_YES.split(), 1) | dict.fromkeys(_NO.split(), 0)
_STATES = {
    "closed": dict.fromkeys(("closed", "close", "c", "nc", "n/c", "normally closed", "on"), 1)
    | dict.fromkeys(("open", "opened", "o", "n/o", "normally open", "nop", "off"), 0),
    "source": {"source": 1, "slack": 1, "load": 0, "pq": 0},
    "switchable": {"switchable": 1, "locked": 0, "fixed": 0},
}
_NUMBER = Column("number")


def floats(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(float)


def read_columns(
    choice: Choice, own: dict[str, str], decimal: str | None, notes: list[str], doubts: list[str]
) -> pd.DataFrame:
    """The table in format 1. The user's `own` columns and all unknown ones are kept as they are."""
    table, chosen, columns = choice.table, choice.chosen, COLUMNS[choice.kind]
    if table.cut_off:
        doubts.append(
            f"{table.source}, row {table.rows[-1]}: the last row is shorter than the others, and "
            "its missing cells count as empty. Check that the file is whole."
        )
    kinds = {i: columns.get(found.column, _NUMBER).kind for i, found in chosen.items()}
    numbers = read_numbers(table, [i for i in chosen if kinds[i] == "number"], decimal)
    read, counts = [found.column for found in chosen.values()], Counter(table.titles)
    data: dict[str, Any] = {}
    for i, (title, cells) in enumerate(zip(table.titles, table.columns, strict=True)):
        if i not in chosen:
            kept = cells if own.get(title) == "text column" else _inferred(cells)
            if counts[title] > 1:
                title = f"{title} (column {i + 1})"
            elif title in columns or title in read:  # under that name it would take effect
                notes.append(f"{table.source}: your column {title} is kept as {title}_own, unused.")
                title += "_own"
            while title in data or (title != table.titles[i] and title in counts):
                title += "_"
            if title:
                data[title] = kept
            continue
        column, _, factor, assumed = chosen[i]
        if kinds[i] == "number":
            values, unread = numbers[i]
            with np.errstate(over="ignore"):  # rounding makes 0.07 MW exactly 70 kW
                values = values if factor == 1 else _rounded(values * factor)
            if unread.any():
                values = values.astype(object)
                values[unread] = [_Unread(cell) for cell in cells[unread]]
            data[column] = values
            if assumed:
                doubts.append(f"{table.source}: {title} names no unit and is taken as {assumed}.")
        elif kinds[i] == "flag":
            data[column] = _flags(column, cells, opposite=factor < 0)
        elif columns[column].choices:
            data[column] = np.array(
                ["" if str(c).lower() in NO_VALUE else c for c in cells], object
            )
        else:
            data[column] = _ids(cells, table.delimiter)
    frame = pd.DataFrame(data, pd.Index(table.rows))
    _derive(frame, table, read)
    _open_points(frame, choice, notes, doubts)
    return frame


def _open_points(frame: pd.DataFrame, choice: Choice, notes: list[str], doubts: list[str]) -> None:
    """A column such as NOP still counts beside one that only says what is in service."""
    table = choice.table
    for i, found in choice.passed_over.items():
        if found.column != "closed" or found.factor > 0:
            continue
        at, status = next((j, m) for j, m in choice.chosen.items() if m.column == "closed")
        marked = (_flags("closed", table.columns[i], opposite=True) == 0) & (frame["closed"] == 1)
        if status.rank == NAMED or not marked.any():
            continue
        if (frame["closed"] == 1).all() or squash(table.titles[at]) == "inservice":
            if "switchable" not in frame:  # what is out of service stays out
                frame["switchable"] = (frame["closed"] != 0).astype(int)
            frame.loc[marked, "closed"] = 0
            notes.append(f"{table.source}: the branches marked in {table.titles[i]!r} are open.")
        else:
            doubts.append(
                f"{table.source}, row {listing(frame.index[marked], 5)}: {table.titles[at]!r} says "
                f"closed, which counts, and {table.titles[i]!r} says open. To go by that instead, "
                f"pass columns={{'closed': {table.titles[i]!r}}}."
            )


def _derive(frame: pd.DataFrame, table: Table, read: list[str]) -> None:
    """Add the columns that follow from others: ohms from ohms per km, kvar from a power factor."""

    def given(column: str, purpose: str) -> pd.Series:
        if column not in frame:
            table.faults.append(f"{table.source}: add the column {column}, to go with {purpose}.")
            return pd.Series(1.0, frame.index)
        values = floats(frame[column])
        if column not in ("length_km", "p_kw"):  # those are checked with the rest
            cells = frame[column].to_numpy()
            table.report(values.isna() & pd.notna(cells), f"{column} must be a number.", cells)
        return values

    for column in ("r_ohm", "x_ohm"):
        if (per_km := f"{column}_per_km") in read:
            frame[column] = given(per_km, column) * given("length_km", per_km)
    if "s_max_kva" in read:
        given("s_max_kva", "i_max_a")
    if "s_kva" in read or "power_factor" in read:
        factor = given("power_factor", "kVA")
        size = given("s_kva" if "s_kva" in read else "p_kw", "a power factor")
        fits = (factor > 0) & (factor <= 1)
        table.report(~fits & (size.fillna(0) != 0), "give a power factor above 0 and up to 1.")
        if "s_kva" in read:
            frame["p_kw"] = size = (size * factor).fillna(0.0)
        if "q_kvar" not in frame:
            frame["q_kvar"] = (size * np.tan(np.arccos(factor.where(fits)))).fillna(0.0)


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.15g}") for value in values])


class _Unread:
    """A cell that is no number. As text, pandas might still read it, by another decimal mark."""

    def __init__(self, cell: object) -> None:
        self.cell = cell

    def __str__(self) -> str:
        return str(self.cell)


def _flags(column: str, cells: Array, opposite: bool) -> Array:
    codes, distinct = pd.factorize(cells)
    words = [re.sub(r"[.,]0*$", "", str(cell).lower()) for cell in distinct]
    known: dict[str, Any] = {word: 1 - v if opposite else v for word, v in _WORDS.items()}
    known |= _STATES.get(column, {}) | dict.fromkeys(NO_VALUE, "")
    if column == "closed" and "nc" in words:
        known["no"] = 0  # normally open
    if (opposite or column == "source") and not set(words) & set(_NO.split()):
        known |= dict.fromkeys(NO_VALUE, int(opposite))  # only the exceptions are marked
    return np.array([known.get(w, c) for w, c in zip(words, distinct, strict=True)], object)[codes]


def _ids(cells: Array, delimiter: str) -> Array:
    """Where decimals take a comma, 7,0 is the id 7."""
    whole = re.compile(r"[0-9]+,0{1,2}")
    if delimiter == "," or not all(whole.fullmatch(str(cell)) for cell in cells if cell != ""):
        return cells
    return np.array([cell.partition(",")[0] for cell in cells], object)


def _inferred(cells: Array) -> Any:
    """A column of the user's own: numbers or truth values if all cells are, else as it stands."""
    texts = [str(cell) for cell in cells]
    if texts and set(texts) <= {"True", "False"}:
        return np.array(texts) == "True"
    whole = re.compile(r"0|-?[1-9][0-9]{0,17}")
    if texts and all(map(whole.fullmatch, texts)):
        return np.array([int(text) for text in texts])
    number = re.compile(r"(-?(0|[1-9][0-9]{0,15})(\.[0-9]+)?(e[-+]?[0-9]+)?|-?inf)?")
    if all(map(number.fullmatch, texts)):
        return np.array([float(text or "nan") for text in texts])
    return cells
