"""`feeder plan`, as a planner runs it."""

import shutil

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from report_support import contents
from support import random_profiles

import feeder_lib as fl
from feeder_lib.cli import main
from feeder_lib.report import catalogue
from feeder_lib.report.study import read_study
from feeder_lib.support.bundled import bundled


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(bundled("data") / "networks" / "civanlar16", "my grid")
    return tmp_path


def test_a_plan_and_then_a_plan_for_its_own_new_grid(here, capsys):
    (here / "study.yaml").write_text("energy_per_kwh: 0.1\nswitching: 20\ntransfer: true\n")
    assert main(["plan", "my grid", "study.yaml", "--currency", "EUR", "--cautious", "no"]) == 0
    net, prices = fl.read_network("my grid"), fl.Prices(0.1, 20)
    advice = fl.recommend(net, None, prices, currency="EUR", cautious=False)
    page = BeautifulSoup((here / "plan/index.html").read_text("utf-8"), "html.parser")
    assert capsys.readouterr().out.startswith(advice.headline)
    assert page.select_one(".verdict").text == advice.headline
    assert "transfer" in page.select_one(".warning").text and not page.select("script, pre")
    assert all((here / "plan" / a["href"].partition("#")[0]).exists() for a in page("a"))
    assert fl.read_network("plan/my_grid_new").open_switches == advice.open_switches
    assert len(pd.read_csv("plan/switching_sheet.csv")) == advice.operations > 0

    (here / "plan/switching_sheet.xlsx").write_text("with initials")
    grid = contents(here / "plan/my_grid_new")
    assert main(["plan", "plan/my_grid_new"]) == 0
    assert pd.read_csv("plan/switching_sheet.csv").empty
    assert (here / "plan/switching_sheet.yours.xlsx").read_text() == "with initials"
    assert contents(here / "plan/my_grid_new") == grid


def test_a_file_that_cannot_be_read_names_its_flag_and_leaves_nothing(here, capsys):
    (here / "loads.csv").write_text("time,load\n01/02/2030 00:00,1\n01/02/2030 01:00,2\n")
    assert main(["plan", "my grid", "--profiles", "loads.csv"]) == 2
    said = capsys.readouterr().err
    assert "--dayfirst" in said and "cell" not in said and not (here / "plan").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name your grid"),
        (["my grid", "loads.csv"], "Loads go after --profiles"),
        (["nowhere.xlsx"], "nowhere.xlsx"),
        (["my grid", "--loss-factor", "30"], "loss_factor"),
        (["my grid", "--other-years", "2031.csv"], "2031.csv"),
        (["my grid", "--curency", "EUR"], "Did you mean currency"),
        (["my grid", "--out", "my grid"], "new or empty folder"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(here, capsys, words, message):
    before = contents(here)
    assert main(["plan", *words]) == 2
    assert message in capsys.readouterr().err and contents(here) == before


def test_flags_may_stand_before_the_grid_and_name_other_years(here, capsys):
    for name in ("a.csv", "b.csv"):
        fl.write_profiles(random_profiles(1), name)
    words = ["--from-file", "my grid", "--profiles", "a.csv", "--other-years", "a.csv,b.csv"]
    assert main(["plan", *words, "--budget", "0.5", "--list"]) == 0
    listed = capsys.readouterr().out
    assert f"other_years = {[str(here / 'a.csv'), str(here / 'b.csv')]}" in listed
    assert "proof_budget = 0.5" in listed and "energy_per_kwh = None" in listed


def test_every_parameter_that_is_true_or_false_can_be_given_so():
    notebooks = catalogue.discover(bundled("notebooks"))
    switches = {name for n in notebooks for name, v in n.defaults.items() if isinstance(v, bool)}
    assert "from_file" in switches
    study = read_study(notebooks, flags=[(name, "false") for name in switches])
    assert study.shared == dict.fromkeys(switches, False)
