"""Which heading of a table holds which column. What is in doubt is asked, never guessed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from feeder_lib.errors import InputError, listing
from feeder_lib.io.sources import table_kind
from feeder_lib.io.tables import headings
from feeder_lib.io.tables.cells import Table, squash
from feeder_lib.io.tables.headings import QUALIFIED, Meaning, columns_of, meaning, unit_factor
from feeder_lib.network.columns import COLUMNS
from feeder_lib.network.ids import id_key

NAMED = -1  # the rank of a heading that `columns=` names
# Each of these follows from the other, where a table does not give it.
_FOLLOWS = {
    "p_kw": "s_kva",
    "r_ohm": "r_ohm_per_km",
    "x_ohm": "x_ohm_per_km",
    "i_max_a": "s_max_kva",
}


class Named:
    """The option `columns=`: pairs of a column and its heading, in either order."""

    def __init__(self, given: Mapping[Any, Any] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(
                f"columns is {given!r:.60}. Give a dict, such as {{'p_kw': 'Winter load (kW)'}}."
            )
        self.pairs: list[tuple[str, str, str]] = []  # the kind of table, if given, and both sides
        for key, value in (given or {}).items():
            if not isinstance(value, Mapping):
                self._add("", id_key(key), id_key(value))
            elif kind := table_kind(str(key), COLUMNS):
                for left, right in value.items():
                    self._add(kind, id_key(left), id_key(right))
            else:
                raise InputError(f"columns names a table {key!r}. Use {listing(COLUMNS)}.")
        self._unused, self._seen = list(self.pairs), list[str]()

    def _add(self, kind: str, *sides: str) -> None:
        plain = []
        for side in sides:  # branches.i_max_a
            table, dot, rest = side.partition(".")
            named = dot and rest and table_kind(table, COLUMNS)
            kind = named or kind
            plain.append(rest if named else side)
        self.pairs.append((kind, plain[0], plain[1]))

    def mentions(self, title: str) -> bool:
        return any(side and squash(side) == squash(title) for p in self.pairs for side in p[1:])

    def of(self, kind: str, table: Table) -> tuple[dict[int, str], set[str]]:
        """The column for each named heading ("" for none), and the columns declared absent."""
        columns = {squash(column): column for column in columns_of(kind)}
        named, absent = dict[int, str](), set[str]()
        self._seen += table.titles
        for pair in (pair for pair in self.pairs if pair[0] in ("", kind)):
            for column, title in (pair[1:], pair[:0:-1]):
                at = [i for i, each in enumerate(table.titles) if title and each == title] or [
                    i for i, each in enumerate(table.titles) if squash(each) == squash(title) != ""
                ]
                if at and (not column or squash(column) in columns):
                    named |= dict.fromkeys(at, columns.get(squash(column), ""))
                elif not title and squash(column) in columns:
                    absent.add(columns[squash(column)])
                else:
                    continue
                self._unused = [other for other in self._unused if other != pair]
                break
        return named, absent

    def require_used(self, where: object) -> None:
        if self._unused:
            pairs = listing(f"{left!r}: {right or None!r}" for _, left, right in self._unused)
            raise InputError(
                f"columns has {pairs}, which fits no table of {where}. Pair a column, such as "
                f"p_kw, q_kvar or i_max_a, with one of its headings: {listing(self._seen, 40)}."
            )


@dataclass
class Choice:
    """The meaning of each heading that is read, and the headings that nothing accounts for."""

    kind: str
    table: Table
    chosen: dict[int, Meaning] = field(default_factory=dict)
    passed_over: dict[int, Meaning] = field(default_factory=dict)  # another has their column
    spare: list[str] = field(default_factory=list)
    settled: set[str] = field(default_factory=set)  # read, declared absent or already at fault

    def has(self, column: str) -> bool:
        return bool({column, _FOLLOWS.get(column)} & self.settled)


def choose(
    kind: str, table: Table, own: Collection[str], named: Named, ends: Collection[str] = ()
) -> Choice:
    """Match headings to columns. `own` headings stay the user's; `ends` are the buses in use."""
    given, absent = named.of(kind, table)
    absent |= {_FOLLOWS[column] for column in absent if column in _FOLLOWS}
    choice = Choice(kind, table, settled=set(absent))
    rivals: dict[str, dict[int, Meaning]] = {}
    for i, title in enumerate(table.titles):
        if given.get(i) == "" or (title in own and i not in given):
            continue
        found = _as_named(table, title, given[i]) if i in given else meaning(kind, title)
        if found is None:
            choice.spare.append(title)
        elif found.column not in absent:
            rivals.setdefault(found.column, {})[i] = found
    choice.settled |= {*rivals, *given.values()}
    rank = {column: min(m.rank for m in each.values()) for column, each in rivals.items()}
    for column, other in _FOLLOWS.items():
        if column in rivals and other in rivals:
            yields = rank[other] == NAMED < rank[column] or rank[other] < QUALIFIED == rank[column]
            choice.passed_over |= rivals.pop(column if yields else other)
    if "q_kvar" in rivals and "s_kva" not in rivals:
        yields = rank.get("power_factor") == NAMED < rank["q_kvar"]
        rivals.pop("q_kvar" if yields else "power_factor", None)
    for column, each in rivals.items():
        order = sorted(each, key=lambda i: each[i].rank)
        if kind != "loads" and column == columns_of(kind)[0] and rank[column] != NAMED:
            order = [i for i in order if _serves_as_id(table.columns[i], ends)] or order
        best = order[0]
        if len(tied := [table.titles[i] for i in order if each[i].rank == each[best].rank]) > 1:
            goal = next((goal for goal, other in _FOLLOWS.items() if other == column), column)
            table.faults.append(
                f"{table.source}: the columns {' and '.join(map(repr, tied[:12]))} "
                f"{'both' if len(tied) == 2 else 'all'} stand for {goal}. Keep one, or choose "
                f"with columns={{{goal!r}: {tied[0]!r}}}."
            )
        choice.chosen[best] = each.pop(best)
        choice.passed_over |= each
    return choice


