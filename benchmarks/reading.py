"""Time and memory of reading each format, at one size and at ten times that size.

Each file is read in a new process. Memory is that process's peak, less its peak after reading a
tiny file of the same format.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from common import alone, parser, print_table

import feeder_lib as fl


def network(buses: int) -> fl.Network:
    """Feeders of 100 buses from one source, each tied to the next."""
    rng, bus = np.random.default_rng(0), np.arange(1, buses + 1)
    ends = [(1 if b % 100 == 2 else b - 1, b, 1) for b in bus[1:]]
    ends += [(b, b + 100, 0) for b in bus[99:-100:100]]
    branches = pd.DataFrame(ends, columns=["from_bus", "to_bus", "closed"])
    branches[["r_ohm", "x_ohm"]] = rng.uniform(0.02, 0.2, (len(ends), 2)).round(5)
    p_kw = rng.uniform(10, 60, buses).round(2)
    table = {"bus": bus, "source": bus == 1, "base_kv": 20.0, "p_kw": p_kw, "q_kvar": p_kw / 4}
    return fl.Network(pd.DataFrame(table), branches.assign(branch=branches.index + 1))


def tables(buses: int, path: Path) -> None:
    fl.write_network(network(buses), path)


def matpower(buses: int, path: Path) -> None:
    net = network(buses)
    bus = (
        f"{b.bus} {1 + 2 * b.source} {b.p_kw} {b.q_kvar} 0 0 1 1 0 20 1 1.1 0.9;"
        for b in net.buses.itertuples()
    )
    branch = (
        f"{b.from_bus} {b.to_bus} {b.r_ohm} {b.x_ohm} 0 0 0 0 0 0 {b.closed} -360 360;"
        for b in net.branches.itertuples()
    )
    lines = [
        "mpc.baseMVA = 1; mpc.gen = [1 0 0 0 0 1 1 1];",
        *("mpc.bus = [", *bus, "];", "mpc.branch = [", *branch, "];"),
        "mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / 1e3;",
        "mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / 20^2;",
    ]
    path.write_text("\n".join(lines))


def pandapower_json(buses: int, path: Path) -> None:
    import pandapower

    path.write_text(pandapower.to_json(fl.to_pandapower(network(buses))))


def profiles(steps: int, path: Path) -> None:
    """Five profiles in quarter-hours of local time, with daylight saving."""
    times = pd.date_range("2015-01-01", periods=steps, freq="15min", tz="Europe/Berlin")
    values = np.random.default_rng(0).random((steps, 5)).round(4)
    table = pd.DataFrame(values, times.tz_localize(None), list("abcde"))
    table.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index_label="time")


def seconds_to_read(path: Path, unit: str) -> float:
    read = fl.read_network if unit == "buses" else fl.read_profiles
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--scale", type=float, default=1.0, help="a factor on all sizes")
    scale = arguments.parse_args().scale
    rows = []
    for title, write, suffix, unit, size in (
        ("CSV folder", tables, "", "buses", 10_000),
        ("workbook", tables, ".xlsx", "buses", 10_000),
        ("MATPOWER", matpower, ".m", "buses", 10_000),
        ("pandapower JSON", pandapower_json, ".json", "buses", 10_000),
        ("profiles, CSV", profiles, ".csv", "steps", 35_064),
    ):
        sizes, measured = (50, round(size * scale), 10 * round(size * scale)), []
        with TemporaryDirectory() as scratch:
            for count in sizes:
                write(count, path := Path(scratch, f"{count}{suffix}"))
                measured.append(alone(seconds_to_read, path, unit))
        (_, idle_mb), (small_s, small_mb), (large_s, large_mb) = measured
        small_mb, large_mb = max(small_mb - idle_mb, 1), large_mb - idle_mb
        rows.append(
            {
                "format": title,
                "size": f"{sizes[1]:,} and {sizes[2]:,} {unit}",
                "CPU s": f"{small_s:.2f} and {large_s:.2f}",
                "time ratio": f"{large_s / small_s:.1f}",
                "MB": f"{small_mb:.0f} and {large_mb:.0f}",
                "memory ratio": f"{large_mb / small_mb:.1f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
