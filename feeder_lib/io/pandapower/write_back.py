"""An answer written back into the user's pandapower net."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from feeder_lib.errors import InputError
from feeder_lib.io.pandapower.building import built_net
from feeder_lib.io.pandapower.files import Cell
from feeder_lib.io.pandapower.saved import SavedNet
from feeder_lib.io.pandapower.switches import Handle
from feeder_lib.network import Id, Network
from feeder_lib.network.grid import Array


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    """The user's own net, and how each branch is moved in it."""

    saved: SavedNet
    handles: dict[str, Handle]

    @property
    def suffix(self) -> str:
        return self.saved.suffix

    def fits(self, net: Network) -> bool:
        return set(net._circuits.branch_ids.tolist()) == set(self.handles)

    def switched(self, net: Network, closed: Array) -> bytes:
        return self.saved.with_flags(self.flags(net, closed))

    def flags(self, net: Network, closed: Array) -> dict[Cell, bool]:
        """The cells that change: a tie's open switches, and the one at a branch's `open_end`."""
        flags: dict[Cell, bool] = {}
        table = net._branches
        for branch, end, state in zip(table["branch"], table["open_end"], closed, strict=True):
            handle = self.handles[branch]
            if state and not handle.closed:
                flags |= dict.fromkeys(handle.to_close, True)
            elif handle.closed and not state:
                if not handle.to_open:
                    raise InputError(f"{branch} has no switch, so it cannot be opened. Add one.")
                cells = [handle.to_open[end]] if end in handle.to_open else handle.to_open.values()
                flags |= dict.fromkeys(cells, False)
        return flags


def closed_branches(net: Network, open_switches: Iterable[Id] | None) -> Array:
    """For each branch, whether it is closed in this state."""
    if not isinstance(net, Network):
        raise InputError(f"Cannot convert a {type(net).__name__}. Pass it through read_network().")
    return net._closed(net._state(open_switches))


def to_pandapower(net: Network, open_switches: Iterable[Id] | None = None) -> Any:
    """A pandapower net with these branches open; None is the state as filed.

    For a network that was read from pandapower, it is a copy of that net with only the switch
    states changed. For any other it is built anew, with the ids in the `name` columns.
    """
    closed = closed_branches(net, open_switches)
    if not isinstance(net.origin, Origin) or not net.origin.fits(net):
        return built_net(net, closed)
    own = net.origin.saved.net()
    for (table, row, column), state in net.origin.flags(net, closed).items():
        own[table].at[row, column] = state
    return own
