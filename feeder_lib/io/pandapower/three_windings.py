"""A three-winding transformer as pandapower solves it: three legs around a star point."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from feeder_lib.errors import listing
from feeder_lib.io.pandapower.elements import WINDINGS, Elements, joined

_SIDES = tuple(WINDINGS.values())
_LOOSE = 2.0  # times the rating at the terminal, so that the one at the star point never decides
_AS_GIVEN = (
    "in_service",
    "max_loading_percent",
    "tap_pos",
    "tap_neutral",
    "tap_changer_type",
    "tap_phase_shifter",
    "tap_dependency_table",
    "tap_dependent_impedance",
    "repair_h",
    "switching_h",
)


def add_stars(elements: Elements) -> pd.DataFrame:
    """Replace each three-winding transformer by its star.

    Returns the star points, with their `trafo3w` and the voltage level that they count with.
    """
    table = elements.table("trafo3w")
    elements.refuse(table, table.index.duplicated(), "the index stands twice.")
    if (table := table[~table.index.duplicated()]).empty:
        return pd.DataFrame({"trafo3w": [], "level_kv": []}, pd.Index([], int))
    buses = {side: elements.number(table, f"{side}_bus") for side in _SIDES}
    legs = _legs(elements, table)
    star = _star_points(elements, table, buses, legs)
    for side, leg in legs.items():
        leg["hv_bus"], leg["lv_bus"] = (buses[side], star) if side == "hv" else (star, buses[side])
    first = ~star.duplicated()
    points = pd.DataFrame(
        {
            "trafo3w": table.index,
            "level_kv": np.median([elements.kv_at(at) for at in buses.values()], axis=0),
            "vn_kv": elements.kv_at(buses["hv"]),
            "name": [f"star point of trafo3w {number}" for number in table.index],
        }
    )[first].set_axis(star[first].tolist())
    bus, switch = elements.table("bus"), elements.table("switch")
    named = points[["vn_kv"]].assign(
        **{"own_name" if "own_name" in bus else "name": points["name"]}
    )
    kinds = elements.text(switch, "et")
    on_winding = kinds == "t3"
    for kind, side in WINDINGS.items():  # one that fits no winding is reported with the first
        at = elements.number(switch, "element").map(buses[side]) == elements.number(switch, "bus")
        kinds = kinds.mask(on_winding & (at | (side == "hv")), kind)
    elements.replace(
        bus=joined([bus, named]),
        switch=switch.assign(et=kinds),
        trafo3w=table[:0],
        **{kind: legs[side] for kind, side in WINDINGS.items()},
    )
    return points


def _legs(elements: Elements, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each winding, the table of a two-winding transformer without its buses."""

    def each(column: str) -> Any:
        return np.array([elements.number(table, column.format(side)) for side in _SIDES])

    mva, vk, vkr = each("sn_{}_mva"), each("vk_{}_percent"), each("vkr_{}_percent")
    elements.refuse(table, (vkr > abs(vk)).any(axis=0), "a vkr_percent is above its vk_percent.")
    # They are filed for the pairs hv-mv, mv-lv and lv-hv, each on the lesser rating of the two.
    pairs = (vkr + 1j * np.sqrt((vk**2 - vkr**2).clip(0))) / np.minimum(mva, np.roll(mva, -1, 0))
    z = (pairs.sum(axis=0) / 2 - np.roll(pairs, -1, 0)) * mva
    z.real[abs(z.real) < 1e-12] = 0.0
    iron = elements.text(table, "loss_side")
    if "loss_side" not in table:
        iron[:] = str(elements.options.get("trafo3w_losses", "hv")).lower()
    idle = {column: elements.number(table, column, 0.0) for column in ("pfe_kw", "i0_percent")}
    elements.refuse(
        table,
        (iron == "star") & (sum(idle.values()) != 0) & elements.flag(table, "in_service", True),
        'iron loss at the star point is not modelled. Put it on the side "hv", "mv" or "lv".',
    )
    names = elements.names(table)
    return {
        side: pd.DataFrame(
            {
                **{column: table[column] for column in _AS_GIVEN if column in table},
                **{column: values.where(iron == side, 0.0) for column, values in idle.items()},
                **_tap(elements, table, side),
                **(table.filter(["failures_per_year"]) if side == "hv" else {}),
                "name": names.where(names == "", names + f" ({side.upper()} winding)"),
                "sn_mva": mva[i],
                "vn_hv_kv": elements.number(table, "vn_hv_kv"),
                "vn_lv_kv": elements.number(table, f"vn_{side}_kv"),
                "vk_percent": np.copysign(abs(z[i]), z[i].imag),
                "vkr_percent": z[i].real,
                "shift_degree": elements.number(table, f"shift_{side}_degree", 0.0),
            },
            table.index,
        )
        for i, side in enumerate(_SIDES)
    }


