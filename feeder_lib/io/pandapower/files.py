"""pandapower's JSON as plain tables.

pandapower's own loader imports whatever class a file names. So the tables are read here, without
it, and it sees a file only once every class in that file is known to be harmless.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from itertools import count
from types import ModuleType
from typing import Any

import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits
from feeder_lib.io.pandapower.sizes import TABLES, require_table_size

Cell = tuple[str, Any, str]  # the table, row and column of a flag in the user's net

_PLAIN_CLASSES = {
    "pandapower.auxiliary": ("pandapowerNet",),
    "pandas": ("DataFrame", "Series", "Index", "RangeIndex"),
    "pandas.core.frame": ("DataFrame",),
    "pandas.core.series": ("Series",),
    "pandas.core.indexes.base": ("Index",),
    "pandas.core.indexes.range": ("RangeIndex",),
    "geopandas.geodataframe": ("GeoDataFrame",),
    "shapely": ("Point", "LineString", "Polygon"),
    "builtins": ("tuple", "set", "frozenset", "complex"),
    "numpy": ("array", "bool", "bool_", "int32", "int64", "uint32", "uint64", "float32", "float64"),
}


def import_pandapower() -> ModuleType:
    try:
        import pandapower
    except ImportError as error:
        raise ImportError(
            "This needs pandapower. Install it with: pip install 'feeder-lib[pandapower]'"
        ) from error
    return pandapower


def is_net(source: object) -> bool:
    """Whether this is a pandapower net, without importing pandapower."""
    return isinstance(source, Mapping) and all(
        isinstance(source.get(table), pd.DataFrame) for table in ("bus", "line", "ext_grid")
    )


def parse_net(text: str, where: str, results: bool) -> dict[str, Any]:
    """The tables and plain values of a saved net."""
    try:
        content = json.loads(text)
        for _ in range(3):  # older versions wrap the net in text once more
            if isinstance(content, dict) and "_object" in content:
                content = content["_object"]
            if isinstance(content, str):
                content = json.loads(content)
        wanted = {k: v for k, v in content.items() if results or not k.startswith("res_")}
        net = _plain(wanted, where, count(1))
    except InputError:
        raise
    except (
        AttributeError,
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{where} cannot be read as a pandapower net ({str(error)[:100]}). "
            "Save it again with pandapower.to_json()."
        ) from None
    if not is_net(net):
        raise InputError(
            f"{where} is no pandapower net: it lacks the table bus, line or ext_grid. "
            "Save one with pandapower.to_json()."
        )
    return net


def _plain(value: Any, where: str, seen: Iterator[int]) -> Any:
    if not isinstance(value, dict):
        return value
    if value.get("_class") in ("DataFrame", "GeoDataFrame"):
        size_limits.require_within(where, next(seen), TABLES, "tables or more")
        table = json.loads(value["_object"])
        if value["_class"] == "GeoDataFrame":
            rows = table["features"]
            return pd.DataFrame([row["properties"] for row in rows], [int(r["id"]) for r in rows])
        if value.get("orient", "split") != "split":
            require_table_size(where, len(set().union(*table.values())), len(table))
            return pd.DataFrame(table)
        width = max(len(table["columns"]), max(map(len, table["data"]), default=0))
        require_table_size(where, max(len(table["data"]), len(table["index"])), width)
        return pd.DataFrame(table["data"], table["index"], table["columns"])
    if "_object" in value:
        return value["_object"]
    return {key: _plain(each, where, seen) for key, each in value.items()}


def with_flags(text: str, flags: Mapping[Cell, bool]) -> str:
    """The text of a saved net with these cells set, and all else as it was."""

    def changed(content: Any) -> Any:
        if isinstance(content, str):
            return json.dumps(changed(json.loads(content)))
        if "_object" in content:
            return content | {"_object": changed(content["_object"])}
        for kind in {kind for kind, _, _ in flags}:
            table = json.loads(content[kind]["_object"])
            places = {row: i for i, row in enumerate(table["index"])}
            for (own, row, column), value in flags.items():
                if own == kind:
                    table["data"][places[row]][table["columns"].index(column)] = value
            content[kind]["_object"] = json.dumps(table, separators=(",", ":"))
        return content

    return json.dumps(changed(json.loads(text)), indent=2)


def require_harmless(pending: list[Any], where: str) -> None:
    """Refuse what would load anything but data and pandapower's own controllers."""
    cure = "If you trust it, pass read_network() the net from pandapower's own loader."
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += (each for each in item if isinstance(each, dict | list | str))
        elif isinstance(item, dict):
            if "_module" in item or "_class" in item:
                module, name = str(item.get("_module")), str(item.get("_class"))
                content = item.get("_object")
                is_table = name in ("DataFrame", "Series") and isinstance(content, str)
                if not _harmless(module, name) or (is_table and not content.startswith("{")):  # type: ignore[union-attr]
                    raise InputError(f"{where} would load {module[:60]}.{name[:40]}. {cure}")
            pending += item.values()
        elif isinstance(item, str) and item.lstrip().startswith(("{", "[", '"')):
            try:
                pending.append(json.loads(item))
            except (RecursionError, ValueError):
                if "_module" in item or "\\u" in item:  # a laxer parser might still read it
                    raise InputError(f"{where} holds an object that is damaged. {cure}") from None


def _harmless(module: str, name: str) -> bool:
    if name in _PLAIN_CLASSES.get(module, ()):
        return True
    from pandapower import control, timeseries  # noqa: F401
    from pandapower.io_utils import JSONSerializableClass

    own = module.startswith(("pandapower.control.", "pandapower.timeseries."))
    found = getattr(sys.modules.get(module), name, None) if own else None
    return isinstance(found, type) and issubclass(found, JSONSerializableClass)
