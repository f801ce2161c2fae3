"""The grid in a new state, written in the format that it came in."""

from collections.abc import Iterable
from pathlib import Path
from typing import Protocol, runtime_checkable

from feeder_lib.io.pandapower.write_back import closed_branches
from feeder_lib.io.saving import save_file, target
from feeder_lib.io.sources import Source
from feeder_lib.io.tables.networks import write_network
from feeder_lib.network import Id, Network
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

    A pandapower or MATPOWER file is written as it was read, with only the switch states changed,
    and a pandapower net as JSON. An OpenDSS feeder gets a short script to run after its master
    file. The format's suffix is added to `path` where it lacks it. Any
    other network is written by `write_network`, as a workbook unless `path` ends in .zip.
    """
    closed, file = closed_branches(net, open_switches), target(path)
    if isinstance(net.origin, OwnFile) and net.origin.fits(net):
        return save_file(_ending(file, net.origin.suffix), net.origin.switched(net, closed))
    switched = net.replace(branches=net.branches.assign(closed=closed.astype(int)))
    return write_network(switched, _ending(file, ".xlsx", ".zip"))


def _ending(file: Path, *suffixes: str) -> Path:
    fits = file.suffix.lower() in (suffix.lower() for suffix in suffixes)
    return file if fits else file.parent / (file.name + suffixes[0])
