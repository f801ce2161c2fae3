"""A year of hourly power flows, beside power-grid-model and pandapower.

Each tool gets the same network, loads, tolerance (1e-8) and number of threads, and yields the loss
of every hour. The peers' models and batch inputs are built before the clock starts; ours is timed
as the whole public call. pandapower solves one hour at a time on one thread, so it runs a sample.
"""

import os
from functools import partial

import numpy as np
import pandapower as pp
import power_grid_model as pgm
from common import alone, parser, print_table, timed

import feeder_lib as fl

SAMPLE = slice(None, None, 50)


def hourly_loads(net, year):
    loads = net.loads
    factors = np.ascontiguousarray(year.table[loads["customer_class"]])
    return factors * loads["p_kw"].to_numpy(), factors * loads["q_kvar"].to_numpy()


def grid_model(net, year, threads):
    """The time and losses of the faster of power-grid-model's two iterative methods."""
    buses, lines, loads = net.buses, net.branches.query("closed == 1"), net.loads

    def component(kind, count, first_id, **columns):
        array = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            array[name] = values
        return array

    ends = {
        "from_node": lines["from_bus"],
        "to_node": lines["to_bus"],
        "from_status": 1,
        "to_status": 1,
    }
    impedance = {"r1": lines["r_ohm"], "x1": lines["x_ohm"], "c1": 0, "tan1": 0}
    source = buses["bus"][buses["source"] == 1]
    model = pgm.PowerGridModel(
        {
            "node": component(
                "node", len(buses), 0, id=buses["bus"], u_rated=buses["base_kv"] * 1e3
            ),
            "line": component("line", len(lines), 10_000, **ends, **impedance),
            "sym_load": component(
                "sym_load", len(loads), 20_000, node=loads["bus"], status=1, type=0
            ),
            "source": component(
                "source", len(source), 30_000, node=source, status=1, u_ref=1, sk=1e20
            ),
        }
    )
    p_kw, q_kvar = hourly_loads(net, year)
    solve = partial(
        model.calculate_power_flow,
        update_data={"sym_load": {"p_specified": p_kw * 1e3, "q_specified": q_kvar * 1e3}},
        threading=threads if threads > 1 else -1,
        output_component_types={"line": ["p_from", "p_to"]},
    )
    methods = ("iterative_current", "newton_raphson")
    runs = [timed(partial(solve, calculation_method=method), 7) for method in methods]
    seconds, result = min(runs, key=lambda run: run[0])
    return seconds, (result["line"]["p_from"] + result["line"]["p_to"]).sum(axis=1) / 1e3


def pandapower(net, year):
    peer, (p_kw, q_kvar) = fl.to_pandapower(net), hourly_loads(net, year)
    pp.runpp(peer)

    def solve():
        losses = []
        for p, q in zip(p_kw[SAMPLE], q_kvar[SAMPLE], strict=True):
            peer.load["p_mw"], peer.load["q_mvar"] = p / 1e3, q / 1e3
            pp.runpp(peer, recycle={"bus_pq": True, "trafo": False, "gen": False})
            losses.append(peer.res_line["pl_mw"].sum() * 1e3)
        return np.array(losses)

    seconds, losses = timed(solve)
    return seconds * len(year) / len(losses), losses


def compare(name, threads):
    net, year = fl.read_network(name).with_stand_ins(), fl.read_profiles("study33")
    ours, series = timed(lambda: fl.power_flow_series(net, year), 100)
    (batch, batch_kw), (loop, loop_kw) = grid_model(net, year, threads), pandapower(net, year)
    loss_kw = series.loss_kw.to_numpy()
    difference = max(abs(batch_kw / loss_kw - 1).max(), abs(loop_kw / loss_kw[SAMPLE] - 1).max())
    return {
        "network": name,
        "threads": threads,
        "feeder-lib": f"{ours * 1e3:.1f} ms",
        "power-grid-model": f"{batch * 1e3:.0f} ms ({batch / ours:.0f}×)",
        "pandapower": f"{loop:.0f} s ({loop / ours:,.0f}×)",
        "largest relative difference in loss": f"{difference:.0e}",
    }


if __name__ == "__main__":
    parser(__doc__).parse_args()
    rows = []
    for threads in sorted({1, os.cpu_count() or 1}):
        os.environ["NUMBA_NUM_THREADS"] = str(threads)
        rows += [alone(compare, name, threads)[0] for name in ("study33", "mantovani136")]
    print_table(rows)
