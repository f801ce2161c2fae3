"""The front page: the findings first, then what they rest on."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from feeder_lib.papers.ledger import VERDICTS
from feeder_lib.report import pages, tables
from feeder_lib.report.catalogue import INPUTS, PRICES
from feeder_lib.report.running import Run

_MOST_ROWS = 60
_FEATURES = ("headline", "result", "figure", "featured table")


def front_page(
    title: str,
    runs: Sequence[Run],
    exports: dict[str, list[dict[str, Any]]],
    ledger: pd.DataFrame,
    record: dict[str, Any],
) -> str:
    """`exports` has the tables of each notebook, and `record` is what goes into run.json."""
    plans = [run for run in runs if run.kept("recommendation")]
    lessons = [run for run in runs if not run.notebook.paper and run not in plans]
    # A schedule is what the other lessons lead up to.
    lessons.sort(key=lambda run: not any(r["type"] == "Schedule" for r in run.kept("result")))
    papers = [run for run in runs if run.notebook.paper]
    return pages.render(
        "index.html",
        title=title,
        runs=runs,
        plans=[(run, run.kept("recommendation")[0]) for run in plans],
        findings=[(run, items) for run in lessons if (items := _findings(run))],
        papers=[(run, _findings(run), _notes(run)) for run in papers],
        assumptions=_assumptions(plans + lessons),
        ledger=tables.ledger_summary(ledger),
        verdicts=VERDICTS,
        exports=exports,
        record=record,
    )


def _notes(run: Run) -> list[str]:
    """What the notebook declares and, on a user's own data, the prices that the user left open."""
    notes = [note["text"] for note in run.kept("assumption")]
    if any(name in run.parameters for name in INPUTS):
        for name in PRICES:
            if (price := run.notebook.defaults.get(name)) and name not in run.parameters:
                notes.append(f"The study names no {name}, so it is taken as {pages.plain(price)}.")
    return list(dict.fromkeys(notes))


def _assumptions(runs: Sequence[Run]) -> dict[tuple[Run, ...], list[str]]:
    """Each note once, under the notebooks that make it."""
    makers: dict[str, list[Run]] = {}
    for run in runs:
        for note in _notes(run):
            makers.setdefault(note, []).append(run)
    grouped: dict[tuple[Run, ...], list[str]] = {}
    for note, who in makers.items():
        grouped.setdefault(tuple(who), []).append(note)
    return grouped


def _findings(run: Run) -> list[dict[str, Any]]:
    """A notebook's sentences, and then its results, figures and tables."""
    items: list[dict[str, Any]] = []
    for record in sorted(run.kept(*_FEATURES), key=lambda record: record["kind"] != "headline"):
        item = dict(record)
        if item["kind"] == "figure":
            item["html"] = pages.picture(item["png"], item["caption"], width=item["width"])
        elif item["kind"] == "result":
            summary = dict(item["summary"])
            item["proof"] = summary.pop("proof", "")
            item["figures"] = {
                tables.heading(name): _figure(name, value)
                for name, value in summary.items()
                if value is not None and len(str(value)) <= 200
            }
        item["tables"] = [_table(name, table) for name, table in item.get("tables", {}).items()]
        items.append(item)
    return items


def _figure(name: str, value: Any) -> str:
    if name == "gap":
        return f"{100 * value:.3g}%"
    return f"{value:,.2f}" if name.endswith("_cost") else tables.shown(value)


def _table(name: str, table: pd.DataFrame) -> dict[str, Any]:
    table = table.dropna(axis="columns", how="all")
    return {
        "name": tables.heading(name),
        "html": pages.fitted_cells(tables.html_table(tables.flat(table).head(_MOST_ROWS))),
        "rows": len(table),
        "more": max(0, len(table) - _MOST_ROWS),
    }
