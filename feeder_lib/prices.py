"""What things cost, and what is allowed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, require_number
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import Id, id_key, matching

ByClass = float | Mapping[str, float]


class FrozenDict(dict[Any, Any]):
    """A dict that cannot change and, unlike a mapping proxy, can be sent to another process."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("This cannot change. Make another with dataclasses.replace().")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return FrozenDict, (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclass(frozen=True)
class Limits:
    """The voltage band for every bus, and the most loading for every branch that has a rating.

    from_file: also hold each bus and branch to the limits that its file gives it. The tighter of
        the two applies. A breach of such a limit that the start already has is always excused.
    excuse_existing: let any breach stay that the start has and that no state found cures. It may
        not grow by more than 0.5 points of loading or 0.001 pu, and results list it in `breaches`.
    """

    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    max_loading_percent: float = 100.0
    from_file: bool = True
    excuse_existing: bool = False

    def __post_init__(self) -> None:
        low = require_number("v_min_pu (per unit, such as 0.9)", self.v_min_pu, 0, 2)
        high = np.inf if self.v_max_pu == np.inf else require_number("v_max_pu", self.v_max_pu)
        if low >= high:
            raise InputError(f"v_min_pu is {low:g} and v_max_pu {high:g}. Make the first lower.")
        most = self.max_loading_percent
        if most != np.inf:
            most = require_number("max_loading_percent (such as 100)", most, 2)
        for name in ("from_file", "excuse_existing"):
            if not isinstance(vars(self)[name], bool | np.bool_):
                raise InputError(f"{name} is {vars(self)[name]!r}. Give True or False.")
        vars(self).update(v_min_pu=low, v_max_pu=high, max_loading_percent=most)


@dataclass(frozen=True)
class Prices:
    """Prices in one currency.

    energy_per_kwh: of lost energy. One number (by default Yin and Lu's), one for each step of
        the profiles, or a Series by time, each price holding until the next.
    switching: of one change of status; an exchange is two. `switching_by_switch` overrides it.
    outage_per_kwh, outage_per_kw, outage_curves: the damage of one interruption, for each kW
        lost, is `outage_per_kw + outage_per_kwh × hours + curve(hours)`. The first two take one
        number for all loads or one for each class. A class's curve is `{hours: cost per kW}`,
        straight between its points; it starts at zero and keeps its last slope.
    demand_per_kw_year: on the loss at the system's peak (Ghasemi and Moshtagh, eq. 7).
    loss_weight, interruption_weight, switching_weight: multiply the three costs.
    """

    energy_per_kwh: Any = 0.065625
    switching: float = 0.0
    outage_per_kwh: ByClass = field(default_factory=dict)
    outage_per_kw: ByClass = field(default_factory=dict, kw_only=True)
    outage_curves: Mapping[str, Mapping[float, float]] = field(default_factory=dict, kw_only=True)
    demand_per_kw_year: float = field(default=0.0, kw_only=True)
    switching_by_switch: Mapping[Id, float] = field(default_factory=dict, kw_only=True)
    loss_weight: float = field(default=1.0, kw_only=True)
    interruption_weight: float = field(default=1.0, kw_only=True)
    switching_weight: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        values = vars(self)
        values["energy_per_kwh"] = _energy(self.energy_per_kwh)
        if isinstance(self.switching, Mapping):
            raise InputError("switching is one number. Give the others as switching_by_switch.")
        for name in ("switching", "demand_per_kw_year", *_WEIGHTS):
            values[name] = require_number(name, values[name])
        for name in ("outage_per_kwh", "outage_per_kw"):
            one = not isinstance(values[name], Mapping | None)
            values[name] = require_number(name, values[name]) if one else _each(name, values[name])
        values["switching_by_switch"] = _each("switching_by_switch", self.switching_by_switch)
        curves = _mapping("outage_curves", self.outage_curves).items()
        values["outage_curves"] = FrozenDict({id_key(c): _curve(c, points) for c, points in curves})

    @property
    def _prices_outages(self) -> bool:
        return any(
            part != {} for part in (self.outage_per_kw, self.outage_per_kwh, self.outage_curves)
        )

    def _damage_of(self, customer_class: str) -> list[Any]:
        """The class's price per kW, price per kWh and curve; None for each that it lacks."""
        parts: tuple[Any, ...] = self.outage_per_kw, self.outage_per_kwh, self.outage_curves
        return [
            part.get(matching(customer_class, part)) if isinstance(part, dict) else part
            for part in parts
        ]

    def _has_damage(self, customer_class: str) -> bool:
        return any(part is not None for part in self._damage_of(customer_class))

    def damage_per_kw(self, customer_class: str, hours: Any) -> Array:
        """What an interruption of this many hours costs the class for each kW."""
        hours = np.asarray(hours, dtype=float)
        per_kw, per_kwh, curve = self._damage_of(customer_class)
        damage = (per_kw or 0.0) + (per_kwh or 0.0) * hours
        if curve:
            x, y = np.array(list(curve.items())).T
            slope = (y[-1] - y[-2]) / (x[-1] - x[-2])
            damage = damage + np.interp(hours, x, y) + slope * np.maximum(hours - x[-1], 0)
        return damage


_WEIGHTS = ("loss_weight", "interruption_weight", "switching_weight")


def _mapping(name: str, given: Any) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} is {given!r}. Give a dict.")
    return given or {}


def _each(name: str, given: Any) -> FrozenDict:
    items = _mapping(name, given).items()
    return FrozenDict({id_key(k): require_number(f"{name} of {k}", v) for k, v in items})


def _curve(customer_class: str, points: Any) -> FrozenDict:
    name = f"The damage curve of {customer_class}"
    given = {
        require_number(f"{name}: a duration", hours): require_number(f"{name} at {hours} h", cost)
        for hours, cost in _mapping(name, points).items()
    }
    curve = FrozenDict(sorted(({0.0: 0.0} | given).items()))
    if len(curve) < 2 or any(later < cost for cost, later in pairwise(curve.values())):
        raise InputError(f"{name} needs a point after 0 h, and costs per kW that never fall.")
    return curve


def _energy(given: Any) -> Any:
    if np.ndim(given) == 0:
        return require_number("energy_per_kwh", given)
    prices = pd.to_numeric(pd.Series(np.asarray(given).ravel()), errors="coerce").to_numpy(float)
    if np.ndim(given) > 1 or not len(prices) or not np.isfinite(prices).all():
        raise InputError(
            "energy_per_kwh has gaps or is not one column. Give a number for each step."
        )
    if isinstance(getattr(given, "index", None), pd.DatetimeIndex):
        return pd.Series(prices, given.index, copy=True)
    return tuple(prices.tolist())
