"""Tables for reading and for LaTeX, the ledger, and Markdown on a page."""

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_notebook, new_output
from report_support import prose

import feeder_lib as fl
from feeder_lib.papers import Ledger
from feeder_lib.report import pages, tables


def test_an_index_is_exported_unless_it_counts_rows():
    table = pd.DataFrame({"bus": [4, 5], "kw": [1.0, 2.0]}, [7, 3])
    assert list(tables.flat(table)) == ["bus", "kw"]
    assert tables.flat(table.rename_axis("bus")).to_numpy().tolist() == [[7, 4, 1], [3, 5, 2]]
    wide = pd.DataFrame({("loss", "printed"): [1], ("loss", "computed"): [2]}, ["a"])
    assert list(tables.flat(wide)) == ["", "loss: printed", "loss: computed"]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([28418.9712, 5.0, None], ["28,418.97", "5.00", ""]),
        ([0.93782, 0.9], ["0.9378", "0.9000"]),
        ([10476, 3], ["10476", "3"]),
        ([10476.0, None], ["10476", ""]),
        ([1e-9, 2e-9], ["1e-09", "2e-09"]),
        ([1e-4, 500.0, 700.0], ["0.0001", "500.00", "700.00"]),
        ([True, False], ["yes", "no"]),
        (pd.to_datetime(["2016-01-01", None]), ["2016-01-01", ""]),
    ],
)
def test_cells_are_shown_for_reading(values, cells):
    body = tables.latex_table(pd.DataFrame({"x": values}), "").split("\\midrule\n")[1]
    assert [line.removesuffix(r" \\") for line in body.splitlines()[: len(cells)]] == cells


def test_text_stays_text_in_latex():
    text = tables.latex_text("[a] \\input{x} & 5% $_#^~ <b> λ≤1\n\n-- Växjö")
    assert text == (
        r"{[}a{]} \textbackslash{}input\{x\} \& 5\% \$\_\#\textasciicircum{}\textasciitilde{} "
        r"\textless{}b\textgreater{} $\lambda$$\le$1 -{}- Växjö"
    )


def test_a_long_table_breaks_over_pages():
    text = tables.latex_table(pd.DataFrame({"a_b": range(200)}), "50% of them")
    assert r"\begin{longtable}{r}" in text and r"\caption{50\% of them} \\" in text
    assert text.count(r"a\_b \\") == 2 and "199 \\\\\n" in text


def test_the_ledger_is_summed_by_paper_and_table():
    ledger = Ledger("terno")
    ledger.figure("Table 3", "a", 1, 1)
    ledger.figure("Table 3", "b", 1, 2)
    ledger.claim("Table 1", "it helps", True)
    ledger.claim("Table 1", "it is quick", False)
    ledger.arithmetic("Table 1", "sum", 3, 3)
    ledger.figure("Table 1", "load", 3, 4, kind="input")
    (paper,) = tables.ledger_summary(tables.joined_ledger({"terno": [ledger.rows()]}))
    assert paper["verdicts"] == [1, 0, 1, 0]
    assert (paper["claim"], paper["arithmetic"], paper["input"]) == ("1 of 2", "1 of 1", "0 of 1")
    by_table = [(table["name"], table["verdicts"]) for table in paper["tables"]]
    assert by_table == [("Table 1", [0, 0, 0, 0]), ("Table 3", [1, 0, 1, 0])]
    older = tables.joined_ledger({"mine": [ledger.rows().drop(columns="kind")]})
    assert list(older["kind"]) == ["result", "result", "claim", "claim", "arithmetic", "result"]
    with pytest.raises(fl.InputError, match="terno lacks note"):
        tables.joined_ledger({"terno": [ledger.rows().drop(columns="note")]})


def page(markdown):
    return pages.page_cells(new_notebook(cells=[prose(markdown)]), {"02_b": None}, True)[0]["html"]


def test_formulas_become_mathml_and_dollars_stay():
    html = page("At \\$5 or \\$6, $a_1 < b_2$ and `$x$`:\n\n$$\\sum_k r_k I_k^2$$")
    assert html.count("<math") == 2 and 'display="block"' in html
    assert "At $5 or $6" in html and "<code>$x$</code>" in html and "<mo><</mo>" not in html


def test_links_lead_to_pages_that_exist():
    html = page("[a](../02_b.ipynb#Loops) [b](03_c.ipynb) [c](../docs/x.md) [d](#Here)")
    assert html == '<p><a href="02_b.html#Loops">a</a> b c <a href="#Here">d</a></p>\n'


def test_a_collapsed_heading_folds_its_section_with_code_and_output():
    answer = new_code_cell("print(6 * 7)", outputs=[new_output("stream", text="42")])
    cells = [prose("### Solution"), answer, prose("#### Hint"), prose("Inner"), prose("### Next")]
    cells += [prose("Shown"), prose("## Appendix"), prose("Last")]
    for i in (0, 2, 6):
        cells[i].metadata["jp-MarkdownHeadingCollapsed"] = True
    html = "".join(cell["html"] for cell in pages.page_cells(new_notebook(cells=cells), {}, True))
    page = BeautifulSoup(html, "html.parser")
    solution, appendix = (fold.extract() for fold in page("details", recursive=False))
    assert page.text.split() == ["Next", "Shown"] and appendix.text.split() == ["Appendix", "Last"]
    assert solution.select_one(".highlight") and solution.select_one(".output").text == "42"
    assert solution.details.text.split() == ["Hint", "Inner"]


def test_a_column_with_a_sentence_is_set_left_throughout():
    notes = ["Short.", "A sentence that is long enough to wrap.", "Too."]
    index = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])
    html = pd.DataFrame({"note": notes, "kw": [1, 2, 3]}, index).to_html()
    page = BeautifulSoup(pages.fitted_cells(html), "html.parser")
    assert [cell.text for cell in page.select(".text")] == ["note", *notes]
