"""A pandapower net built from a network's tables."""

from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.io.pandapower.files import import_pandapower
from feeder_lib.network import Network
from feeder_lib.network.grid import Array

_LEAST_PU = 1e-9  # on 1 MVA: pandapower divides by each reactance
_UNRATED_MVA = 1000.0


def built_net(net: Network, closed: Array) -> Any:
    """The net with these branches closed. `name` holds the ids, and `own_name` the user's names."""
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
    _carry(built.bus, buses, name="own_name", v_min_pu="min_vm_pu", v_max_pu="max_vm_pu")
    for bus in np.flatnonzero(grid.source):
        pp.create_ext_grid(built, index[bus], grid.v_set[bus], np.degrees(grid.angle[bus]))
    for create, table, sign, which in (
        (pp.create_loads, "load", 1, grid.load_p >= 0),
        (pp.create_sgens, "sgen", -1, grid.load_p < 0),
    ):
        if which.any():
            at = index[grid.load_bus[which]]
            create(built, at, p_mw=sign * grid.load_p[which], q_mvar=sign * grid.load_q[which])
            kept = ("name", "customer_class", "profile", "profile_q", "customers")
            _carry(built[table], net._loads[which], **{column: column for column in kept})
    shunts = grid.y_bus + _add_branches(pp, built, net, index, closed)
    if (at := np.flatnonzero(shunts)).size:
        pp.create_shunts(built, index[at], q_mvar=-shunts[at].imag, p_mw=shunts[at].real)
    return built


def _carry(theirs: pd.DataFrame, ours: pd.DataFrame, **columns: str) -> None:
    """Copy those of our columns that hold anything, under pandapower's names for them."""
    for column, called in columns.items():
        if column in ours and (ours[column].notna() & ours[column].ne("")).any():
            theirs[called] = ours[column].to_numpy()


def _add_branches(pp: Any, built: Any, net: Network, index: Array, closed: Array) -> Array:
    """Add lines, transformers and switches. Returns what must stand as a shunt at each bus."""
    table, grid = net._branches, net._circuits
    ends, kv = index[grid.ends], grid.base_kv[grid.ends]
    names = np.array([str(branch) for branch in grid.branch_ids], object)
    y = 2 * grid.y_end[:, 1]
    is_trafo = (kv[:, 0] != kv[:, 1]) | (grid.ratio != 1) | (grid.shift != 0)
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
    # Where no switch is made, the branch's own limit stands in for the switch's rating.
    in_all = np.where(np.isfinite(grid.most_loading), 100 * grid.most_loading, np.nan)
    table = table.assign(most=table["max_loading_percent"].where(switched, in_all))
    ka = np.where(np.isfinite(grid.i_max), grid.i_max, np.nan) / (np.sqrt(3) * kv[:, 1])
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
            max_i_ka=ka[is_line],
            name=names[is_line],
            in_service=(closed | switched)[is_line],
        )
        _carry(built.line, table[is_line], name="own_name", most="max_loading_percent")
    # pandapower rates each side at its rated voltage, and the rest of the ratio is then a tap.
    with np.errstate(invalid="ignore"):
        tap = np.nan_to_num(grid.i_max_from / grid.i_max, nan=1.0)
    charged = is_trafo & (y.imag > 0)  # pandapower's transformers have no capacitance
    if is_trafo.any():
        z_pi, y_pi = z[is_trafo], np.where(charged, y.real, y)[is_trafo]
        z_t, y_t = z_pi / (1 + z_pi * y_pi / 4), y_pi * (1 + z_pi * y_pi / 4)
        mva = np.where(np.isfinite(grid.i_max), grid.i_max, _UNRATED_MVA)[is_trafo]
        number[is_trafo] = pp.create_transformers_from_parameters(
            built,
            *ends[is_trafo].T,
            sn_mva=mva,
            vn_hv_kv=(kv[:, 0] * grid.ratio / tap)[is_trafo],
            vn_lv_kv=kv[is_trafo, 1],
            vkr_percent=100 * z_t.real * mva,
            vk_percent=100 * abs(z_t) * mva * np.sign(z_t.imag) * (1 + 1e-15),
            pfe_kw=1e3 * y_t.real,
            i0_percent=100 * abs(y_t) / mva,
            shift_degree=np.degrees(grid.shift[is_trafo]),
            name=names[is_trafo],
            in_service=(closed | switched)[is_trafo],
        )
        _carry(built.trafo, table[is_trafo], name="own_name", most="max_loading_percent")
        if (step := np.round(100 * (tap[is_trafo] - 1), 12)).any():
            cells = {"side": "hv", "changer_type": "Ratio", "neutral": 0.0, "pos": np.sign(step)}
            for column, value in (cells | {"step_percent": abs(step)}).items():
                built.trafo[f"tap_{column}"] = value
    weakest = table["switch_i_max_a"].to_numpy() / 1e3
    for side, end in enumerate(("from", "to")):
        own = table[f"switch_{end}"].to_numpy()
        stands = switched & (opens[end] | (own != ""))
        kinds = [(is_line & stands, number, "l"), (is_trafo & stands, number, "t")]
        in_ka = weakest * (tap * kv[:, 1] / (kv[:, 0] * grid.ratio) if end == "from" else 1.0)
        if end == "from":  # a coupler is one switch, whichever end names it
            kinds.insert(0, (is_coupler, ends[:, 1], "b"))
            own = np.where(is_coupler & (own == ""), table["switch_to"], own)
            in_ka = np.where(is_coupler, ka * np.fmin(grid.most_loading, 1.0), in_ka)
        for which, element, letter in kinds:
            if which.any():
                device = table[f"device_{end}"][which]
                pp.create_switches(
                    built,
                    ends[which, side],
                    element[which],
                    letter,
                    closed=(closed | ~(opens[end] | is_coupler))[which],
                    type=device.map({"breaker": "CB", "fuse": "fuse"}).fillna("LBS").tolist(),
                    name=np.where(own == "", names, own)[which],
                    in_ka=in_ka[which],
                )
    shunts = np.zeros(grid.n_buses, complex)
    seen = np.where(closed[:, None], grid.y_end, grid.y_open)
    np.add.at(shunts, grid.ends[charged].ravel(), 1j * seen[charged].imag.ravel())
    return shunts
