"""What the benchmarks share: arguments, data, clocks and the table that they print."""

import argparse
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import feeder_lib as fl

OUTAGE_PRICES = {"residential": 0.482, "commercial": 8.552, "industrial": 9.085}


def parser(description: str | None) -> argparse.ArgumentParser:
    """Arguments with `--data`, to which a benchmark may add its own."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--data",
        type=Path,
        help="a folder with best_known.csv and, under external/, networks that are not bundled",
    )
    return arguments


def network(name: str, data: Path | None) -> fl.Network | None:
    """A bundled or external network; None, with a word on stderr, if it is not to be had."""
    folder = data / "external" / name if data else None
    try:
        return fl.read_network(folder if folder and folder.is_dir() else name)
    except fl.InputError:
        print(f"Skipped {name}: it is not bundled. See --data.", file=sys.stderr)
        return None


def timed(run: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of several runs, in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def _with_peak(run: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result, status = run(*args), Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    peaks = [int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")]
    return result, peaks[0] if peaks else float("nan")


def alone(run: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """A function's result in a new process, and that process's peak memory in MB (Linux only)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, run, *args).result()


def print_table(rows: list[dict[str, Any]]) -> None:
    """Rows with the same keys, as Markdown."""
    if rows:
        print("| " + " | ".join(rows[0]) + " |\n|" + "---|" * len(rows[0]))
        for row in rows:
            print("| " + " | ".join(map(str, row.values())) + " |")
        print(flush=True)
