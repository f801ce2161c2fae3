"""Which columns of the profiles are meters, whose they are, and whether they hold power."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import matching
from feeder_lib.profiles.meter_names import NORMALISED, heading
from feeder_lib.profiles.meter_places import Place, places
from feeder_lib.profiles.model import Profiles

_FACTOR_PEAK = 1.5  # columns without a unit that never pass this are factors
_AMPERES = {"a": 1.0, "amps": 1.0, "ka": 1e3}
LARGE = 10.0  # no factor is this large for half of the time
_TOTAL_WITHIN = 3.0  # times the filed sum, for a column in kW to pass as the total of many loads


@dataclass
class Meter:
    """One column, and the loads that it belongs to."""

    name: str
    values: Array
    unit: str  # kW, kvar or kVA; none for factors
    reactive: bool
    loads: Array  # positions in the network's loads
    place: Place | None = None  # none if its loads name it as their profile or class


@dataclass
class Metering:
    """The meters among some profiles, and what had to be assumed about them."""

    meters: list[Meter] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def placed(self) -> list[Meter]:
        return [meter for meter in self.meters if meter.place]

    def covers(self, count: int) -> Array:
        """For each of the network's loads, whether a meter gives its active power."""
        covered = np.zeros(count, bool)
        for meter in self.meters:
            covered[meter.loads] |= not meter.reactive
        return covered


@lru_cache(maxsize=1)  # a study asks many times, and neither argument can change
def metering(net: Network, profiles: Profiles) -> Metering:
    """Find the meters. A column that loads name as their profile or class belongs to those loads.

    Any other belongs to the bus or load that it names, before that load's class.
    """
    loads, found = net._loads, Metering()
    scaled = NORMALISED in profiles.assumptions or (abs(profiles._factors).max(axis=1) == 1).all()
    parts = {name: heading(name) for name in profiles.names}
    labels = {p.label: name for name, p in parts.items() if p.unit in ("kW", "kVA")}
    labels_q = {p.label: name for name, p in parts.items() if p.unit == "kvar"}

    def columns(names: pd.Series, labelled: dict[str, str]) -> Array:
        column = {
            name: matching(name, parts) or labelled.get(matching(name, labelled) or "", "")
            for name in set(names) - {""}
        }
        return np.array([column.get(name, "") for name in names], object)

    wanted = loads["profile"].mask(loads["profile"] == "", loads["customer_class"])
    follows = columns(wanted, labels)
    follows_q = columns(loads["profile_q"], labels_q)
    for i in np.flatnonzero((follows != "") & (follows_q == "")) if labels_q else ():
        follows_q[i] = labels_q.get(parts[follows[i]].label, "")
    taken = {*follows, *follows_q, *columns(loads["customer_class"], labels)}
    named = {*wanted, *loads["profile_q"]}
    free = [name for name in profiles.names if name not in taken]
    texts = [*dict.fromkeys(text for name in free for text in (name, parts[name].label))]
    at = places(net, texts) if texts else {}
    for name, values in zip(profiles.names, profiles._factors, strict=True):
        part = parts[name]
        plain = not part.bracketed and (scaled or name in named)
        place, word = at.get(part.label) or at.get(name) or (None, "")
        unit = "" if plain else part.unit
        if unit:
            values = values * part.scale / (profiles.step_h if part.energy else 1)
        if name in taken:
            reactive = name not in follows
            own = np.flatnonzero((follows_q if reactive else follows) == name)
            found.meters.append(Meter(name, values, unit, reactive, own))
        elif place:
            reactive = part.unit == "kvar" or word in ("q", "kvar", "reactive", "reactive power")
            if word in _AMPERES and not scaled:
                bus = net._circuits.load_bus[place.loads[0]] if place.loads else place.bus
                unit = "kVA"
                values = values * _AMPERES[word] * np.sqrt(3) * net._circuits.base_kv[bus]
                found.notes.append("Metered currents are taken to flow at nominal voltage.")
            found.meters.append(Meter(name, values, unit, reactive, np.zeros(0, int), place))
    _assign(net, found, explicit=(loads["profile"] != "").to_numpy() & (follows != ""))
    if len(parts) == 1 and not found.meters and part.unit in ("kW", "kVA") and unit:
        unnamed = np.flatnonzero((wanted == "") & (loads["p_kw"] > 0))
        found.meters.append(Meter(name, values, unit, False, unnamed))
    _settle_units(net, found)
    for meter in found.meters:
        _require_total(net, profiles, meter)
    return found


