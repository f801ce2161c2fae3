"""An answer written back into the user's pandapower net, or a net built for any other network."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.io.pandapower.files import import_pandapower, load_net
from feeder_lib.io.pandapower.networks import Origin
from feeder_lib.network import Id, Network
from feeder_lib.network.grid import Array

_LEAST_PU = 1e-9  # on 1 MVA: pandapower divides by each reactance
_UNRATED_MVA = 1000.0


def to_pandapower(net: Network, open_switches: Iterable[Id] | None = None) -> Any:
    """A pandapower net with these branches open; None is the state as filed.

    For a network that was read from pandapower, it is a copy of that net with only the switch
    states changed. For any other it is built anew, with the ids in the `name` columns.
    """
    if not isinstance(net, Network):
        raise InputError(f"Cannot convert a {type(net).__name__}. Pass it through read_network().")
    closed = np.ones(net._grid.n_branches, bool)
    closed[net._state(open_switches)] = False
    origin, ids = net.origin, net._grid.branch_ids.tolist()
    if not isinstance(origin, Origin) or set(ids) != set(origin.handles):
        return _built(net, closed)
    own = (
        load_net(origin.net, origin.where) if isinstance(origin.net, str) else deepcopy(origin.net)
    )
    for branch, state in zip(ids, closed.tolist(), strict=True):
        if (handle := origin.handles[branch]).closed != state:
            for table, row, column in handle.cells:
                own[table].at[row, column] = state
    return own


def _built(net: Network, closed: Array) -> Any:
    pp = import_pandapower()
    built, buses, grid = pp.create_empty_network(name=net.name), net._buses, net._circuits
    ids = grid.bus_ids.tolist()
    numbered = all(isinstance(bus, int) and 0 <= bus <= 10 * len(ids) + 10**5 for bus in ids)
    index = np.array(ids) if numbered else np.arange(len(ids))
    pp.create_buses(built, len(ids), grid.base_kv, index=index, name=[str(bus) for bus in ids])
    built.bus["geo"] = [
        f'{{"coordinates": [{x!r}, {y!r}], "type": "Point"}}' if np.isfinite(x + y) else None
        for x, y in zip(buses["x"].tolist(), buses["y"].tolist(), strict=True)
    ]
    for bus, vm_pu in zip(index[grid.source], grid.v_set[grid.source], strict=True):
        pp.create_ext_grid(built, bus, vm_pu=vm_pu)
    for create, table, sign, which in (
        (pp.create_loads, "load", 1, grid.load_p >= 0),
        (pp.create_sgens, "sgen", -1, grid.load_p < 0),
    ):
        if which.any():
            at = index[grid.load_bus[which]]
            create(built, at, p_mw=sign * grid.load_p[which], q_mvar=sign * grid.load_q[which])
            for column in ("customer_class", "profile", "profile_q", "customers"):
                if (cells := net._loads[column][which]).fillna("").ne("").any():
                    built[table][column] = cells.to_numpy()
    shunts = grid.y_bus + _add_branches(pp, built, net, index, closed)
    if (at := np.flatnonzero(shunts)).size:
        pp.create_shunts(built, index[at], q_mvar=-shunts[at].imag, p_mw=shunts[at].real)
    return built


def _add_branches(pp: Any, built: Any, net: Network, index: Array, closed: Array) -> Array:
    """Add lines, transformers and switches. Returns what must stand as a shunt at each bus."""
    table, grid = net._branches, net._circuits
    ends, kv = index[grid.ends], grid.base_kv[grid.ends]
    names = np.array([str(branch) for branch in grid.branch_ids], object)
    y = 2 * grid.y_end[:, 1]
    is_trafo = (kv[:, 0] != kv[:, 1]) | (grid.ratio != 1)
    is_coupler = ~is_trafo & (grid.z == 0) & (y == 0)
    is_line = ~is_trafo & ~is_coupler
    z = grid.z.real + 1j * np.where(grid.z.imag == 0, _LEAST_PU, grid.z.imag)
    opens = {
        end: table["open_end"].to_numpy() != other
        for end, other in (("from", "to"), ("to", "from"))
    }
    # A locked branch has no switch, unless it stands open at one end only.
    switched = grid.switchable | (~closed & (opens["from"] != opens["to"]))
    number = np.zeros(len(table), int)
    if is_line.any():
        km = table["length_km"].where(table["length_km"] > 0, 1.0).to_numpy()[is_line]
        ohms = kv[is_line, 1] ** 2
        number[is_line] = pp.create_lines_from_parameters(
            built,
            *ends[is_line].T,
            length_km=km,
            r_ohm_per_km=z[is_line].real * ohms / km,
            x_ohm_per_km=z[is_line].imag * ohms / km,
            c_nf_per_km=y[is_line].imag / ohms / km * 1e9 / (2 * np.pi * built.f_hz),
            g_us_per_km=y[is_line].real / ohms / km * 1e6,
            max_i_ka=table["i_max_a"].to_numpy()[is_line] / 1e3,
            name=names[is_line],
            in_service=(closed | switched)[is_line],
        )
    charged = is_trafo & (y.imag > 0)  # pandapower's transformers have no capacitance
    if is_trafo.any():
        z_pi, y_pi = z[is_trafo], np.where(charged, y.real, y)[is_trafo]
        z_t, y_t = z_pi / (1 + z_pi * y_pi / 4), y_pi * (1 + z_pi * y_pi / 4)
        mva = np.where(np.isfinite(grid.i_max), grid.i_max, _UNRATED_MVA)[is_trafo]
        number[is_trafo] = pp.create_transformers_from_parameters(
            built,
            *ends[is_trafo].T,
            sn_mva=mva,
            vn_hv_kv=(kv[:, 0] * grid.ratio)[is_trafo],
            vn_lv_kv=kv[is_trafo, 1],
            vkr_percent=100 * z_t.real * mva,
            vk_percent=100 * abs(z_t) * mva * np.sign(z_t.imag) * (1 + 1e-15),
            pfe_kw=1e3 * y_t.real,
            i0_percent=100 * abs(y_t) / mva,
            name=names[is_trafo],
            in_service=(closed | switched)[is_trafo],
        )
    parts = [(is_coupler, 0, ends[:, 1], "b")] + [
        (kind & switched & opens[end], side, number, letter)
        for kind, letter in ((is_line, "l"), (is_trafo, "t"))
        for side, end in enumerate(("from", "to"))
    ]
    for which, side, element, letter in parts:
        if which.any():
            device = table[("device_from", "device_to")[side]][which]
            pp.create_switches(
                built,
                ends[which, side],
                element[which],
                letter,
                closed=closed[which],
                type=device.map({"breaker": "CB", "fuse": "fuse"}).fillna("LBS").tolist(),
                name=names[which],
            )
    shunts = np.zeros(grid.n_buses, complex)
    seen = np.where(closed[:, None], grid.y_end, grid.y_open)
    np.add.at(shunts, grid.ends[charged].ravel(), 1j * seen[charged].imag.ravel())
    return shunts
