"""`compare`, and its plot."""

import pandas as pd
import pytest
from support import random_network

import feeder_lib as fl
from feeder_lib.support.bundled import bundled


def stay(problem):
    problem.cost(problem.start)
    return problem.start


def test_a_row_for_each_run_and_a_failure_loses_no_other():
    def flaky(problem):
        return stay(problem) if problem.rng.random() > 0.6 else 1 / 0

    methods = {"stay": stay, "flaky": flaky, "none": lambda _: None, "all": "exhaustive"}
    table = fl.compare(methods, ["civanlar16", random_network(1)], seeds=iter(range(2)))
    assert len(table) == 16 and (table["seconds"] > 0).all()
    rows = table.query("network == 'civanlar16'").set_index(["method", "seed"])
    assert rows.loc["stay", "excess"].tolist() == pytest.approx([511.4356 / 466.1267 - 1] * 2, 1e-4)
    assert rows.loc["stay", "evaluations"].tolist() == [1, 1]
    assert rows.loc[("all", 0), ["excess", "evaluations", "error"]].tolist() == [0, 190, ""]
    assert rows.loc["flaky", "loss_kw"].isna().tolist() == [False, True]
    assert "ZeroDivisionError" in rows.loc[("flaky", 1), "error"]
    assert rows.loc["none", "excess"].isna().all()
    panels = fl.plots.excess(table).axes
    assert [ax.get_title("left") for ax in panels] == ["civanlar16", "random1"]
    assert panels[0].lines[0].get_xydata()[0] == pytest.approx([1, 9.72], 1e-3)
    assert "none (4 failed)" in [text.get_text() for text in panels[1].get_legend().texts]


def test_a_changed_copy_is_not_held_to_the_bundled_loss():
    net = fl.read_network("civanlar16")
    heavy = net.replace(buses=net.buses.assign(p_kw=lambda b: 1.2 * b["p_kw"]))
    path = bundled("data") / "networks" / "civanlar16"
    table = fl.compare("exhaustive", [path, heavy, net.with_locked([17])])
    assert table["network"].is_unique and table["loss_kw"].is_unique
    assert table["excess"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("row", pd.read_csv(bundled("data") / "best_known.csv").to_numpy().tolist())
def test_the_best_known_states_have_the_losses_listed(row):
    name, loss_kw, state = row
    flow = fl.power_flow(fl.read_network(name), state.split())
    assert flow.loss_kw == pytest.approx(loss_kw, abs=1e-4)


def test_annealing_is_not_counted_as_free():
    assert fl.reconfigure(fl.read_network("das70"), effort=0.2).evaluations > 1000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((["genetic"], "civanlar16"), "Unknown method 'genetic'"),
        (({}, "civanlar16"), "no methods"),
        ((stay, []), "no networks"),
        ((stay, "nowhere"), "no 'nowhere'"),
        ((stay, "civanlar16", 10), r"range\(10\)"),
        ((stay, "civanlar16", [-1]), "seed is -1"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, words):
    with pytest.raises(fl.InputError, match=words):
        fl.compare(*arguments)
