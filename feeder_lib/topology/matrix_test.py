"""Ghasemi and Moshtagh's test of radiality by matrices (their section 4, eqs. 23 to 25)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, identity

from feeder_lib.network import Id, Network
from feeder_lib.support.display import Result


@dataclass(frozen=True, repr=False, eq=False)
class MatrixTest(Result):
    """The three rules, and whether they all hold.

    rule_1: every bus but a source has a closed branch. rule_2: `a2`, the sum of A, equals `a1`,
    its sum as filed. rule_3: no column of D sums to zero.
    buses: `a`, the closed branches at each bus, and `d`, the column sums of D. Those count walks,
        so on a large network they are infinite or rounded; a zero is always exact.
    """

    radial: bool
    rule_1: bool
    rule_2: bool
    rule_3: bool
    a1: int
    a2: int
    buses: pd.DataFrame
    assumptions: tuple[str, ...] = ()


def matrix_test(net: Network, open_switches: Iterable[Id] | None = None) -> MatrixTest:
    """Test a state by the paper's rules. The answer is that of `is_radial`.

    Rule 1 spares the sources: one of several may stand idle, which the paper does not foresee.
    """
    grid, n = net._grid, net._grid.n_buses
    closed = grid.edge.copy()  # locked parallel circuits count as one branch
    closed[net._state(open_switches)] = False
    ends = grid.ends[closed]
    a = np.bincount(ends.ravel(), minlength=n)
    links = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (n, n))
    b = ((links + links.T + identity(n)).tocsr() > 0).astype(float)
    # C keeps the sources' rows of B to the power n, so only their sum is carried along.
    d = grid.source.astype(float)
    with np.errstate(over="ignore"):
        for _ in range(n):
            d = b @ d
    a1, a2 = 2 * int((grid.edge & grid.closed).sum()), int(a.sum())
    rules = bool(a[~grid.source].all()), a1 == a2, bool(d.all())
    return MatrixTest(all(rules), *rules, a1, a2, pd.DataFrame({"a": a, "d": d}, grid.bus_index))
