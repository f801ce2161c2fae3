"""Our power flow against pandapower's, element by element."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feeder_lib as fl

KINDS = ("line", "trafo", "trafo3w", "impedance")


def solved(net):
    pp.runpp(net := deepcopy(net), numba=False, tolerance_mva=1e-7)
    return net


def assert_agree(net, theirs, open_switches=None, *, partly=False, rel=1e-5):
    """pandapower has our voltages, loss and loadings; `partly`, of the elements that we kept."""
    ours, theirs = fl.power_flow(net, open_switches), solved(theirs)
    vm_pu = theirs.res_bus["vm_pu"].dropna()
    results = pd.concat(
        theirs[f"res_{kind}"].rename(index=f"{kind}_{{}}".format)
        for kind in KINDS
        if len(theirs[kind])
    )
    loading = ours.branches["loading_percent"].fillna(0.0)
    loading = loading.groupby(
        loading.index.astype(str).str.replace("_[hml]v$", "", regex=True)
    ).max()
    if partly:
        vm_pu = vm_pu[vm_pu.index.isin(ours.buses.index)]
        results = results[results.index.isin(loading.index)]
    np.testing.assert_allclose(ours.buses["vm_pu"][vm_pu.index], vm_pu, atol=rel / 10)
    assert ours.loss_kw == pytest.approx(1e3 * results["pl_mw"].sum(), rel=rel)
    apart = abs(results["loading_percent"] - loading).dropna()
    assert apart[apart > 1e3 * rel].to_dict() == {}
    return theirs
