"""Turn answers into plain data, and tell what a later release has lost of the recorded ones."""

import inspect
import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import feeder_lib as fl

HERE = Path(__file__).parent
FORMAT_1 = HERE / "format1"
WORDING = ("proof", "note", "error")  # that there is a text is promised, but not its words
STRATEGIES = 4  # rows of a schedule's comparison; others may follow


@cache
def recorded(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


def plain(value, name=None):
    """As JSON holds it. A dict may gain keys in a later release; a list must stay as it is."""
    if isinstance(value, fl.Network):
        return plain({"name": value.name, "open": value.open_switches, **value.tables()})
    if isinstance(value, fl.Profiles):
        return plain({"name": value.name, "step_h": value.step_h, "table": value.table})
    if hasattr(value, "summary") and hasattr(value, "tables"):
        figures, tables = list(value.summary().index), list(value.tables())
        own = [f.name for f in fields(value) if f.name[0] != "_"] if is_dataclass(value) else []
        names = sorted({*figures, *tables, *own})
        return {
            "summary": dict.fromkeys(figures),
            "tables": dict.fromkeys(tables),
            "fields": {n: plain(getattr(value, n), n) for n in names},
        }
    if isinstance(value, pd.DataFrame):
        value = value.head(STRATEGIES) if name == "strategies" else value
        columns = {str(title): plain(list(cells), title) for title, cells in value.items()}
        return {"index": plain(value.index), "columns": columns}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(list(value))}
    if isinstance(value, pd.Index):
        return {"names": list(value.names), "labels": plain(list(value))}
    if name == "assumptions":
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): plain(item, key) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return {"set": sorted(plain(list(value)), key=str)}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, name) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, str):
        return "some text" if name in WORDING else value
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else str(value)
    assert isinstance(value, int), f"Cannot record {value!r}"
    return value


def lost(old, new, where=""):
    """A line for each recorded thing that is gone, has moved or has another value."""
    if isinstance(old, dict) and isinstance(new, dict):
        kept = [key for key in old if key in new]
        lines = [f"{where}/{key} is gone" for key in old if key not in new]
        if [key for key in new if key in old] != kept:
            lines.append(f"{where} was in the order {kept}, and is now {list(new)}")
        return lines + [line for k in kept for line in lost(old[k], new[k], f"{where}/{k}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = enumerate(zip(old, new, strict=True))
        return [line for i, (a, b) in pairs for line in lost(a, b, f"{where}/{i}")]
    if isinstance(old, int | float) and isinstance(new, int | float):
        same = math.isclose(old, new, rel_tol=1e-6, abs_tol=1e-8)
    else:
        same = old == new
    return [] if same else [f"{where} was {old!r}, and is now {new!r}"]


def signature(function):
    """Each argument's kind and, if it has one, its default."""
    arguments = {}
    for name, p in inspect.signature(function).parameters.items():
        if name != "self" and name[0] != "_":
            arguments[name] = [p.kind.name] + ([] if p.default is p.empty else [repr(p.default)])
    return arguments


def broken_calls(old, new):
    """A line for each way in which a call of the old signature no longer means the same."""

    def positional(arguments):
        return [name for name, (kind, *_) in arguments.items() if kind.startswith("POSITIONAL")]

    lines = []
    if positional(new)[: len(positional(old))] != positional(old):
        lines.append(f"the order was {positional(old)}, and is now {positional(new)}")
    kinds = {kind for kind, *_ in new.values()}
    for name, (kind, *default) in old.items():
        if kind.startswith("VAR_"):
            lines += [] if kind in kinds else [f"*{name} is gone"]
        elif name not in new or new[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            lines.append(f"{name} is gone")
        elif default and default != new[name][1:]:
            lines.append(f"the default of {name} was {default}, and is now {new[name][1:]}")
    for name, (kind, *default) in new.items():
        if name not in old and not default and not kind.startswith("VAR_"):
            lines.append(f"{name} is new and has no default")
    return lines
