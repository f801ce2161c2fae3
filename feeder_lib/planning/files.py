"""The files that go with a plan."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from feeder_lib.io.geojson import geojson_bytes
from feeder_lib.io.switched import write_switched
from feeder_lib.io.switching_sheet import sheet_workbook
from feeder_lib.io.tables.writing import csv_bytes
from feeder_lib.network import Network
from feeder_lib.operations.recommendation import Recommendation
from feeder_lib.planning.sheet import printed_sheet


def plan_files(net: Network, advice: Recommendation) -> dict[str, bytes]:
    """The content of each file, by its path within the plan's folder."""
    files = {
        "switching_sheet.xlsx": sheet_workbook(printed_sheet(net, advice.plan), advice.plan.steps),
        "switching_sheet.csv": csv_bytes(advice.plan.steps),
    }
    if advice.schedule is not None:
        files["schedule.csv"] = csv_bytes(advice.schedule.plan, index=True)
    stem = (re.sub(r"[^\w-]+", "_", net.name).strip("_-")[:60] or "grid") + "_new"
    with TemporaryDirectory() as scratch:
        write_switched(net, advice.open_switches, Path(scratch, stem))
        written = (path for path in sorted(Path(scratch).rglob("*")) if path.is_file())
        files |= {path.relative_to(scratch).as_posix(): path.read_bytes() for path in written}
    if places := geojson_bytes(net, advice.open_switches):
        files["network.geojson"] = places
    return files
