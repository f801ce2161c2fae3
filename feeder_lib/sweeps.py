"""Many studies in one table, kept on disk as they finish."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from feeder_lib.errors import ConvergenceError, InfeasibleError, InputError
from feeder_lib.io import read_network, read_profiles
from feeder_lib.io.digest import Digests
from feeder_lib.io.saving import save_file
from feeder_lib.network import Network, Switches
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.scheduling import Schedule, schedule
from feeder_lib.search import reconfigure
from feeder_lib.support.executors import finish_each

_FORMAT = 1


def sweep(
    networks: Any,
    profiles: Any = None,
    prices: Prices | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    store: str | Path | None = None,
    executor: Executor | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """A row for each network and each combination of the values in `vary`.

    With `profiles` each row is a `schedule`, else a `reconfigure`; further arguments go to that
    function. `vary` maps any of its arguments, or any field of `Prices` or `Limits`, to the values
    to try. Both `networks` and such values may be a dict, whose keys then label the rows.

    `store` is a folder in which each row is saved as it finishes, under a digest of its inputs.
    Run the sweep again and only what is missing or changed is computed. A case that has no answer
    gets its message in the `error` column; if that is every case, the first is raised.
    A case that is given a function, such as your own method, is computed every time.
    """
    networks, vary, arguments = _rereadable((networks, dict(vary or {}), arguments), {})
    single = isinstance(networks, Network | str | Path) or hasattr(networks, "bus")
    given = {"network": [networks] if single else networks, **vary}
    axes = {name: _axis(name, values) for name, values in given.items()}
    base = {"profiles": None if profiles is None else read_profiles(profiles), "prices": prices}
    labels, cases = [], []
    for choice in product(*axes.values()):
        labels.append({name: label for name, (label, _) in zip(axes, choice, strict=True)})
        values = {name: value for name, (_, value) in zip(axes, choice, strict=True)}
        cases.append(_case(base | arguments | values))
    digests = Digests()
    files = [_file(Path(store), case, digests) if store else None for case in cases]
    rows = [_load(file) for file in files]
    due = [i for i, row in enumerate(rows) if row is None]
    errors: dict[int, Exception] = {}
    with closing(finish_each(_run, [cases[i] for i in due], executor, "sweep")) as finished:
        for position, row in finished:
            i = due[position]
            if isinstance(row, Exception):
                errors[i] = row
                continue
            rows[i] = row
            if file := files[i]:
                save_file(
                    file, json.dumps({"format": _FORMAT, "row": row}).encode(), overwrite=True
                )
    if len(errors) == len(cases):
        raise errors[0]
    return pd.DataFrame(
        _row(label, row or {}) | {"error": str(errors[i]) if i in errors else None}
        for i, (label, row) in enumerate(zip(labels, rows, strict=True))
    )


def _rereadable(value: Any, read: dict[Iterator[Any], list[Any]]) -> Any:
    """With a list in place of each iterator, which only the first case could read."""
    if isinstance(value, Iterator):
        if value not in read:
            read[value] = _rereadable(list(value), read)
        return read[value]
    if type(value) is dict:
        return {name: _rereadable(item, read) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_rereadable(item, read) for item in value)
    return value


def _axis(name: str, values: Any) -> list[tuple[Any, Any]]:
    """Pairs of label and value. Files are read here, so that a bad one stops the sweep at once."""
    if isinstance(values, str) or not isinstance(values, Iterable) or not (items := list(values)):
        raise InputError(f"{name} is {values!r}. Give a list of the values to try.")
    readers: dict[str, Callable[[Any], Any]] = {"network": read_network, "profiles": read_profiles}
    read = readers.get(name, lambda value: value)
    if isinstance(values, Mapping):
        return [(label, read(_rereadable(value, {}))) for label, value in values.items()]
    return [(v.name if isinstance(v, Network | Profiles) else v, v) for v in map(read, items)]


def _case(arguments: dict[str, Any]) -> dict[str, Any]:
    """Move the fields of prices and limits into them."""
    for name, kind in (("prices", Prices), ("limits", Limits)):
        if own := {f.name: arguments.pop(f.name) for f in fields(kind) if f.name in arguments}:
            arguments[name] = replace(arguments.get(name) or kind(), **own)
    arguments["net"] = arguments.pop("network")
    return arguments


def _run(case: dict[str, Any]) -> dict[str, Any] | Exception:
    try:
        result = reconfigure(**case) if case["profiles"] is None else schedule(**case)
    except (InputError, InfeasibleError, ConvergenceError) as error:
        return error
    row = result.summary().to_dict()
    if isinstance(result, Schedule):
        totals = result.strategies["total_cost"]
        row |= {"as_filed_cost": totals["as filed"], "best_fixed_cost": totals["best fixed"]}
        row["open_switches_by_period"] = [list(state) for state in result.open_switches]
    else:
        row["open_switches"] = list(result.open_switches)
    return row | {"assumptions": " ".join(result.assumptions)}


def _row(label: dict[str, Any], saved: dict[str, Any]) -> dict[str, Any]:
    row = label | {f"{name}_run" if name in label else name: value for name, value in saved.items()}
    if "open_switches" in row:
        row["open_switches"] = Switches(row["open_switches"])
    if "open_switches_by_period" in row:
        row["open_switches_by_period"] = tuple(map(Switches, row["open_switches_by_period"]))
    return row


def _file(store: Path, case: dict[str, Any], digests: Digests) -> Path | None:
    try:
        files = [store / f"{digest}.json" for digest in digests.of(case)]
    except TypeError as error:
        warnings.warn(f"{error} Its rows are not stored, but computed every time.", stacklevel=2)
        return None
    return next((file for file in files if file.exists()), files[0])


def _load(file: Path | None) -> dict[str, Any] | None:
    """A saved row; None if there is none, or it is damaged."""
    try:
        return dict(json.loads(file.read_bytes())["row"]) if file else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
