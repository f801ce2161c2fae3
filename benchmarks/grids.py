"""Read, solve and reconfigure the distribution grids of pandapower and SimBench.

Each is compared with pandapower as filed, and again with our answer written back: the loss must
agree to 0.01% and each loading to 0.1 point. The exit status is 1 if any does not.

    python benchmarks/grids.py                    # all of them
    python benchmarks/grids.py --only cigre MV-rural --method exchange
"""

import logging
import pickle
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import simbench
from common import parser, print_table
from simbench.networks import extract_simbench_grids_from_csv as extracting

import feeder_lib as fl

LOSS_PERCENT, LOADING_POINTS = 0.01, 0.1
PLAIN = """case11_iwamoto case33bw create_cigre_network_lv example_simple example_multivoltage
four_loads_with_branches_out panda_four_load_branch simple_four_bus_system
simple_mv_open_ring_net"""
SIMBENCH = """MV-rural MV-semiurb MV-urban MV-comm
LV-rural1 LV-rural2 LV-rural3 LV-semiurb4 LV-semiurb5 LV-urban6"""
VARIANTS = {
    "create_cigre_network_mv": [(), ("pv_wind",), ("all",)],
    "mv_oberrhein": [(), ("generation",), ("load", 0.98, 1.0, True)],
    "lv_schutterwald": [(), (False, True)],
    "ieee_european_lv_asymmetric": [("on_peak_566",), ("off_peak_1",), ("off_peak_1440",)],
    "create_synthetic_voltage_control_lv_network": [
        (kind,) for kind in ("rural_1", "rural_2", "village_1", "village_2", "suburb_1")
    ],
    "create_dickert_lv_network": [
        (*feeders, case)
        for feeders in [
            ("short", "cable", "single"),
            ("short", "cable", "multiple"),
            *product(("middle", "long"), ("cable", "C&OHL"), ["multiple"]),
        ]
        for case in ("good", "average", "worse")
    ],
}
REFUSED = {  # for the reasons that docs/pandapower.md gives
    "case11_iwamoto": (fl.InputError, "pandapower cannot solve it either"),
    "lv_schutterwald False True": (fl.InfeasibleError, "opening its loop makes breaches grow"),
}
REMARKS = {
    "Meshed as filed": "meshed",
    "Dark as filed": "dark customers",
    "Dead buses": "dead buses",
    "Out of phase": "ties out of phase",
    "The transmission grid": "transmission left out",
}
COLUMNS = (
    "grid, outcome, buses, filed kW, best kW, operations, breaches, loss apart %, loading apart, "
    "CPU s, remarks"
)


def grids() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each grid's name, and what makes it."""
    kerber = [name for name in dir(pn) if name.startswith(("create_kerber", "kb_extrem"))]
    for name, variants in ({name: [()] for name in (*PLAIN.split(), *kerber)} | VARIANTS).items():
        for given in variants:
            label = " ".join([name.removeprefix("create_"), *map(str, given)])
            yield label, partial(getattr(pn, name), *given)
    for scenario, kind in product(range(3), SIMBENCH.split()):
        code = f"1-{kind}--{scenario}-sw"
        yield code, partial(simbench_net, code)
        yield code.replace("-sw", "-no_sw"), partial(without_switches, code)


@cache
def simbench_tables(scenario: int) -> tuple[dict[str, pd.DataFrame], set[int]]:
    """A scenario's MV and LV grids without profiles, and which switches are between buses."""
    path = simbench.complete_data_path(scenario)
    names = simbench.csv_tablenames(["elements", "profiles", "types", "cases"])
    tables = simbench.read_csv_data(path, ";", [name for name in names if "Profile" not in name])
    tables |= simbench.read_csv_data(path, ";", [n for n in names if "Profile" in n], nrows=1)
    couplers = extracting.get_bus_bus_switch_indices_from_csv(tables["Switch"], tables["Node"])
    return tables, set(couplers)


