"""The papers' notebooks, through the ledger that the report writes."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from feeder_lib.papers import KINDS, VERDICTS
from feeder_lib.support.bundled import bundled

REPRODUCED, CORRECTED, DIFFERS, UNPUBLISHED = VERDICTS
ROMAN = ["I", "II", "III", "IV", "V", "VI"]
PAPERS = ["shariatkhah", "yin_lu", "terno", "ghasemi", "mahdavi"]


def read(report):
    return pd.read_csv(report / "ledger.csv", dtype=str, keep_default_na=False)


def run(folder, *options):
    command = [sys.executable, "-m", "feeder_lib", "report", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return read(folder / "report")


def rows(ledger, paper, table, item=""):
    chosen = (ledger["paper"] == paper) & (ledger["table"] == table)
    return ledger[chosen & ledger["item"].str.contains(item)]


@pytest.fixture(scope="module")
def ledger(default_report):
    return read(default_report)


def test_every_table_has_rows_and_every_item_one_verdict(ledger):
    tables = ledger.groupby("paper")["table"].agg(set)
    assert tables["shariatkhah"] >= {f"Table {n}" for n in ROMAN[:5]}
    assert tables["yin_lu"] >= {f"Table {n}" for n in ROMAN} <= tables["mahdavi"]
    assert tables["terno"] >= {f"Table {n}" for n in (1, 2, 3, 4)}
    assert tables["ghasemi"] >= {"Table 1", "Table 2", "Table 3", "Radiality example"}
    assert set(ledger["verdict"]) == set(VERDICTS) and set(ledger["kind"]) == set(KINDS)
    assert not ledger.duplicated(["paper", "table", "item"]).any()


def test_each_verdict_follows_from_its_own_row(ledger):
    known = ledger[ledger["verdict"] != UNPUBLISHED]
    printed, computed, tolerance = (
        pd.to_numeric(known[name], errors="coerce") for name in ("printed", "computed", "tolerance")
    )
    near = (computed - printed).abs() <= tolerance + 1e-9 * printed.abs()
    agrees = np.where(printed.notna(), near, known["printed"] == known["computed"])
    assert list(agrees) == list(known["verdict"] != DIFFERS)
    assert known.loc[known["verdict"] == CORRECTED, "note"].str.contains("Without it: ").all()


@pytest.mark.parametrize(
    ("paper", "table", "item", "verdicts", "within"),
    [
        ("terno", "Table 2", "vm_pu", {CORRECTED: 31, DIFFERS: 1}, None),
        ("terno", "Table 3", "open switch", {REPRODUCED: 40}, None),
        ("terno", "Table 3", "real|^total", {REPRODUCED: 21}, 0.002),
        ("terno", "Table 3", "possible", {REPRODUCED: 3, CORRECTED: 2, DIFFERS: 15}, None),
        ("terno", "Table 4", "open switch", {REPRODUCED: 20}, None),
        ("terno", "Table 4", "real|^total", {REPRODUCED: 11}, 0.002),
        ("terno", "Table 4", "possible", {CORRECTED: 2, DIFFERS: 8}, None),
        ("ghasemi", "Table 2", "^LC:", {CORRECTED: 4}, 1e-5),
        ("ghasemi", "Table 3", "^LC:", {CORRECTED: 4}, 1e-5),
        ("ghasemi", "Table 2", "tie-lines: min LC$", {CORRECTED: 1}, None),
        ("ghasemi", "Table 3", "tie-lines: min LC$", {CORRECTED: 1}, None),
        ("ghasemi", "Table 2", "^CIC:", {DIFFERS: 4}, None),
        ("ghasemi", "Radiality example", ": A$|a1|a2", {REPRODUCED: 10}, None),
        ("shariatkhah", "Table II", "printed states", {REPRODUCED: 1}, 0),
        ("shariatkhah", "Table II", "feasible configurations", {DIFFERS: 1}, None),
        ("shariatkhah", "Table V", ": switching$", {CORRECTED: 2}, 0),
        ("yin_lu", "Table III", "arithmetic", {REPRODUCED: 4, DIFFERS: 1}, None),
        ("yin_lu", "Table IV", "arithmetic", {REPRODUCED: 18, DIFFERS: 1}, None),
    ],
)
def test_no_figure_drifts(ledger, paper, table, item, verdicts, within):
    chosen = rows(ledger, paper, table, item)
    assert chosen["verdict"].value_counts().to_dict() == verdicts
    if within is not None:
        printed, computed = (list(chosen[name].astype(float)) for name in ("printed", "computed"))
        assert computed == pytest.approx(printed, rel=within, abs=1e-9)


@pytest.mark.parametrize(
    ("paper", "counts"),
    [
        ("shariatkhah", [0, 0, 1, 74]),
        ("yin_lu", [0, 0, 0, 190]),
        ("terno", [45, 4, 24, 40]),
        ("ghasemi", [0, 10, 20, 30]),
        ("mahdavi", [12, 0, 0, 33]),
    ],
)
def test_the_verdicts_on_results_are_those_that_the_manual_gives(ledger, paper, counts):
    verdicts = ledger.query("paper == @paper and kind == 'result'")["verdict"]
    assert [(verdicts == verdict).sum() for verdict in VERDICTS] == counts


@pytest.mark.parametrize(
    ("paper", "claim", "answer"),
    [
        ("shariatkhah", "the DP beats one reconfiguration", "mixed"),
        ("yin_lu", "fixed parameters understate", "true"),
        ("yin_lu", "one reconfiguration lowers", "true"),
        ("yin_lu", "several lower it further", "mixed"),
        ("yin_lu", "all 100 runs agree", ""),
        ("terno", "falls by a tenth", "true"),
        ("mahdavi", "on other days", "mixed"),
    ],
)
def test_the_claims_come_out_as_the_opening_lines_say(ledger, paper, claim, answer):
    claims = ledger.query("paper == @paper and kind == 'claim'")
    assert list(claims.loc[claims["item"].str.contains(claim), "computed"]) == [answer]


@pytest.mark.parametrize("paper", PAPERS)
def test_a_notebook_opens_with_five_lines_and_folds_what_cannot_be_compared(paper):
    cells = json.loads((bundled("notebooks") / "papers" / f"{paper}.ipynb").read_bytes())["cells"]
    leads = re.findall(r"^- \*\*(.+?)\.\*\*", "".join(cells[0]["source"]), re.MULTILINE)
    assert leads == ["The paper", "What it claims", "What reproduces", "What does not", "Why"]
    folded = False
    for cell in cells:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            assert not re.search(r"Figs?\. ", source)
            assert folded or "not comparable" not in source
        elif source.startswith("## "):
            folded = cell["metadata"].get("jp-MarkdownHeadingCollapsed")


@pytest.mark.parametrize("table", ["Table III", "Table V"])
def test_mahdavis_energies_do_not_drift(ledger, table):
    chosen = rows(ledger, "mahdavi", table, "kWh")
    assert len(chosen) >= 3 and set(chosen["verdict"]) == {REPRODUCED}


@pytest.mark.slow
def test_a_wrong_input_turns_the_verdicts(ledger, tmp_path):
    wrong = run(tmp_path, "--only", "terno", "-p", "load_scale", "1.01")
    for table, shifts in (("Table 3", 8), ("Table 4", 2)):
        for each, verdict in ((ledger, REPRODUCED), (wrong, DIFFERS)):
            made = rows(each, "terno", table, "real").query("printed != '0'")
            assert list(made["verdict"]) == [verdict] * shifts


@pytest.mark.slow
def test_a_second_run_gives_the_same_ledger(ledger, tmp_path):
    papers = ["yin_lu", "terno"]  # a seeded swarm, and the paper with the most results
    again = run(tmp_path, "--only", ",".join(papers))
    first, second = (
        each[each["paper"].isin(papers) & ~each["item"].str.contains("time (s)", regex=False)]
        for each in (ledger, again)
    )
    assert len(first) > 300 and first.to_numpy().tolist() == second.to_numpy().tolist()
