"""The values of results as cells that people can read, and back, by the name of their type."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.network import Id, Switches

_NONE = "n/a"  # where an empty cell would mean no switches
_WHOLE = re.compile(r"-?[0-9]+")
_ID = re.compile(r'"(?:[^"\\]|\\.)*"|\S+')
_TYPES: tuple[tuple[Any, str], ...] = (
    (bool | np.bool_, "flag"),
    (Integral, "whole"),
    (Real, "number"),
    (frozenset | set, "switches"),
    (datetime, "time"),
    (timedelta, "duration"),
)


def type_of(values: Iterable[Any]) -> str:
    """The one type that holds all these values. A time's type names its zone, if it has one."""
    present = [value for value in values if pd.isna(value) is not True]
    classes = {type(value) for value in present}
    names = {next((name for t, name in _TYPES if issubclass(c, t)), "text") for c in classes}
    if names == {"time"} and present[0].tzinfo:
        return f"time {present[0].tzinfo}"
    if len(names) == 1:
        return names.pop()
    return "number" if names <= {"whole", "number"} else "text"


def to_cell(value: Any, kind: str) -> Any:
    if pd.isna(value) is True:  # of a list, it is an array
        return _NONE if kind == "switches" else None
    if kind == "switches":
        return " ".join(map(_spelled, Switches(value)))
    return str(value) if kind in ("text", "duration") else value


def from_cell(cell: Any, kind: str, decimal_comma: bool) -> Any:
    """Raises ValueError if the cell is not of the type."""
    text = str(cell)
    if kind == "switches":
        return None if text == _NONE else Switches(map(_id, _ID.findall(text)))
    if kind == "text" or text == "":
        return text if kind == "text" else None
    if kind == "flag":
        return bool(["false", "true"].index(text.lower()))
    if kind == "whole":
        return int(text)
    if kind == "number":
        return float(text.replace(",", ".") if decimal_comma else text)
    if kind == "duration":
        return pd.Timedelta(text)
    if kind.partition(" ")[0] != "time":
        raise ValueError(kind)
    time = pd.Timestamp(datetime.fromisoformat(text))  # never a guess at day and month
    with suppress(KeyError, OSError, TypeError):  # an unknown zone leaves the offset
        time = time.tz_convert(kind[5:]) if kind[5:] else time
    return time


def _spelled(branch: Id) -> str:
    """Text that could pass for a number, or for several ids, stands in quotation marks."""
    plain = not isinstance(branch, str) or not (
        _WHOLE.fullmatch(branch) or re.search(r'[\s"]', branch) or branch == _NONE
    )
    return str(branch) if plain else json.dumps(branch, ensure_ascii=False)


def _id(word: str) -> Id:
    if word.startswith('"'):
        return json.loads(word)
    return int(word) if _WHOLE.fullmatch(word) else word