@cache
def simbench_net(code: str) -> Any:
    """What `simbench.get_simbench_net` gives, but for the profiles, in a fraction of its time."""
    scenario = int(code.split("-")[-2])
    tables, couplers = simbench_tables(scenario)
    subnets = extracting.get_relevant_subnets(code, simbench.complete_data_path(scenario))
    own = {}
    for name, table in tables.items():
        if "subnet" in table and len(table):
            # SimBench's own filter is slow. It needs the first two rows, and one with two subnets.
            needed = [0, 1, table["subnet"].str.contains("_", regex=False, na=False).argmax()]
            named = table["subnet"].str.contains(subnets[0], regex=False, na=False)
            table = table[named | table.index.isin(needed)]
        own[name] = extracting._extract_csv_table_by_subnet(table, name, subnets, couplers)
    net = simbench.csv_data2pp(own)
    del net["profiles"]
    return net


def without_switches(code: str) -> Any:
    extracting.generate_no_sw_variant(net := deepcopy(simbench_net(code)))
    return net


def differences(net: fl.Network, state: Any) -> tuple[float, float, float]:
    """Our loss in kW, and how far it (in percent) and our loadings (in points) are from theirs."""
    flow, theirs = fl.power_flow(net, state), fl.to_pandapower(net, state)
    pp.runpp(theirs, numba=False, tolerance_mva=1e-9, max_iteration=50)
    loading = flow.branches["loading_percent"].fillna(0.0)
    loading = loading.groupby(loading.index.str.replace(r"_[hml]v$", "", regex=True)).max()
    results = pd.concat(
        theirs[f"res_{kind}"].rename(index=f"{kind}_{{}}".format)
        for kind in ("line", "trafo", "trafo3w", "impedance")
    )
    results = results[results.index.isin(loading.index)]
    apart = abs(results["loading_percent"] - loading).max()
    return flow.loss_kw, abs(flow.loss_kw / (1e3 * results["pl_mw"].sum()) - 1) * 100, apart


def read(own: Any) -> tuple[fl.Network, list[str]]:
    """The network, and what is special about it."""
    try:
        net, remarks = fl.read_network(own), []
    except fl.InputError as error:
        if "hold_power" not in str(error):
            raise
        net, remarks = fl.read_network(own, hold_power=True), ["needs hold_power"]
    found = (said for start, said in REMARKS.items() if start in " ".join(net.assumptions))
    return net, [*remarks, *found]


def row(name: str, own: Any, method: str) -> dict[str, Any]:
    cells, start = dict.fromkeys(COLUMNS.split(", "), "") | {"grid": name}, time.process_time()
    try:
        net, remarks = read(own)
        filed = differences(net, None)
        cells |= {"buses": len(net.buses), "filed kW": f"{filed[0]:.3f}"} | apart(filed)
        best = fl.reconfigure(net, method, limits=fl.Limits(excuse_existing=True))
    except (fl.InputError, fl.InfeasibleError, fl.ConvergenceError) as error:
        kind, reason = REFUSED.get(name, (None, ""))
        if type(error) is not kind:
            return cells | {"outcome": "FAILED", "remarks": " ".join(str(error).split())[:200]}
        return cells | {"outcome": "refused", "remarks": reason}
    after = differences(net, best.open_switches)
    return cells | {
        "best kW": f"{after[0]:.3f}",
        "operations": len(best.open_switches ^ net.open_switches),
        "breaches": len(best.breaches),
        **apart(tuple(map(max, filed, after))),
        "CPU s": f"{time.process_time() - start:.1f}",
        "remarks": ", ".join(remarks),
    }


def apart(found: tuple[float, ...]) -> dict[str, str]:
    _, loss, loading = found
    outcome = "agrees" if loss <= LOSS_PERCENT and loading <= LOADING_POINTS else "FAILED"
    return {"loss apart %": f"{loss:.0e}", "loading apart": f"{loading:.0e}", "outcome": outcome}


def kept(name: str, make: Callable[[], Any], folder: Path | None) -> Any:
    """The net, from the folder if an earlier run left it there."""
    if folder is None:
        return make()
    with suppress(FileNotFoundError):
        return pickle.loads((folder / f"{name}.pickle").read_bytes())
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(net := make()))
    return net


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", default=[""], help="parts of the grids' names")
    arguments.add_argument("--method", default="auto", help="the method of reconfigure")
    arguments.add_argument("--keep", type=Path, help="a folder in which to keep the nets")
    given = arguments.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rows = [
        row(name, kept(name, make, given.keep), given.method)
        for name, make in grids()
        if any(part in name for part in given.only)
    ]
    print_table(rows)
    outcomes = Counter(each["outcome"] for each in rows)
    print(", ".join(f"{outcome}: {count}" for outcome, count in outcomes.items()))
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