def _assign(net: Network, found: Metering, explicit: Array) -> None:
    """Give each meter its loads: a load's own meter first, then its bus's, then its class's."""
    grid, p_kw = net._circuits, net._loads["p_kw"].to_numpy()
    owner: dict[bool, dict[int, str]] = {False: {}, True: {}}
    seen: dict[tuple[Place | None, bool], Meter] = {}
    for meter in sorted(
        found.placed, key=lambda m: (bool(m.place and m.place.bus >= 0), m.unit == "kVA")
    ):
        assert meter.place
        if (twin := seen.setdefault((meter.place, meter.reactive), meter)) is not meter:
            if meter.unit == "kVA" != twin.unit:
                continue
            raise InputError(
                f"The columns {twin.name!r} and {meter.name!r} of the profiles are named after the "
                "same bus or load. Add them up, or keep one."
            )
        bus, own = meter.place
        there = np.array(own or range(*grid.load_start[bus : bus + 2]), int)
        if not own and (p_kw[there] > 0).any():
            there = there[p_kw[there] > 0]  # generation beside a load keeps its own profile
        claimed = owner[meter.reactive]
        meter.loads = np.array([i for i in there if not explicit[i] and i not in claimed], int)
        claimed |= dict.fromkeys(meter.loads.tolist(), meter.name)
        if not len(meter.loads) and (len(there) or grid.source[bus]):
            del seen[meter.place, meter.reactive]  # at a source, it measures what is fed
    kept = {meter.name for meter in seen.values()}
    found.meters = [m for m in found.meters if m.name in kept or not m.place]
    for meter in found.meters:
        if not meter.place and owner[False]:
            meter.loads = meter.loads[~np.isin(meter.loads, list(owner[False]))]


def _settle_units(net: Network, found: Metering) -> None:
    """Meters without a unit hold kW if that brings the loads nearer to their filed size."""
    p_kw = net._loads["p_kw"].to_numpy()

    def nearer_as_kw(meter: Meter) -> bool:
        peak, filed = abs(meter.values).max(), abs(p_kw[meter.loads].sum())
        if not peak or not filed:
            return peak > _FACTOR_PEAK
        return bool(peak > _FACTOR_PEAK and abs(np.log(peak / filed)) < abs(np.log(peak)))

    bare = [meter for meter in found.placed if not meter.unit]
    votes = [nearer_as_kw(m) for m in bare if abs(m.values).max() > _FACTOR_PEAK]
    # Where no load is filed, or only the meters' own peaks, there is nothing for factors to scale.
    active = [meter for meter in bare if not meter.reactive]
    at_peak = [np.isclose(p_kw[m.loads].sum(), peak_of(m), rtol=1e-12, atol=0) for m in active]
    unfiled = not p_kw.any() or (active and all(at_peak))
    scaled = all(abs(meter.values).max() in (0, 1) for meter in bare)
    as_kw = bare if 2 * sum(votes) > len(votes) or (unfiled and not scaled) else []
    own = (net._loads["profile"] != "").to_numpy()
    for meter in found.meters:  # one that a single load names as its own profile
        single = not meter.place and len(meter.loads) == 1 and own[meter.loads[0]]
        large = single and not meter.unit and np.median(abs(meter.values)) > LARGE
        if large and nearer_as_kw(meter):
            as_kw = [*as_kw, meter]
    for meter in as_kw:
        meter.unit = "kvar" if meter.reactive else "kW"
    if as_kw:
        found.notes.append(
            f"The meters {listing((meter.name for meter in as_kw), 5)} name no unit and are taken "
            "as kW (or kvar), judging by their size. A heading such as '7 (MW)' gives a unit."
        )
    found.meters = [
        m
        for m in found.meters
        if (m.unit and (m.place or len(m.loads))) or (m.place and p_kw[m.loads].any())
    ]


def peak_of(meter: Meter) -> float:
    """The most that is drawn or, if nothing ever is, the most that is fed in."""
    return float(meter.values.max() if meter.values.max() > 0 else meter.values.min())


def _require_total(net: Network, profiles: Profiles, meter: Meter) -> None:
    """Power that several loads follow is their total, unless it is plainly only a sample."""
    if meter.place or len(meter.loads) < 2 or meter.reactive:
        return
    peak, filed = abs(meter.values).max(), abs(net._loads["p_kw"].to_numpy()[meter.loads].sum())
    if filed and not 1 / _TOTAL_WITHIN < peak / filed < _TOTAL_WITHIN:
        raise InputError(
            f"{profiles.name}: {meter.name!r} peaks at {peak:,.4g} {meter.unit}, but the "
            f"{len(meter.loads)} loads that follow it are filed with {filed:,.0f} kW, so it is not "
            "their total. To use its shape alone, read the profiles with normalise=True."
        )
