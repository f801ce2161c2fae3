"""The commands, flags, study files and notebook parameters of release 0.1.0 keep working."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from released_record import FORMAT_1, recorded

import feeder_lib as fl
from feeder_lib.cli import main  # what an installed `feeder` calls

NOTEBOOKS = recorded("interface")["notebooks"]
# A value for each parameter, of a type that the release took.
VALUES = {
    "network": "civanlar16",
    "profiles": "simbench2016",
    "energy_per_kwh": 0.07,
    "switching": 2.5,
    "outage_per_kwh": {"residential": 1.5},
    "v_min_pu": 0.91,
    "v_max_pu": 1.09,
    "transfer": True,
    "period": "month",
    "seed": 7,
    "full": True,
    "load_error": 0.25,
    "trials": 3,
    "budget": 17,
    "min_support": 0.25,
    "method": "exact",
    "start": [17, 19, 26],
    "max_operations": 6,
    "min_hold_h": 48.0,
    "locked": [11, 16],
    "plan_file": str(Path("/plans/mine.xlsx").absolute()),
    "load_scale": 1.25,
    "runs": 3,
}
MY_NOTEBOOK = """\
import pandas as pd
from feeder_lib.notebook import assume, feature, keep, say
from feeder_lib.papers import Ledger

say(f"Twice is {2 * size}.", headline=True)
assume("My assumption.")
feature(keep("sizes", pd.DataFrame({"size": [size]})), "My caption")
ledger = Ledger("mine")
ledger.figure("I", "size", 21, size)
keep("ledger", ledger.rows())
a_line_of_code = 0"""


@pytest.fixture
def listed(capsys, tmp_path, monkeypatch):
    """Each notebook's parameters, as `feeder report --list` shows them after these words."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        assert main(["report", *map(str, words), "--list"]) == 0
        blocks = capsys.readouterr().out.strip().split("\n\n")
        return {
            block.split(":")[0]: dict(re.findall(r"^  (\w+) = (.*?)(?:  .*)?$", block, re.M))
            for block in blocks
        }

    return run


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_every_parameter_is_still_a_flag(notebook, listed):
    given = {name: VALUES[name] for name in NOTEBOOKS[notebook]}
    texts = {n: v if isinstance(v, str) else json.dumps(v) for n, v in given.items()}
    for words in (
        [word for n, text in texts.items() for word in (f"--{n.replace('_', '-')}", text)],
        [f"--{n}={text}" for n, text in texts.items()],
        [word for n, text in texts.items() for word in ("-p", f"{notebook}.{n}", text)],
    ):
        shown = listed("--only", notebook, *words)[notebook]
        assert {name: ast.literal_eval(shown[name]) for name in given} == given


def test_notebooks_are_chosen_by_name_number_or_kind(listed):
    assert set(listed("--only", "lessons,papers")) >= set(NOTEBOOKS)
    shown = listed("--only", "05", "--only", "terno", "--full", "--transfer", "-p", "seed", 4)
    assert list(shown) == ["05_dp_schedule", "terno"]
    assert [shown["05_dp_schedule"][n] for n in ("full", "transfer")] == ["True", "True"]
    assert shown["terno"]["seed"] == "4"
    assert listed("--scheduler", "never used with --list")


def test_a_study_file(listed):
    shown = listed(FORMAT_1 / "study.yaml")
    assert list(shown) == ["02_snapshot_reconfiguration", "05_dp_schedule"]
    study = {
        "network": str(FORMAT_1 / "network.xlsx"),
        "profiles": {"file": str(FORMAT_1 / "profiles.csv"), "normalise": True},
        "energy_per_kwh": 0.08,
        "switching": 20,
        "outage_per_kwh": {"residential": 0.5, "commercial": 8.5, "industrial": 9},
        "v_min_pu": 0.94,
        "v_max_pu": 1.06,
        "transfer": True,
        "period": "hour",
        "seed": 3,
    }
    assert {name: ast.literal_eval(shown["05_dp_schedule"][name]) for name in study} == study


def test_a_report_of_ones_own_notebook(tmp_path):
    cells = [
        new_markdown_cell("# Mine"),
        new_code_cell("size = 1  # how many", metadata={"tags": ["parameters"]}),
        new_code_cell(MY_NOTEBOOK),
        new_code_cell("1 / 0", metadata={"tags": ["skip-execution"]}),
        new_markdown_cell("Only when live.", metadata={"tags": ["live"]}),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    (own := tmp_path / "own").mkdir()
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), own / "mine.ipynb")
    out = tmp_path / "out"
    words = ["report", "--notebooks", own, "--out", out, "--size", 21, "--no-code"]
    assert main([*map(str, words), "--jobs", "1", "--timeout", "600"]) == 0
    front, page = ((out / name).read_text("utf-8") for name in ("index.html", "pages/mine.html"))
    assert all(text in front for text in ("Twice is 42.", "My assumption.", "My caption"))
    assert "a_line_of_code" not in page and "Only when live." not in page
    assert pd.read_csv(out / "tables/mine/sizes.csv")["size"].tolist() == [21]
    ledger = pd.read_csv(out / "ledger.csv")
    columns = ["paper", "table", "item", "printed", "computed", "tolerance", "verdict", "note"]
    assert [column for column in ledger if column in columns] == columns
    assert ledger["verdict"].tolist() == ["reproduced"]
    for name in ("study.yaml", "run.json", "notebooks/mine.ipynb", "tables/mine/sizes.tex"):
        assert (out / name).is_file()


def test_lab_copies_the_notebooks(tmp_path):
    assert main(["lab", str(tmp_path), "--copy-only", "--no-browser", "--port", "8890"]) == 0
    for name in NOTEBOOKS:
        assert (tmp_path / ("" if name[0].isdigit() else "papers") / f"{name}.ipynb").is_file()


def test_the_version_and_the_status_of_bad_input():
    command = [sys.executable, "-m", "feeder_lib", "--version"]
    assert fl.__version__ in subprocess.check_output(command, text=True)
    assert main(["report", "--no-such-flag"]) == 2
