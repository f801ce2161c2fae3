"""Profiles as tables: wide, long or a row for each day, in a file or in a DataFrame."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing, require_number
from feeder_lib.io import size_limits
from feeder_lib.io.profiles.equal_steps import DAY, place, usual_step, without_gaps
from feeder_lib.io.profiles.time_columns import read_when, undated
from feeder_lib.io.profiles.timestamps import looks_like_time
from feeder_lib.io.saving import save_file, target
from feeder_lib.io.sources import Source
from feeder_lib.io.tables.about import about_table, read_about
from feeder_lib.io.tables.cells import (
    NO_VALUE,
    Table,
    cut,
    is_number,
    is_unit_row,
    read_numbers,
    squash,
)
from feeder_lib.io.tables.headings import name_and_unit
from feeder_lib.io.tables.sheets import Book, Sheet
from feeder_lib.io.tables.writing import csv_bytes, write_tables
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.meter_names import heading

_LABELS = (
    "profile",
    "name",
    "class",
    "customerclass",
    "series",
    "variable",
    "meter",
    "meterid",
    "id",
    "bus",
    "busid",
    "node",
    "substation",
    "loadname",
)


@dataclass
class Options:
    """The options of `read_profiles`, checked."""

    normalise: bool = False
    dayfirst: bool | None = None
    timezone: str | None = None
    fill_gaps: bool = False
    start: Any = None
    step_h: float | None = None
    days: int | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name in ("normalise", "dayfirst", "fill_gaps"):
            if (value := getattr(self, name)) not in (None, True, False):
                raise InputError(f"{name} is {value!r}. Give True or False.")
        if self.step_h is not None:
            self.step_h = require_number("step_h", self.step_h, 1 / 3600, 8784)
        if self.days is not None:
            self.days = int(require_number("days", self.days, 1, 20_000, whole=True))
        try:
            if self.timezone is not None:
                self.timezone = ZoneInfo(str(self.timezone)).key
        except (KeyError, OSError, ValueError):
            raise InputError(
                f"Unknown timezone {self.timezone!r}. Give a name such as 'Europe/Berlin' or 'UTC'."
            ) from None
        try:
            if self.start is not None and not 1900 <= pd.Timestamp(self.start).year <= 2100:
                raise ValueError
        except (OverflowError, TypeError, ValueError):
            raise InputError(
                f"start is {self.start!r}. Give a date such as '2024-01-01'."
            ) from None
        self.start = None if self.start is None else pd.Timestamp(self.start)


def write_profiles(profiles: Profiles, path: Source, *, overwrite: bool = False) -> Path:
    """Save profiles as one table (.csv) or, with their name and assumptions, as .xlsx or .zip."""
    if not isinstance(profiles, Profiles):
        raise InputError(
            f"Cannot save a {type(profiles).__name__}. Pass it through read_profiles()."
        )
    table, suffix = profiles.table.reset_index(allow_duplicates=True), target(path).suffix.lower()
    if suffix == ".csv":
        return save_file(path, csv_bytes(table), overwrite=overwrite)
    if suffix not in (".xlsx", ".zip"):
        raise InputError(f"Cannot write {path}. Give a name that ends in .csv, .xlsx or .zip.")
    about = about_table([("profiles", profiles.name)], profiles.assumptions)
    return write_tables({"profiles": table, "about": about}, path, overwrite)


def file_table(
    path: Path, sheet: str | None, encoding: str | None, doubts: list[str]
) -> tuple[Table, dict[str, list[str]]]:
    """The profile table at a path, and what `write_profiles` stored about it."""
    book = Book(path, encoding)
    if sheet is not None:
        names = [n for n, title in book.titles.items() if squash(sheet) in map(squash, (n, title))]
    else:
        taken = book.pick("about", "buses", "branches").values() if len(book.titles) > 1 else ()
        names = list(book.pick("profiles").values()) or [n for n in book.titles if n not in taken]
    if len(names) > 1 and not path.is_dir():
        book.measure(names)
        names = [name for name in names if _holds_numbers(book.sheet(name))]
    if len(names) != 1 or (
        path.is_dir() and len(book.titles) > 1 and not (sheet or book.pick("profiles"))
    ):
        raise InputError(
            f"Cannot tell which table of {path} holds the profiles (it has: "
            f"{listing(book.titles) or 'none'}). Name it profiles, or pass sheet=."
        )
    found = book.sheet(names[0])
    about = read_about(book) if len(book.titles) > 1 and not path.is_dir() else {}
    doubts += book.notes
    return cut(found, _header(found)), about if "profiles" in about else {}


def frame_table(frame: pd.DataFrame, name: str) -> Table:
    """A DataFrame as a table. An index that is more than a row count is its first column."""
    size_limits.require_within(name, len(frame), size_limits.STEPS, "rows")
    index = frame.index
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    if index.nlevels == 1 and index.name is None and pd.api.types.is_integer_dtype(index):
        levels = []
    titles = [id_key(title) for title in (*(level.name for level in levels), *frame.columns)]
    columns = [_cells(cells) for cells in (*levels, *(cells for _, cells in frame.items()))]
    return Table(name, titles, columns, np.arange(1, len(frame) + 1))


def _cells(cells: Any) -> Any:
    if isinstance(cells.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(cells).to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(cells):
        return pd.DatetimeIndex(cells)
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float, na_value=np.nan)
    plain = (
        c if pd.api.types.is_scalar(c) and not isinstance(c, Decimal) else str(c) for c in cells
    )
    return np.array(
        ["" if pd.isna(c) else c.strip() if isinstance(c, str) else c for c in plain], object
    )


def _kinds(row: list[Any]) -> str:
    """A letter for each of the first cells: time, number, word or empty."""
    return "".join(
        "-" if cell == "" else "t" if looks_like_time(cell) else "n" if is_number(cell) else "w"
        for cell in row[:12]
    ).rstrip("-")


def _holds_numbers(sheet: Sheet) -> bool:
    kinds = map(_kinds, sheet.rows[: 2 * size_limits.TITLE_ROWS])
    return sum(len(kind) > 1 and "n" in kind for kind in kinds) > 1


def _header(sheet: Sheet) -> int:
    """The header stands above the first of the rows that look like most."""
    kinds = [_kinds(row) for row in sheet.rows[: 2 * size_limits.TITLE_ROWS]]
    if not (counts := Counter(kind for kind in reversed(kinds) if "n" in kind)):
        raise InputError(
            f"{sheet.source} has no rows of numbers. Give a header, then a row for each step "
            "with its time and a value for each profile."
        )
    usual = counts.most_common(1)[0][0]
    key, first = usual.index("t" if "t" in usual else "n"), kinds.index(usual)
    while first and kinds[first - 1][key : key + 1] == usual[key]:
        first -= 1
    header = first - 1
    while header > 0 and str(sheet.rows[header][0]).startswith("#") and len(kinds[header]) == 1:
        header -= 1
    if header > 0 and is_unit_row(sheet.rows[header]) and len(kinds[header - 1]) >= len(usual):
        header -= 1
    if header < 0 or any(is_number(c) and not id_key(c).isdigit() for c in sheet.rows[header]):
        raise InputError(
            f"{sheet.source}, row {sheet.numbers[max(header, 0)]}: expected a header, or a row "
            "that starts with a time. Put the names above the columns, such as: time, residential."
        )
    return header


def factors(table: Table, options: Options, notes: list[str], doubts: list[str]) -> pd.DataFrame:
    """A column for each profile and a row for each step. What was assumed is added to the lists."""
    table.raise_faults()
    if not len(table.rows):
        raise InputError(f"{table.source} has no rows. Add one for each step.")
    table = _one_row_a_step(table)
    when = read_when(table, options.dayfirst, options.decimal, options.timezone, notes)
    rest = [i for i in range(len(table.titles)) if i not in when.used]
    label = _label_column(table, rest, when.moments)
    series, labels = np.zeros(len(table.rows), int), [""]
    if label is not None:
        keys = np.array([id_key(cell) for cell in table.columns[label]], object)
        table.report(keys == "", f"{table.titles[label]} is empty. Name the row's profile.")
        series, labels = pd.factorize(keys)
    values = _values(table, [i for i in rest if i != label], options, doubts)
    table.raise_faults()
    if when.times is not None and (options.start is not None or options.step_h is not None):
        raise InputError(f"{table.source} has its own dates. Leave out start= and step_h=.")
    times = when.times
    if times is None:
        times = undated(table, when, series, options.start, options.step_h, notes)
    steps, position = place(table, times, series, options.timezone, when.ends)
    first, last = (time - time.normalize() for time in steps.tz_localize(None)[[0, -1]])
    if when.ends:
        notes.append("The times are taken to mark the end of each step.")
    elif len(steps) > 2 and first == steps[1] - steps[0] and last == 0 * DAY:  # 01:00 to 00:00
        notes.append("Times are taken as the starts of steps. If they are ends, head them 'end'.")
    size_limits.require_within(
        table.source, len(steps) * len(labels) * len(values), size_limits.CELLS, "values"
    )
    cells = np.full((len(steps), len(labels), len(values)), np.nan)
    cells[position, series] = np.column_stack(list(values.values()))
    names = [
        title if label is None else _long_name(name, title, values, options.normalise)
        for name in labels
        for title in values
    ]
    frame = pd.DataFrame(cells.reshape(len(steps), -1), steps, names)
    if frame.columns.has_duplicates:
        doubled = listing(frame.columns[frame.columns.duplicated()])
        raise InputError(f"{table.source}: the profile {doubled} stands twice. Rename one.")
    frame = without_gaps(frame, table.source, options.fill_gaps, notes)
    return frame if options.days is None else _repeated(frame, table.source, options.days, notes)


def _long_name(label: str, title: str, values: dict[str, Array], normalise: bool) -> str:
    """The name of a profile in the long layout. It takes on the unit of its values."""
    part = heading(title)
    metered = part.bracketed or (part.unit and np.nanmax(abs(values[title]), initial=0) > 1.5)
    units = [heading(other).unit for other in values]
    if metered and units.count(part.unit) == 1 and not normalise:
        prefix = {1e-3: "", 1.0: "k", 1e3: "M"}[part.scale]
        return f"{label} ({prefix}{part.unit[1:]}{'h' * part.energy})"
    return label if len(values) == 1 else f"{label}_{title}"


def _one_row_a_step(table: Table) -> Table:
    """Unfold a table that has a row for each day and a column for each time of day."""
    clocks = [i for i, title in enumerate(table.titles) if ":" in title and looks_like_time(title)]
    if len(clocks) < 4:
        return table
    rest = [i for i in range(len(table.titles)) if i not in clocks]
    columns = [table.columns[i].repeat(len(clocks)) for i in rest]
    columns.append(np.tile(np.array([table.titles[i] for i in clocks], object), len(table.rows)))
    columns.append(np.column_stack([table.columns[i] for i in clocks]).ravel())
    titles = [*(table.titles[i] for i in rest), "time", "load"]
    return Table(table.source, titles, columns, table.rows.repeat(len(clocks)), table.delimiter)


def _label_column(table: Table, rest: list[int], times: Any) -> int | None:
    """In the long layout, the column that names each row's profile."""
    repeats = times is None or len(pd.unique(times)) <= 0.75 * len(times)
    if len(rest) < 2:
        return None
    for i in rest:
        distinct = pd.unique(table.columns[i])
        words = not any(map(is_number, distinct[:50]))
        named = squash(table.titles[i]) in _LABELS
        if named and (words or (repeats and times is not None)):
            return i
    for i in rest if repeats else ():
        distinct = pd.unique(table.columns[i])
        words = not any(map(is_number, distinct[:50]))
        ids = times is not None and all(id_key(cell).isdigit() for cell in distinct[:50])
        if 1 < len(distinct) <= len(table.rows) / 2 and (words or ids):
            return i
    return None


