"""The plan's notebook, run in this process: its answer, its page and its files."""

import json
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from openpyxl import load_workbook
from support import random_network, random_profiles

import feeder_lib as fl
from feeder_lib.support.bundled import bundled

TRAP = '=HYPERLINK("x")<script>$1$'


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Runs the notebook, and returns its variables with the page as `soup`."""
    monkeypatch.chdir(tmp_path)

    def run(**parameters):
        variables, html = {}, ""
        for cell in nbformat.read(bundled("notebooks") / "plan.ipynb", 4).cells:
            tags = cell.metadata.get("tags", ())
            if cell.source.startswith("page."):
                html += getattr(eval(cell.source, variables), "html", "")
            elif cell.cell_type == "code" and "skip-execution" not in tags:
                exec(cell.source, variables)
                variables |= parameters if "parameters" in tags else {}
        return variables | {"soup": BeautifulSoup(html, "html.parser")}

    return run


def sections(run):
    return [section["id"] for section in run["soup"]("section")]


def test_every_option_of_recommend_and_every_limit_is_a_parameter(plan):
    run = plan(network="civanlar16")
    assert set(run["options"]) == set(fl.recommend.__kwdefaults__)
    assert run["limits"] == fl.Limits() and run["given"].prices is None
    assert {name: run["options"][name] for name in fl.recommend.__kwdefaults__} == (
        fl.recommend.__kwdefaults__ | {"other_years": ()}
    )


@pytest.mark.parametrize("prices", [{}, {"energy_per_kwh": 0.3, "switching": 0.01}])
@pytest.mark.parametrize("days", [0, 3])
def test_the_page_and_the_files_hold_the_answer_of_recommend(plan, prices, days):
    net, profiles = random_network(3), random_profiles(3, days=days) if days else None
    run = plan(network=net, profiles=profiles, cautious=False, **prices)
    advice = fl.recommend(net, profiles, fl.Prices(**prices) if prices else None, cautious=False)
    assert advice.operations and run["soup"].select_one(".verdict").text == advice.headline
    assert sections(run) == ["answer", "moves", "sheet", "checks", "assumptions"]
    assert all(text in run["soup"].text for text in (*advice.findings, *advice.assumptions))
    yearly = advice.saving_per_year if prices else advice.saving_kwh_per_year
    shown = run["soup"].select_one(".chosen .saving").text.replace(",", "")
    assert float(shown) == pytest.approx(yearly, rel=0.005)
    steps = pd.read_csv("plan/switching_sheet.csv")
    assert list(steps) == list(advice.plan.steps)
    assert steps["v_min_pu"].tolist() == pytest.approx(advice.plan.steps["v_min_pu"].tolist())
    (grid,) = Path("plan").glob("*_new.xlsx")
    assert fl.read_network(grid).open_switches == advice.open_switches


def test_what_is_assumed_is_on_the_first_screen_and_stays_out_of_the_new_grid(plan):
    days = random_profiles(1, days=2)
    run = plan(network="civanlar16", profiles=days, switching=0.1, outage_per_kwh=5.0)
    said = " ".join(each.text for each in run["soup"].select("#answer .caution"))
    assert all(words in said for words in ("0.065625", "no failure rates", "Stand-in profiles"))
    assert run["given"].prices == fl.Prices(switching=0.1)
    new, old = fl.read_network("plan/civanlar16_new"), fl.read_network("civanlar16")
    assert new.loads.equals(old.loads)


def test_leaving_it_as_it_is_shows_the_breach_and_an_empty_sheet(plan):
    run = plan(network=random_network(1, ties=0), v_min_pu=1.09)
    assert sections(run) == ["answer", "checks", "assumptions"]
    assert "Leave the network as it is" in run["soup"].select_one(".verdict.breached").text
    assert "Low voltage at bus" in run["soup"].select_one("#answer table").text
    assert pd.read_csv("plan/switching_sheet.csv").empty


def test_users_text_stays_text_and_the_sheet_is_set_for_a4(plan):
    net = random_network(3)
    buses = net.buses.assign(name=TRAP, x=range(9), y=[*range(8), None])
    net = net.replace(buses=buses, branches=net.branches.assign(name=TRAP))
    run = plan(network=net.replace(name="../" + TRAP), currency=TRAP, switching=0.0, cautious=False)
    assert not run["soup"]("script") and run["soup"].select(".sheet td")[2].text == TRAP
    assert set(pd.read_csv("plan/switching_sheet.csv")["switch"]) == {"'" + TRAP}
    book = load_workbook("plan/switching_sheet.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == TRAP} == {"s"}
    assert {"Time", "Initials"} <= {cell.value for cell in cells}
    assert any(str(cell.value).startswith("Not checked: protection") for cell in cells)
    assert (book.active.page_setup.paperSize, book.active.page_setup.fitToWidth) == (9, 1)

    features = json.loads(Path("plan/network.geojson").read_text())["features"]
    moved = {p["branch"]: p["action"] for f in features if (p := f["properties"]).get("action")}
    assert moved == dict(run["advice"].plan.steps[["branch", "action"]].to_numpy())
    assert features[-1]["geometry"] is None and features[-2]["geometry"]["coordinates"] == [7, 7]
    assert [path.name for path in Path().iterdir()] == ["plan"]