def _as_named(table: Table, title: str, column: str) -> Meaning | None:
    for goal in (column, _FOLLOWS.get(column, column)):
        if factor := unit_factor(goal, title):
            return Meaning(goal, NAMED, factor)
    if column in headings.UNITS and (unit := _sure_unit(title)):
        table.faults.append(
            f"{table.source}: {title!r} is in {unit}, which cannot be converted to {column}. "
            "Name another heading in columns=."
        )
    usual = meaning("branches", title)
    turned = usual and usual.column == column and usual.factor < 0  # such as NOP for closed
    return Meaning(column, NAMED, -1.0 if turned else 1.0)


def _sure_unit(title: str) -> str:
    """The heading's unit. A lone letter outside brackets may be none, as in "Feeder A"."""
    unit = headings.unit_of(title)
    return unit if len(unit) > 1 or title.endswith((")", "]")) else ""


def loose_key(value: object) -> str:
    """An id without regard to letter case and spacing."""
    return " ".join(id_key(value).casefold().split())


def _serves_as_id(cells: Any, ends: Collection[str]) -> bool:
    keys = [id_key(cell) for cell in cells]
    return all(keys) and len(set(keys)) == len(keys) and set(ends) <= set(map(loose_key, keys))


def account_for(choices: dict[str, Choice], notes: list[str], doubts: list[str]) -> None:
    """Say how qualified headings were taken. Stop where a load or a rating would be lost."""
    loaded = any(c.has("p_kw") for kind, c in choices.items() if kind != "branches")
    for choice in choices.values():
        source, titles = choice.table.source, choice.table.titles
        taken = [
            f"{titles[i]!r} as {m.column}" for i, m in choice.chosen.items() if m.rank == QUALIFIED
        ]
        if taken:
            notes.append(f"{source}: read {listing(taken)}.")
        for i, found in choice.passed_over.items():
            if found.rank == QUALIFIED and any(
                m.rank > 0 and found.column == m.column for m in choice.chosen.values()
            ):
                doubts.append(_unused(source, titles[i], found.column))
            elif found.column == "s_kva" and not choice.settled & {"q_kvar", "power_factor"}:
                doubts.append(
                    f"{source}: the column {titles[i]!r} is not used, and the loads have no "
                    "reactive power. Add a column of kvar, or of power factors."
                )
        _require_no_loss(choice, loaded)
        _near_misses(choice, doubts)


def _require_no_loss(choice: Choice, loaded: bool) -> None:
    lost: dict[str, list[str]] = {}
    for title in choice.spare:
        active, reactive, apparent, current = (
            unit_factor(column, title) and _sure_unit(title)
            for column in ("p_kw", "q_kvar", "s_kva", "i_max_a")
        )
        rating = current or apparent or (active and headings.names_a_rating(title))
        if choice.kind == "branches" and rating:
            column = "i_max_a"
        elif choice.kind == "branches":
            column = "p_kw" if active and not loaded and meaning("buses", title) else ""
        elif reactive:
            column = "" if "power_factor" in choice.settled else "q_kvar"
            column = column if choice.has("p_kw") or not loaded else ""
        else:
            unloaded = choice.kind == "loads" or not loaded
            column = "p_kw" if (active or apparent or current) and unloaded else ""
        if column and not choice.has(column):
            lost.setdefault(column, []).append(title)
    for column, titles in lost.items():
        what = {"p_kw": "load", "q_kvar": "reactive load", "i_max_a": "rating"}[column]
        if column not in COLUMNS[choice.kind]:
            cure = "Move the loads to the buses table"
        elif usable := [
            t for t in titles if unit_factor(column, t) or unit_factor(_FOLLOWS.get(column, ""), t)
        ]:
            cure = f"To use one, pass columns={{{column!r}: {usable[0]!r}}}"
        else:
            cure = f"Convert it, and head it {column}"
        choice.table.faults.append(
            f"{choice.table.source}: no column is known to hold the {what}, and "
            f"{listing(map(repr, titles))} would go unused. {cure}. If there is no {what} to "
            f"read, pass columns={{{column!r}: None}}."
        )
        choice.spare = [title for title in choice.spare if title not in titles]


def _near_misses(choice: Choice, doubts: list[str]) -> None:
    kind, table = choice.kind, choice.table
    absent = {squash(column): column for column in COLUMNS[kind] if not choice.has(column)}
    for title in choice.spare:
        name, unit = headings.name_and_unit(title)
        generates = set(headings.words(title)) & set(headings.GENERATION.split())
        if unit and (bare := meaning(kind, name)) and not choice.has(bare.column):
            table.faults.append(
                f"{table.source}: the unit of {title!r} is not one that can be converted. "
                f"Give the column as {bare.column}."
            )
        elif close := get_close_matches(squash(title)[:50], absent, 1, 0.85):
            doubts.append(_unused(table.source, title, absent[close[0]]))
        elif kind == "branches" and not choice.has("i_max_a") and headings.names_a_rating(title):
            doubts.append(_unused(table.source, title, "i_max_a"))
        elif kind != "branches" and generates and unit_factor("p_kw", title):
            doubts.append(
                f"{table.source}: the column {title!r} is not used. To count generation, give it "
                "a row in the loads table, with a negative p_kw."
            )


def _unused(source: str, title: str, column: str) -> str:
    return (
        f"{source}: the column {title!r} is not used. If it means {column}, name it so, or pass "
        f"columns={{{column!r}: {title!r}}}."
    )