def _tap(elements: Elements, table: pd.DataFrame, side: str) -> dict[str, Any]:
    """The tap of one leg. At the star point it is at the leg's other end, and acts inversely."""
    here = elements.text(table, "tap_side") == side
    inner = elements.flag(table, "tap_at_star_point", False)
    percent, degrees, position, neutral = (
        elements.number(table, f"tap_{column}", np.nan)
        for column in ("step_percent", "step_degree", "pos", "neutral")
    )
    step = (percent * np.exp(1j * np.deg2rad(degrees))).to_numpy()
    step = 100 * step / (100 + step * (position - neutral).to_numpy())
    if len(idle := table.index[here & inner & degrees.isna() & (position != neutral)]):
        elements.notes.append(
            f"As in pandapower, the tap at the star point of trafo3w {listing(idle)} has no "
            "effect, because tap_step_degree is not set."
        )
    return {
        "tap_side": np.where(inner == (side == "hv"), "lv", "hv"),
        "tap_step_percent": percent.mask(inner, abs(step)).where(here),
        "tap_step_degree": degrees.mask(inner, np.angle(step, deg=True) - 180).where(here),
    }


def _star_points(
    elements: Elements,
    table: pd.DataFrame,
    buses: dict[str, pd.Series],
    legs: dict[str, pd.DataFrame],
) -> pd.Series:
    """A new bus for each star point. Equal transformers that run in parallel share one.

    Their star points have one voltage, so that changes nothing, and their legs become parallel
    circuits like any others.
    """
    switch, node = elements.table("switch"), nx.utils.UnionFind()
    kinds, closed = elements.text(switch, "et"), elements.flag(switch, "closed", True)
    at, element = elements.number(switch, "bus"), elements.number(switch, "element")
    ideal = (kinds == "b") & closed & ~(elements.number(switch, "z_ohm", 0.0) > 0)
    for a, b in zip(at[ideal], element[ideal], strict=True):
        node.union(a, b)
    uses = Counter([*at[kinds == "b"], *element[kinds == "b"]])
    for kind, other in elements.net.items():
        if isinstance(other, pd.DataFrame) and kind != "switch":
            uses.update(other.filter(regex="(^|_)bus$").to_numpy().ravel().tolist())
    running = elements.flag(table, "in_service", True)
    running &= ~table.index.isin(element[(kinds == "t3") & ~closed])
    points: dict[Hashable, int] = {}
    stars = []
    for number in table.index:
        nodes = [node[bus[number]] if uses[bus[number]] > 1 else None for bus in buses.values()]
        data = [leg.loc[number].drop("name").tolist() for leg in legs.values()]
        key = (*nodes, repr(data)) if running[number] and nodes[0] is not None else number
        if key not in points:
            points[key] = elements.new_bus()
        stars.append(points[key])
    return pd.Series(stars, table.index)


def unrate_star_ends(branches: pd.DataFrame) -> pd.DataFrame:
    """pandapower counts a winding's current at its terminal, and not at the star point."""
    if "winding" not in branches:
        return branches
    side = branches["winding"].fillna("")
    return branches.assign(
        winding=side,
        i_max_a=branches["i_max_a"] * np.where(side == "hv", _LOOSE, 1.0),
        switch_i_max_a=branches["switch_i_max_a"] * np.where(side == "hv", _LOOSE, 1.0),
        i_max_from_a=branches["i_max_from_a"] * np.where(side.isin(("mv", "lv")), _LOOSE, 1.0),
    )
