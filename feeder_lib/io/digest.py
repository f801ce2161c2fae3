"""The name under which a sweep stores a row: a digest of all that the answer depends on.

Stored rows must stay within reach, so whatever is added here may change the digest only of input
that it tells apart.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date, timedelta
from hashlib import sha256
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib import __version__
from feeder_lib.network import Network
from feeder_lib.profiles import Profiles

# Fields that the first stores did not know. At their defaults they are left out.
_LATER_FIELDS = {"max_loading_percent", "from_file", "excuse_existing"}
# Columns that the first stores digested, but that had no bearing on their rows.
_LATER_COLUMNS = {"v_min_pu", "v_max_pu", "va_degree", "max_loading_percent", "i_max_from_a"}
_LATER_COLUMNS |= {"switch_i_max_a", "shift_degree", "switch_from", "switch_to", "open_first"}


class Digests:
    """Names cases by their content, and reads each network and each set of profiles only once."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, bool], str] = {}

    def of(self, case: Mapping[str, Any]) -> list[str]:
        """The name to store under, with times in nanoseconds, then that with times as pandas holds
        them, which older stores used. A `TypeError` says that the content cannot be told.
        """
        if _charges_the_peak_beside_generation(case):  # the first stores took the net peak
            case = {**case, "peak": "of the load"}
        return [self._digest(case, nanoseconds) for nanoseconds in (True, False)]

    def _digest(self, value: Any, nanoseconds: bool) -> str:
        text = json.dumps(
            [__version__, self._plain(value, nanoseconds)], sort_keys=True, default=str
        )
        return sha256(text.encode()).hexdigest()[:32]

    def _plain(self, value: Any, nanoseconds: bool) -> Any:
        if isinstance(value, np.generic | np.ndarray) and not value.ndim:
            value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
        if isinstance(value, str | Number | date | timedelta | None):
            return value
        if isinstance(value, Network | Profiles):
            if (key := (id(value), nanoseconds)) not in self._known:
                self._known[key] = self._digest(_content(value), nanoseconds)
            return self._known[key]
        if isinstance(value, pd.DataFrame | pd.Series):
            return _table(pd.DataFrame(value), nanoseconds)
        if is_dataclass(value) and not callable(value):
            pairs = ((f, getattr(value, f.name)) for f in fields(value))
            value = {f.name: v for f, v in pairs if f.name not in _LATER_FIELDS or v != f.default}
        if isinstance(value, Mapping):
            return {str(name): self._plain(item, nanoseconds) for name, item in value.items()}
        if isinstance(value, set | frozenset):
            return sorted(map(str, value))
        if isinstance(value, Iterable) and not isinstance(value, Iterator):
            return [self._plain(item, nanoseconds) for item in value]
        # Neither a function's name nor its code shows a change in what it calls.
        name = getattr(value, "__name__", type(value).__name__)
        raise TypeError(f"A sweep cannot tell whether {name} has changed since the last run.")


def _charges_the_peak_beside_generation(case: Mapping[str, Any]) -> bool:
    charge = getattr(case.get("prices"), "demand_per_kw_year", 0)
    return bool(charge and case.get("profiles") and (case["net"].loads["p_kw"] < 0).any())


def _content(value: Network | Profiles) -> dict[str, Any]:
    if isinstance(value, Profiles):
        return {"content": value.table, "notes": value.assumptions}
    tables = value.tables()
    later = _LATER_COLUMNS & {*tables["buses"], *tables["branches"]}
    more = {"heeded": later, "judge": value._judge and value._judge.digest}
    return {"content": tables, "notes": value.assumptions} | {k: v for k, v in more.items() if v}


def _table(table: pd.DataFrame, nanoseconds: bool) -> list[Any]:
    """pandas hashes a time as an instant, but days and periods follow the local clock."""
    if nanoseconds and isinstance(table.index, pd.DatetimeIndex):
        table = table.set_axis(table.index.as_unit("ns"))
    columns = [table.index, *(column for _, column in table.items())]
    zoned = [pd.DatetimeIndex(c) for c in columns if isinstance(c.dtype, pd.DatetimeTZDtype)]
    parts = [table, *(times.tz_localize(None).as_unit("ns") for times in zoned)]
    hashes = (pd.util.hash_pandas_object(part).to_numpy().tobytes() for part in parts)
    return [list(map(str, table.columns)), *(sha256(cells).hexdigest() for cells in hashes)]
