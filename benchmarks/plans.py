"""Carry out switching sheets in pandapower, operation by operation, and compare every row.

Each grid gets two sheets: the recommendation's, and the one to the state of least loss. On a
SimBench year each row is solved in pandapower at the steps where we find its extremes. The exit
status is 1 if a row disagrees, or a sheet that is called safe passes a limit.

    python benchmarks/plans.py --random 200
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower.networks as pn
import simbench
from common import parser, print_table, timed

import feeder_lib as fl

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from cases.replaying import differences, figures, operated, random_grid, solved

SIMBENCH = ("1-MV-rural--2-sw", "1-MV-comm--2-sw", "1-MV-urban--0-sw", "1-MV-semiurb--2-sw")
MOST_ERRORS = np.array([1e-5, 0.01, 0.1])  # pu, points of loading, A
PRICES = fl.Prices(0.1, 20)


def row(name: str, plans: list[Any], checks: list[tuple[Any, bool]]) -> dict[str, Any]:
    errors = np.max([errors for errors, _ in checks], axis=0)
    wrong = sum(plan.safe and not safe for plan, (_, safe) in zip(plans, checks, strict=True))
    return {
        "grid": name,
        "sheets": len(plans),
        "safe": sum(plan.safe for plan in plans),
        "rows": sum(plan.operations for plan in plans),
        "largest error (pu, points, A)": ", ".join(f"{error:.0e}" for error in errors),
        "wrongly called safe": wrong,
        "agrees": not wrong and bool((errors <= MOST_ERRORS).all()),
    }


def snapshots(name: str, grids: list[Any]) -> dict[str, Any]:
    plans, checks, limits = [], [], fl.Limits(excuse_existing=True)
    for theirs in grids:
        net = fl.read_network(theirs)
        best = fl.reconfigure(net, limits=limits).open_switches
        for plan in (fl.recommend(net).plan, fl.switching_plan(net, best)):
            plans.append(plan)
            checks.append(differences(theirs, plan))
    return row(name, plans, checks)


def year(code: str) -> dict[str, Any]:
    theirs = simbench.get_simbench_net(code)
    net, profiles = fl.read_network(theirs), fl.read_profiles(theirs)
    seconds, advice = timed(lambda: fl.recommend(net, profiles, PRICES))
    print(f"{code}, {seconds:.0f} s: {advice.headline}", *advice.findings, sep="\n", end="\n\n")
    values = simbench.get_absolute_values(theirs, profiles_instead_of_study_cases=True)
    state, errors, safe = set(net.open_switches), [(0.0, 0.0, 0.0)], True
    for step, now in operated(theirs, advice.plan.steps):
        state ^= {step.branch}
        ours = fl.power_flow_series(net, profiles, state, meshed=True).steps.to_numpy()
        seen = []
        for at in {ours[:, 1].argmin(), ours[:, 2].argmax(), ours[:, 3].argmax()}:
            for (table, column), by_step in values.items():
                if not by_step.empty:
                    now[table][column] = by_step.iloc[at]
            seen.append(figures(solved(now)))
        vm, loading = (np.concatenate(each) for each in zip(*seen, strict=True))
        voltage = max(abs(np.nanmin(vm) - step.v_min_pu), abs(np.nanmax(vm) - step.v_max_pu))
        errors.append((voltage, abs(loading.max() - step.loading_percent), 0.0))
        today = advice.states["loading_percent"].iloc[0]
        safe &= loading.max() <= (100 if today <= 100 else today + 0.5)
        safe &= 0.9 <= np.nanmin(vm) <= np.nanmax(vm) <= 1.1
    for other in fl.made_years(profiles, resampled=0):
        again = fl.replay(net, advice.schedule or advice, other, PRICES)
        print(f"{other.name}: highest loading {again.loading_percent:.1f}%")
    return row(code, [advice.plan], [(np.max(errors, axis=0), safe)])


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--random", type=int, default=200, help="how many random grids")
    arguments.add_argument("--years", nargs="*", default=SIMBENCH, help="SimBench codes")
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        snapshots("Oberrhein, load", [pn.mv_oberrhein()]),
        snapshots("Oberrhein, generation", [pn.mv_oberrhein("generation")]),
        snapshots(
            "CIGRE MV", [pn.create_cigre_network_mv(der) for der in (False, "pv_wind", "all")]
        ),
        snapshots("random", [random_grid(seed) for seed in range(options.random)]),
        *map(year, options.years),
    ]
    print_table(rows)
    return not all(each["agrees"] for each in rows)


if __name__ == "__main__":
    sys.exit(main())
