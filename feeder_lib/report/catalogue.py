"""The notebooks in a folder, and what each declares. Nothing is run or heavy imported here."""

import ast
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feeder_lib.errors import InputError

# Parameters that mean the same in every lesson. A paper keeps its own values for them.
INPUTS = ("network", "profiles")
YEARS = "other_years"  # a list of further profiles
PRICES = ("energy_per_kwh", "switching", "outage_per_kwh")
LIMITS = ("v_min_pu", "v_max_pu")
OF_THE_GRID = (*INPUTS, *PRICES, *LIMITS, "transfer", "period")


class NotebookError(RuntimeError):
    """A notebook did not finish. The message names it and the cell."""

    bad_input = ""  # the library's own words, if it refused the input


@dataclass(frozen=True, eq=False)
class Notebook:
    """A notebook's file, its parameters with their comments, and its `feeder_lib` metadata."""

    path: Path
    title: str
    paper: bool
    defaults: dict[str, Any]
    comments: dict[str, str]
    needs: tuple[str, ...]
    in_report: bool
    plan: bool  # it makes the one recommendation
    example: dict[str, Any]  # its parameters in a report that names no network or profiles

    @property
    def name(self) -> str:
        return self.path.stem

    def takes(self, parameter: str) -> bool:
        """Whether a study may set this parameter."""
        return parameter in self.defaults and not (self.paper and parameter in OF_THE_GRID)


def notebook_files(folder: Path) -> list[Path]:
    """The lessons and the plan in order, then the papers."""
    found = (sorted(place.glob("*.ipynb")) for place in (folder, folder / "papers"))
    return [path for paths in found for path in paths if not path.name.startswith(".")]


def discover(folder: Path) -> list[Notebook]:
    notebooks = [_read(path, paper=path.parent != folder) for path in notebook_files(folder)]
    if not notebooks:
        raise InputError(f"{folder} holds no notebooks. `feeder lab DIR` makes such a folder.")
    seen: dict[str, Notebook] = {}
    for notebook in notebooks:
        if (other := seen.setdefault(notebook.name.lower(), notebook)) is not notebook:
            raise InputError(f"{other.path} and {notebook.path} have one name. Rename either.")
    return notebooks


def _read(path: Path, paper: bool) -> Notebook:
    try:
        content = json.loads(path.read_bytes())
        cells = [(cell, "".join(cell["source"])) for cell in content["cells"]]
        declared = content["metadata"].get("feeder_lib", {})
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a notebook ({error}). Mend it or move it out of the folder."
        ) from None
    prose = "\n".join(text for cell, text in cells if cell["cell_type"] == "markdown")
    heading = re.search(r"^# +(.+)", prose, re.MULTILINE)
    tagged = (text for cell, text in cells if "parameters" in cell["metadata"].get("tags", ()))
    defaults, comments = _parameters(path, next(tagged, ""))
    return Notebook(
        path=path,
        title=heading[1].strip() if heading else path.stem,
        paper=paper,
        defaults=defaults,
        comments=comments,
        needs=tuple(declared.get("needs", ())),
        in_report=declared.get("report", True),
        plan=declared.get("plan", False),
        example=declared.get("example", {}),
    )


def _parameters(path: Path, source: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Read as Python: papermill's own reader loses any line with a second `=`."""
    defaults, comments, lines = {}, {}, source.encode().splitlines()
    try:
        for line in ast.parse(source).body:
            match line:
                case (
                    ast.Assign(targets=[ast.Name(id=name)], value=value)
                    | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
                ):
                    defaults[name] = ast.literal_eval(value)
                case _:
                    raise ValueError
            rest = lines[(line.end_lineno or 1) - 1][line.end_col_offset :]
            comments[name] = rest.decode().partition("#")[2].strip()
    except (SyntaxError, ValueError):
        raise InputError(
            f"{path}: the cell tagged `parameters` must hold only lines of `name = literal`. "
            "Move other code to the next cell."
        ) from None
    return defaults, comments


def is_path(name: str, default: Any) -> bool:
    """Whether a parameter names a file or folder. A yes or no, such as `from_file`, does not."""
    return name.endswith(("_file", "_folder")) and not isinstance(default, bool)
