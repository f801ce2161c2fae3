"""The two readers, which tell the formats apart."""

import warnings
from collections.abc import Mapping
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io.matpower.cases import read_matpower
from feeder_lib.io.opendss.networks import read_opendss
from feeder_lib.io.pandapower.files import is_net
from feeder_lib.io.pandapower.networks import pandapower_profiles, read_pandapower
from feeder_lib.io.pandapower.saved import is_pandapower
from feeder_lib.io.profiles.layouts import Options, factors, file_table, frame_table
from feeder_lib.io.sources import WORKBOOK_SUFFIXES, Source, locate, name_of, opened
from feeder_lib.io.tables.cells import require_decimal
from feeder_lib.io.tables.delimited import require_encoding
from feeder_lib.io.tables.measuring import measure_archive
from feeder_lib.io.tables.networks import read_tables
from feeder_lib.io.unit_checks import likely_unit_errors
from feeder_lib.network import Network
from feeder_lib.profiles import Profiles

_UNREAD = {
    ".p": "a pickle, which could run code. Save the net with pandapower.to_json()",
    ".pkl": "a pickle, which could run code. Save the net with pandapower.to_json()",
    ".mat": "a binary MATLAB file. Save the case as a .m file with MATPOWER's savecase",
}


def read_network(
    source: Any,
    *,
    columns: Mapping[Any, Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    hold_power: bool = False,
    transmission_kv: float | None = None,
    root: Source | None = None,
    all_lines: bool = False,
) -> Network:
    """A network from a bundled name, a folder or .zip of CSV tables, a workbook, a MATPOWER .m
    file, an OpenDSS master .dss file, or a pandapower net or its JSON, Excel or SQLite file. A
    `Network` is returned as it is.

    columns: which heading holds a column, where the tables leave it open, such as
        {"i_max_a": "Summer rating (A)"}. None in place of the heading says that there is none.
    encoding: the code page of text files that are neither UTF-8 nor marked, such as "cp1250".
    decimal: "." or ",", for tables whose numbers do not show which it is.
    hold_power: hold generators that control a voltage, and other elements beyond the model, at
        the power that the file gives or pandapower last solved.
    transmission_kv: put sources in place of the grid at this voltage and above. By default that
        is done from 50 kV, if that part is meshed or controls its voltage.
    root: the folder tree from which an OpenDSS script may read files, beside its own. By default
        it is the folder above the one that holds the master file.
    all_lines: let every line of an OpenDSS feeder move, and not only those marked as switches.

    All faults come in one `InputError`. What is doubtful, such as a likely slip of units, gives
    a warning and is listed in the network's `assumptions`.
    """
    if isinstance(source, Network):
        return source
    if type(source) is dict and "file" in source:
        return _with_options("network", source)
    require_decimal(decimal)
    require_encoding(encoding)
    doubts: list[str] = []
    path = source if is_net(source) else _located("network", source)
    if is_pandapower(path):
        net = read_pandapower(path, encoding, doubts, hold_power, transmission_kv)
    elif _suffix(path) == ".dss":
        net, all_lines = read_opendss(path, encoding, doubts, root, all_lines), False
    elif _suffix(path) == ".m":
        net = read_matpower(path, encoding, hold_power, transmission_kv)
    else:
        net = read_tables(path, encoding, decimal, doubts, columns)
        columns = None
    if columns:
        raise InputError(f"columns= is for CSV files and workbooks. Read {net.name} without it.")
    if all_lines:
        raise InputError(f"all_lines= is for OpenDSS scripts. Read {net.name} without it.")
    doubts = _warn([*doubts, *(() if net._judge else likely_unit_errors(net))])
    return net.replace(assumptions=(*net.assumptions, *doubts)) if doubts else net


def read_profiles(
    source: Any,
    normalise: bool = False,
    *,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    fill_gaps: bool = False,
    start: Any = None,
    step_h: float | None = None,
    days: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Profiles:
    """Profiles from a bundled name, a CSV file, a workbook, a DataFrame, or a SimBench net or its
    .json. `Profiles` are returned as they are, unless an option changes them.

    normalise: divide each profile by its peak, to use its shape alone. Meters need no such step.
    dayfirst: whether 01/02/2024 is in February, where the dates themselves leave it open.
    timezone: such as "Europe/Berlin". Local times are placed in it, others converted to it.
    fill_gaps: fill missing values, where otherwise they are an error.
    start, step_h: the first date and the step in hours, for a table that does not give them.
    days: repeat a typical day or week over this many days.
    sheet: the sheet of a workbook, or the file of a folder or archive.
    encoding, decimal: as for `read_network`.
    """
    if type(source) is dict and "file" in source:
        return _with_options("profiles", source)
    require_decimal(decimal)
    require_encoding(encoding)
    options = Options(normalise, dayfirst, timezone, fill_gaps, start, step_h, days, decimal)
    name, notes, doubts = "profiles", list[str](), list[str]()
    if isinstance(source, Profiles):
        if options == Options(normalise, dayfirst, None, fill_gaps, decimal=decimal):
            return source.normalised() if normalise else source
        name, notes, source = source.name, list(source.assumptions), source.table
    if isinstance(source, pd.Series):
        source = source.to_frame("load" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, name)
    elif is_pandapower(path := source if is_net(source) else _located("profiles", source)):
        name, carried = pandapower_profiles(path, encoding, doubts)
        table = frame_table(carried, name)
    else:
        _suffix(path)
        table, about = file_table(path, sheet, encoding, doubts)
        name, notes = about.get("profiles", [name_of(path)])[0], about.get("assumption", [])
    frame = factors(table, options, notes, doubts)
    profiles = Profiles(frame, name=name, assumptions=(*notes, *_warn(doubts)))
    return profiles.normalised() if normalise else profiles


def reading_options(kind: str) -> dict[str, Any]:
    """The options with which a "network" or "profiles" are read, and their defaults."""
    read: Any = read_network if kind == "network" else read_profiles
    return {name: p.default for name, p in signature(read).parameters.items() if name != "source"}


def _with_options(kind: str, given: dict[str, Any]) -> Any:
    """Read `{"file": path, option: value}`, which is how a notebook's parameter holds options."""
    options, known = {k: v for k, v in given.items() if k != "file"}, reading_options(kind)
    if unknown := [option for option in options if option not in known]:
        raise InputError(
            f"{kind} has no option {listing(unknown)}. Choose from: {', '.join(known)}."
        )
    read: Any = read_network if kind == "network" else read_profiles
    return read(given["file"], **options)


def _located(kind: str, source: object) -> Path:
    """An archive is measured here, since telling its format already opens it."""
    path = locate(kind, source)
    if path.suffix.lower() in (".zip", *WORKBOOK_SUFFIXES) and path.is_file():
        with opened(path) as stream:
            measure_archive(stream, path.name)
    return path


def _suffix(path: Path) -> str:
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix in _UNREAD:
        raise InputError(f"{path} is {_UNREAD[suffix]}.")
    return suffix


def _warn(doubts: list[str]) -> list[str]:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return doubts
