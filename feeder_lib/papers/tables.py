"""The papers' tables as printed, from `data/papers/<paper>/<name>.csv`."""

import re
from typing import Any

import pandas as pd

from feeder_lib.errors import require_choice
from feeder_lib.network import Switches
from feeder_lib.support.bundled import bundled

_SWITCHES = re.compile(r"\d+( \d+)+")


def table(paper: str, name: str, keys: int = 1) -> pd.DataFrame:
    """A table, indexed by its first `keys` columns. A cell like `7 9 14` is a set of switches."""
    root = bundled("data") / "papers"
    require_choice("paper", paper, sorted(path.name for path in root.iterdir() if path.is_dir()))
    require_choice(f"table of {paper}", name, sorted(p.stem for p in (root / paper).glob("*.csv")))
    cells = pd.read_csv(root / paper / f"{name}.csv", index_col=list(range(keys)), encoding="utf-8")
    for column in cells.select_dtypes(exclude="number"):
        cells[column] = pd.Series([_typed(cell) for cell in cells[column]], cells.index, object)
    return cells


def _typed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if _SWITCHES.fullmatch(cell):
        return Switches(map(int, cell.split()))
    try:
        return float(cell)
    except ValueError:
        return cell
