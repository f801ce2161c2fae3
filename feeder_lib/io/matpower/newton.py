"""The voltages of a whole case, which the sources in place of its transmission grid must hold.

The library's own power flow has no generators that control a voltage, so this is Newton's method
in polar form, as in MATPOWER's manual. Reactive limits are not enforced, as by its default.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.sparse import bmat, coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from feeder_lib.errors import InputError
from feeder_lib.io.matpower.case_format import PQ, REF, Case
from feeder_lib.network.grid import Array

_MISMATCH_PU, _STEPS = 1e-8, 30


def solved_voltages(case: Case, where: str) -> Array:
    """Each bus's complex voltage per unit. It is 0 where the bus is dead."""
    bus, branch = case.bus, case.branch[case.branch["BR_STATUS"] > 0]
    index, kind, n = pd.Index(bus["BUS_I"]), bus["BUS_TYPE"].to_numpy(), len(bus)
    a, b = (index.get_indexer(branch[end]).astype(np.int32) for end in ("F_BUS", "T_BUS"))
    z = (branch["BR_R"] + 1j * branch["BR_X"]).to_numpy()
    series = 1 / np.where(z == 0, 1e-7j, z)
    own = series + 0.5j * branch["BR_B"].to_numpy()
    tap = (branch["TAP"].replace(0, 1.0) * np.exp(1j * np.radians(branch["SHIFT"]))).to_numpy()
    cells = np.r_[own / abs(tap) ** 2, -series / tap.conj(), -series / tap, own]
    y = coo_array((cells, (np.r_[a, a, b, b], np.r_[a, b, a, b])), (n, n)).tocsr()
    y += diags_array((bus["GS"] + 1j * bus["BS"]).to_numpy() / case.base_mva)
    made = case.gen.groupby("GEN_BUS")[["PG", "QG"]].sum().reindex(index, fill_value=0.0)
    power = (made.to_numpy() - bus[["PD", "QD"]].to_numpy()) @ [1, 1j] / case.base_mva
    island = connected_components(abs(y), directed=False)[1]
    live = np.isin(island, island[kind == REF])
    free, loaded = np.flatnonzero(live & (kind != REF)), np.flatnonzero(live & (kind == PQ))
    filed = np.radians(bus["VA"].to_numpy())
    with warnings.catch_warnings(action="ignore"):
        # The angles without load know of the phase shifts, which those of the file may not.
        idle, held = filed.copy(), (kind == REF) * np.exp(1j * filed)
        idle[free] = np.angle(spsolve(y[free][:, free].tocsc(), -(y @ held)[free]))
        for va in (
            (idle, filed) if branch["SHIFT"].any() and not filed[free].any() else (filed, idle)
        ):
            vm = bus["VM"].where(bus["VM"] > 0, 1.0).to_numpy(copy=True)
            for _ in range(_STEPS):
                v = vm * np.exp(1j * va)
                current, across = y @ v, diags_array(v)
                off = v * current.conj() - power
                mismatch = np.r_[off.real[free], off.imag[loaded]]
                if abs(mismatch).max(initial=0.0) < _MISMATCH_PU and vm[live].min() > 0.5:
                    return v * live
                by_va = (1j * across @ (diags_array(current) - y @ across).conj()).tocsr()
                by_vm = across @ (y @ diags_array(v / vm)).conj()
                by_vm = (by_vm + diags_array(current.conj() * v / vm)).tocsr()
                jacobian = [
                    [by_va[free][:, free].real, by_vm[free][:, loaded].real],
                    [by_va[loaded][:, free].imag, by_vm[loaded][:, loaded].imag],
                ]
                step = spsolve(bmat(jacobian, "csc"), mismatch)
                va[free] -= step[: len(free)]
                vm[loaded] -= step[len(free) :]
    raise InputError(
        f"{where} has a transmission grid above its feeders, and its power flow does not converge, "
        "so no sources can be put in its place. Solve the case in MATPOWER and use savecase."
    )
