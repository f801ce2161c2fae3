"""A switching sheet carried out in pandapower, switch by switch, as an operator would."""

from copy import deepcopy

import numpy as np
import pandapower as pp


def random_grid(seed):
    """Cable feeders behind one or two transformers, with ties and a named switch at each end.

    The ratings are a little above what the grid carries as filed, so that the order matters.
    """
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    stations, count = 1 + seed % 2, int(rng.integers(6, 12))
    buses = pp.create_buses(net, stations + count, 20.0).tolist()
    for bar in buses[:stations]:
        above = pp.create_bus(net, 110.0)
        pp.create_ext_grid(net, above, rng.uniform(1.01, 1.02), rng.uniform(-0.5, 0.5))
        pp.create_transformer_from_parameters(
            net, above, bar, 25, 110, 20, 0.28, 12, 14, 0.07, shift_degree=150
        )
    mw = rng.uniform(0.2, 1.8, count) * rng.choice([1, 1, 1, 1, -1], count)
    pp.create_loads(net, buses[stations:], mw, abs(mw) * rng.uniform(0.1, 0.4, count))
    ends = [(int(rng.integers(max(0, b - 4), b)), b) for b in buses[stations:]]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(rng.integers(2, 5))]
    ends = np.array(ends)
    lines = pp.create_lines_from_parameters(
        net, *ends.T, rng.uniform(0.5, 4, len(ends)), 0.25, 0.12, 250, 0.4
    )
    closed = np.ones(ends.shape, bool)
    closed[count:] = rng.choice([[True, False], [False, True], [False, False]], len(ends) - count)
    for (i, end), bus in np.ndenumerate(ends):  # create_switches fails in pandapower 3.0
        pp.create_switch(net, bus, lines[i], "l", closed[i, end], name=f"S{lines[i]}-{'ab'[end]}")
    amperes = solved(net).res_line["i_ka"]
    net.line["max_i_ka"] = np.maximum(
        amperes * 1.1, amperes.max() * rng.uniform(0.4, 0.9, len(ends))
    )
    return net


def solved(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-8, calculate_voltage_angles=True)
    return net


def operated(net, steps):
    """Each row of a sheet, with the net once that row's switch has been moved."""
    net = deepcopy(net)
    for row in steps.itertuples():
        kind, _, number = row.branch.rpartition("_")
        switches = net.switch[net.switch["et"] == {"line": "l", "trafo": "t", "switch": "b"}[kind]]
        if kind == "switch":
            own = switches.loc[[int(number)]]
        else:
            own = switches[(switches["element"] == int(number)) & (switches["bus"] == row.at_bus)]
        (switch,) = own.index
        assert str(net.switch["name"][switch] or switch) in row.switch
        assert net.switch["closed"][switch] == (row.action == "open")
        net.switch.loc[switch, "closed"] = row.action == "close"
        yield row, net


def figures(net):
    """By element: the voltages, and the loadings in per cent."""
    loading = np.r_[net.res_line["loading_percent"], net.res_trafo["loading_percent"]]
    return net.res_bus["vm_pu"].to_numpy(), np.nan_to_num(loading)


def differences(net, plan):
    """The largest errors of a plan's rows (pu, points, A), and whether pandapower finds it safe."""
    vm, loading = figures(solved(deepcopy(net)))
    low, high = np.where(vm < 0.9, vm - 0.001, 0.9), np.where(vm > 1.1, vm + 0.001, 1.1)
    most, fed = np.where(loading > 100, loading + 0.5, 100), ~np.isnan(vm)
    errors, safe = [(0.0, 0.0, 0.0)], True
    for row, now in operated(net, plan.steps):
        vm, loading = figures(solved(now))
        safe &= bool(((low <= vm) & (vm <= high))[fed].all() and (loading <= most + 1e-6).all())
        kind, _, number = row.branch.rpartition("_")
        amperes = 1e3 * now.res_line["i_ka"][int(number)] if kind == "line" else np.nan
        voltage = max(abs(np.nanmin(vm) - row.v_min_pu), abs(np.nanmax(vm) - row.v_max_pu))
        current = np.nan_to_num(abs(amperes - row.loop_current_a))
        errors.append((voltage, abs(loading.max() - row.loading_percent), current))
    return np.max(errors, axis=0), safe
