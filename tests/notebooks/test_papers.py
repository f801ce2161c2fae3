"""The papers' notebooks, through the ledger that the report writes."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from feeder_lib.papers import VERDICTS

REPRODUCED, CORRECTED, DIFFERS, UNPUBLISHED = VERDICTS
ROMAN = ["I", "II", "III", "IV", "V", "VI"]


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
    assert set(ledger["verdict"]) == set(VERDICTS)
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
        ("terno", "Table 3", "possible", {REPRODUCED: 5, CORRECTED: 2, DIFFERS: 13}, None),
        ("terno", "Table 4", "open switch", {REPRODUCED: 20}, None),
        ("terno", "Table 4", "real|^total", {REPRODUCED: 11}, 0.002),
        ("terno", "Table 4", "possible", {REPRODUCED: 1, CORRECTED: 2, DIFFERS: 7}, None),
        ("ghasemi", "Table 2", "^LC:", {CORRECTED: 4}, 1e-5),
        ("ghasemi", "Table 3", "^LC:", {REPRODUCED: 4}, 1e-5),
        ("ghasemi", "Table 2", "tie-lines: min LC$", {CORRECTED: 1}, None),
        ("ghasemi", "Table 3", "tie-lines: min LC$", {CORRECTED: 1}, None),
        ("ghasemi", "Table 2", "^CIC:", {DIFFERS: 4}, None),
        ("ghasemi", "Radiality example", ": A$|a1|a2", {REPRODUCED: 10}, None),
        ("shariatkhah", "Table II", "^state", {REPRODUCED: 24}, None),
        ("shariatkhah", "Table II", "feasible configurations", {CORRECTED: 1}, 0),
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


@pytest.mark.parametrize("table", ["Table III", "Table V"])
def test_mahdavis_energies_do_not_drift(ledger, table):
    chosen = rows(ledger, "mahdavi", table, "kWh")
    assert len(chosen) >= 3 and set(chosen["verdict"]) == {REPRODUCED}


def test_a_wrong_input_turns_the_verdicts(ledger, tmp_path):
    wrong = run(tmp_path, "--only", "terno", "-p", "load_scale", "1.01")
    for table, shifts in (("Table 3", 8), ("Table 4", 2)):
        for each, verdict in ((ledger, REPRODUCED), (wrong, DIFFERS)):
            made = rows(each, "terno", table, "real").query("printed != '0'")
            assert list(made["verdict"]) == [verdict] * shifts


def test_a_second_run_gives_the_same_ledger(ledger, tmp_path):
    papers = ["shariatkhah", "yin_lu", "terno", "ghasemi"]
    again = run(tmp_path, "--only", ",".join(papers))
    first, second = (
        each[each["paper"].isin(papers) & ~each["item"].str.contains("time (s)", regex=False)]
        for each in (ledger, again)
    )
    assert len(first) > 500 and first.to_numpy().tolist() == second.to_numpy().tolist()
