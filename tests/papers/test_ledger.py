"""How the ledger reaches its verdicts."""

import numpy as np
import pandas as pd
import pytest

import feeder_lib as fl
from feeder_lib.papers import VERDICTS, Ledger, table
from feeder_lib.support.bundled import bundled

REPRODUCED, CORRECTED, DIFFERS, UNPUBLISHED = VERDICTS
MENDED = {"correction": "a misprint"}


@pytest.mark.parametrize(
    ("printed", "computed", "options", "verdict"),
    [
        (100, 100.0, {}, REPRODUCED),
        (100, 100.5, {"tolerance": 0.5}, REPRODUCED),
        (100, 100.6, {"tolerance": 0.5}, DIFFERS),
        (-100, -100.1, {"relative": 0.002}, REPRODUCED),
        (-100, -100.3, {"relative": 0.002}, DIFFERS),
        (0, 1e-6, {"relative": 0.5}, DIFFERS),
        (100, 200, {"corrected": 100, **MENDED}, CORRECTED),
        (100, 100, {"corrected": 100, **MENDED}, REPRODUCED),
        (100, 200, {"corrected": 150, **MENDED}, DIFFERS),
        (100, 100, {"unpublished": True}, UNPUBLISHED),
        (100, np.nan, {"tolerance": 1e9}, DIFFERS),
        (100, np.inf, {"tolerance": 1e9}, DIFFERS),
        (100, None, {}, DIFFERS),
        ({10, 9}, "9 10", {}, REPRODUCED),
        ({10, 9}, frozenset({9, 11}), {}, DIFFERS),
    ],
)
def test_verdicts(printed, computed, options, verdict):
    ledger = Ledger("paper")
    assert ledger.figure("T", "x", printed, computed, **options) == verdict
    assert len(ledger.checks()) == 0 and ledger.summary().loc["T"].to_dict()[verdict] == 1


def test_a_correction_is_named_and_both_values_are_kept():
    ledger = Ledger("paper")
    with pytest.raises(fl.InputError, match="name the correction"):
        ledger.figure("T", "x", 100, 200, corrected=100)
    ledger.figure("T", "x", 100, 7)
    ledger.figure("T", "x", 100, 200, corrected=100.01, relative=0.001, **MENDED)
    note = "Correction: a misprint. Without it: 200."
    assert ledger.rows().to_numpy().tolist() == [
        ["paper", "T", "x", 100, 100.01, 0.1, CORRECTED, note, "result"]
    ]


def test_tables_are_matched_by_label_and_blank_cells_are_no_figures():
    printed = pd.DataFrame({"a": [1.5, 2, 3], "b": [10, None, 30]}, pd.Index([1, 2, 3], name="n"))
    computed = pd.DataFrame({"b": [20, 10.4], "a": [2, 1.51234]}, [2, 1])
    ledger = Ledger("paper")
    shown = ledger.compare("T", printed, computed, tolerance={"b": 0.5})
    assert ledger.rows().set_index("item")["verdict"].to_dict() == {
        "n 1: a": DIFFERS,
        "n 1: b": REPRODUCED,
        "n 2: a": REPRODUCED,
        "n 3: a": DIFFERS,
        "n 3: b": DIFFERS,
    }
    assert shown["a"].to_numpy().tolist() == [[1.5, 1.512], [2, 2], [3, ""]]
    with pytest.raises(fl.InputError, match="nothing is computed for b"):
        ledger.compare("T", printed, computed[["a"]])


def test_claims_may_fail():
    ledger = Ledger("paper")
    assert not ledger.claim("T", "on stand-ins", False)
    assert not ledger.claim("T", "on known inputs", np.False_, unpublished=False)
    assert ledger.arithmetic("T", "sum", 2448, 12 * 203) == DIFFERS
    assert ledger.checks()[["computed", "verdict"]].to_numpy().tolist() == [
        ["false", UNPUBLISHED],
        ["false", DIFFERS],
        [2436, DIFFERS],
    ]


@pytest.mark.parametrize(
    ("holds", "answer", "note"),
    [
        ({"a": True, "b": np.True_}, "true", "It holds on 2 of 2 stand-ins."),
        (pd.Series({"a": True, "b": False}), "mixed", "on 1 of 2 stand-ins. It fails on: b."),
        ({"a": False}, "false", "It holds on 0 of 1 stand-ins."),
    ],
)
def test_a_claim_holds_only_if_it_holds_on_every_stand_in(holds, answer, note):
    ledger = Ledger("paper")
    assert ledger.claim_across("T", "it pays", holds) == answer
    assert ledger.rows().at[0, "note"].endswith(note)
    assert ("claims that hold, 1 of 1" in ledger.headline()) == (answer == "true")
    ledger.figure("T", "claim: it is quick", "true", None, unpublished=True)
    assert ledger.headline().endswith(
        "(1 mixed, 1 untested)." if answer == "mixed" else "(1 untested)."
    )
    for untested in ({}, {"a": np.nan}):
        with pytest.raises(fl.InputError, match="True or False for each"):
            ledger.claim_across("T", "it pays", untested)


def test_the_headline_counts_results_alone():
    ledger = Ledger("paper")
    assert ledger.headline() == "Printed results (0): 0 reproduced."
    ledger.arithmetic("T", "sum", 3, 3)
    ledger.claim("T", "it pays", True, unpublished=False)
    ledger.compare("U", *[pd.DataFrame({"load": [1], "loss": [2]})] * 2, kind={"load": "input"})
    ledger.figure("U", "cost", 1, 2)
    assert list(ledger.rows()["kind"]) == ["arithmetic", "claim", "input", "result", "result"]
    assert ledger.headline().splitlines()[0] == "Printed results (2): 1 reproduced, 1 different."
    assert ledger.summary("result").to_dict("split")["data"] == [[1, 0, 1, 0]]
    assert list(ledger.checks(kind="input").index) == [("U", "0: load")]
    with pytest.raises(fl.InputError, match="arithmetic"):
        ledger.figure("T", "x", 1, 1, kind="sum")


def test_every_table_reads_and_unknown_names_list_the_choices():
    paths = list((bundled("data") / "papers").glob("*/*.csv"))
    assert len(paths) > 25 and all(table(path.parent.name, path.stem).size for path in paths)
    assert list(table("ghasemi", "table2")["min LC"][:2]) == [{7, 9, 14, 32, 37}, 246987]
    with pytest.raises(fl.InputError, match="table1, table1_networks"):
        table("terno", "table9")
    with pytest.raises(fl.InputError, match="terno"):
        table("..", "table1")
