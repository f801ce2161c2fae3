"""A bus's own voltage limits, in formats that fill in a placeholder where there is none."""

import pandas as pd

from feeder_lib.network.grid import Array

_LOWEST_PU, _HIGHEST_PU = 0.5, 1.5


def own_voltage_limits(lowest: pd.Series, highest: pd.Series) -> dict[str, Array]:
    """The columns `v_min_pu` and `v_max_pu`, each if any bus has such a limit.

    A value such as 0 or 2 is no limit. Nor is a band of no width, with which a set point is filed.
    """
    band = ~(lowest.to_numpy() == highest.to_numpy())
    limits = {
        column: values.where(band & values.between(_LOWEST_PU, _HIGHEST_PU, "neither"))
        for column, values in (("v_min_pu", lowest), ("v_max_pu", highest))
    }
    return {column: values.to_numpy() for column, values in limits.items() if values.notna().any()}
