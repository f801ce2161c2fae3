"""The default report, as its reader finds it."""

import json
from urllib.parse import unquote, urlsplit

import pandas as pd
import pytest
from bs4 import BeautifulSoup

from feeder_lib.report.catalogue import discover
from feeder_lib.support.bundled import bundled


@pytest.fixture(scope="module")
def pages(default_report):
    paths = default_report.rglob("*.html")
    return {path: BeautifulSoup(path.read_text("utf-8"), "html.parser") for path in paths}


def test_every_notebook_runs(default_report):
    record = json.loads((default_report / "run.json").read_text())
    assert list(record["notebooks"]) == [
        n.name for n in discover(bundled("notebooks")) if n.in_report
    ]


def test_pages_need_nothing_from_outside_and_their_links_lead_somewhere(pages):
    assert len(pages) > 10
    for path, page in pages.items():
        assert not page.select("script, link, iframe"), path
        assert all(image["src"].startswith("data:") for image in page.select("img")), path
        for link in (urlsplit(a["href"]) for a in page.select("a[href]")):
            if not link.scheme:
                target = (path.parent / unquote(link.path or path.name)).resolve()
                assert target.exists(), (path.name, link)
                assert not link.fragment or pages[target].find(id=unquote(link.fragment)), link


def test_every_formula_is_converted_and_no_warning_is_shown(pages):
    assert sum(len(page.select("math")) for page in pages.values()) > 20
    for path, page in pages.items():
        assert not page.select("code.formula, pre.stderr"), path.name
        assert not [formula.text for formula in page.select("math") if "\\" in formula.text]


def test_the_front_page_opens_with_the_recommendation_then_a_schedule_and_sums_the_ledger(
    default_report, pages
):
    front = pages[default_report / "index.html"]
    assert [h.text for h in front("h2")][:2] == ["The recommendation", "Other questions"]
    assert len(front.select(".verdict")) == 1 and "{'" not in front.text
    first = front.select_one(".finding")
    assert "05_dp_schedule" in first.a["href"] and first.select(".proof") and first.select("img")
    ledger = pd.read_csv(default_report / "ledger.csv")
    rows = ([cell.text for cell in row("td")] for row in front.select(".ledger .total"))
    counts = {row[0]: sum(int(n) for n in row[1:5] if n != "·") for row in rows}
    assert counts == ledger.query("kind == 'result'")["paper"].value_counts().to_dict()
    assert len(counts) == 5


def test_the_plan_shows_and_saves_the_schedule_that_it_offers(default_report, pages):
    page = pages[default_report / "pages" / "plan.html"]
    rows = [[cell.text for cell in row("td")] for row in page.select("#schedule tbody tr")]
    saved = pd.read_csv(default_report / "files" / "plan" / "schedule.csv", dtype=str)
    assert [row[1:3] for row in rows] == saved[["close", "open"]].to_numpy().tolist()
    assert saved["time"].nunique() > 1 and not page.select(".highlight")