def _values(
    table: Table, columns: list[int], options: Options, doubts: list[str]
) -> dict[str, Array]:
    """The columns of numbers, by the names of their profiles."""
    values: dict[str, Array] = {}
    unused = []
    for i, (numbers, unread) in read_numbers(table, columns, options.decimal, percent=True).items():
        title, cells = table.titles[i], table.columns[i]
        if not title or (np.isnan(numbers).all() and unread.any() and len(columns) > 1):
            unused.append(title or f"column {i + 1}, which has no heading,")
            continue
        unread[unread] = [str(cell).lower() not in ("#n/a", *NO_VALUE) for cell in cells[unread]]
        table.report(unread | np.isinf(numbers), f"{title} must be a finite number.", cells)
        name, unit = name_and_unit(title)
        if (unit := squash(unit)) not in ("pu", "percent", "factor", ""):
            name = title  # a unit of power stays in the name, which marks the column as a meter
        if name in values:
            table.faults.append(f"{table.source}: column {name} stands twice. Keep one.")
        values[name] = numbers / 100 if unit == "percent" and "%" not in str(cells[0]) else numbers
    if not values:
        raise InputError(f"{table.source} has no column of factors with a heading. Add one.")
    if unused:
        doubts.append(f"{table.source}: {listing(unused)} is left out; it is no profile.")
    return values


def _repeated(frame: pd.DataFrame, where: str, days: int, notes: list[str]) -> pd.DataFrame:
    step = usual_step(frame.index)
    if (len(frame) * step) % DAY or DAY % step:
        raise InputError(
            f"{where} does not cover whole days, so it cannot repeat. Leave out days=."
        )
    count = days * (DAY // step)
    size_limits.require_within(
        where, count, min(size_limits.STEPS, size_limits.CELLS // frame.shape[1]), "steps"
    )
    notes.append(f"The profiles' {len(frame):,} steps are repeated over {days:,} days.")
    times = pd.date_range(frame.index[0].tz_localize(None), periods=count, freq=step)
    return frame.iloc[np.arange(count) % len(frame)].set_axis(times)
