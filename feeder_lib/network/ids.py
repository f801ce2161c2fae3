"""Users' ids: whole numbers or text, kept as they were spelled."""

import re
from collections.abc import Collection, Iterable, Iterator
from numbers import Integral, Real

Id = int | str

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0*)?")
_DIGITS = re.compile(r"([0-9]{1,18})")


def id_key(value: object) -> str:
    """The text by which an id is looked up: 7, 7.0 and "7" agree, "007" is another, blank is ""."""
    if isinstance(value, str):
        text = value.strip()
        whole = _WHOLE.fullmatch(text)
        return whole[1] if whole else text
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        number = float(value)
        return "" if number != number else str(int(number)) if number.is_integer() else str(number)
    return "" if value is None or str(value) in ("<NA>", "NaT") else str(value)


def matching(name: str, known: Collection[str]) -> str | None:
    """A class or profile among those known: the same name or, failing that, the only one that
    differs in nothing but letter case, spaces and underscores.
    """
    if name in known:
        return name
    near = [other for other in known if _squeezed(other) == _squeezed(name)]
    return near[0] if len(near) == 1 else None


def _squeezed(name: str) -> str:
    return "".join(name.replace("_", " ").casefold().split())


def typed_ids(keys: list[str]) -> list[Id]:
    """Numbers if every id is a whole number, else text throughout."""
    return [int(key) for key in keys] if all(map(_WHOLE.fullmatch, keys)) else list(keys)


def natural_order(value: Id) -> tuple[list[int | str], str]:
    """A sort key that puts S2 before S10."""
    pieces = _DIGITS.split(str(value))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(value)


class Switches(frozenset[Id]):
    """A frozen set of branch ids that lists itself in order."""

    def __iter__(self) -> Iterator[Id]:
        return iter(sorted(super().__iter__(), key=natural_order))

    def __str__(self) -> str:
        return " ".join(map(str, self))

    def __repr__(self) -> str:
        return "{" + ", ".join(map(repr, self)) + "}" if self else "set()"


def id_keys(ids: Iterable[object] | Id) -> list[str]:
    """Look-up keys for several ids, or for a single one."""
    return [
        id_key(each)
        for each in (ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids])
    ]
