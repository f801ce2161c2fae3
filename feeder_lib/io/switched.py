"""The grid in a new state, written in the format that it came in."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol, runtime_checkable
from warnings import catch_warnings

import pandas as pd

from feeder_lib.io.pandapower.write_back import closed_branches
from feeder_lib.io.saving import save_file, save_folder, target
from feeder_lib.io.sources import Source
from feeder_lib.io.tables.networks import read_tables, write_network
from feeder_lib.io.tables.write_back import TableFiles
from feeder_lib.network import Id, Network
from feeder_lib.network.columns import COLUMNS
from feeder_lib.network.grid import Array


@runtime_checkable
class OwnFile(Protocol):
    """A network's `origin`, where its reader can write the user's file again."""

    @property
    def suffix(self) -> str: ...

    def fits(self, net: Network) -> bool:
        """Whether the network still has the branches that were read."""

    def switched(self, net: Network, closed: Array) -> bytes:
        """The file, with just these branches closed."""


def write_switched(net: Network, open_switches: Iterable[Id] | None, path: Source) -> Path:
    """Write the grid with these branches open, and return the path. No file is ever replaced.

    The file, or the folder of tables, is written as it was read, with only the switch states
    changed. A pandapower net becomes JSON, and an OpenDSS feeder gets a short script to run after
    its master file. The format's suffix is added to `path` where it lacks it. Tables that cannot
    be changed in place, and any other network, are written by `write_network`. For these, `path`
    may ask for a workbook (.xlsx) or an archive (.zip).
    """
    closed, file, origin = closed_branches(net, open_switches), target(path), net.origin
    if isinstance(origin, OwnFile) and origin.fits(net):
        return save_file(_ending(file, origin.suffix), origin.switched(net, closed))
    switched = net.replace(branches=net.branches.assign(closed=closed.astype(int)))
    if not isinstance(origin, TableFiles):
        return write_network(switched, _ending(file, ".xlsx", ".zip"))
    if origin.suffix:
        file = _ending(file, origin.suffix, ".xlsx", ".zip")
    asked = file.suffix.lower() if file.suffix.lower() in (".xlsx", ".zip") else ""
    files = _in_place(origin, net, switched) if asked == origin.suffix else None
    return _save(file, files) if files else write_network(switched, file)


def _in_place(origin: TableFiles, net: Network, switched: Network) -> dict[str, bytes] | None:
    """The user's files in the new state, if they then read as that. They may be anything by now."""
    with suppress(Exception), catch_warnings(action="ignore"), TemporaryDirectory() as scratch:
        files = origin.edited(net, switched._circuits.closed)
        trial = _save(Path(scratch, f"trial{origin.suffix}"), files)
        if _same(read_tables(trial, doubts=[], **origin.options), switched):
            return files
    return None


def _save(path: Path, files: dict[str, bytes]) -> Path:
    return save_file(path, files[""]) if "" in files else save_folder(path, files)


def _same(read: Network, meant: Network) -> bool:
    """In all that is studied. Which end would open does not matter while a branch is closed."""

    def tables(net: Network) -> list[pd.DataFrame]:
        own = net._branches[list(COLUMNS["branches"])]
        branches = own.assign(open_end=own["open_end"].where(own["closed"] == 0, ""))
        return [net._buses, net._loads, branches]

    return all(a.equals(b) for a, b in zip(tables(read), tables(meant), strict=True))


def _ending(file: Path, *suffixes: str) -> Path:
    fits = file.suffix.lower() in (suffix.lower() for suffix in suffixes)
    return file if fits else file.parent / (file.name + suffixes[0])
