"""Tables as people read them (HTML, LaTeX), and the ledger."""

import re
import unicodedata
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network.ids import natural_order
from feeder_lib.papers.ledger import COLUMNS, KINDS, VERDICTS, kind_of, tally
from feeder_lib.plots.style import words

_ROWS_ON_A_PAGE = 40
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "[": "{[}",  # after the \\ that ends a row, these would be read as its options
    "]": "{]}",
    "*": "{*}",
}
_SIGNS = {"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne", "−": "-", "∞": r"\infty"}
_SIGNS |= {"→": r"\to", "⇒": r"\Rightarrow", "√": r"\surd", "∑": r"\sum", "∈": r"\in"}
_SIGNS |= {c: "\\" + unicodedata.name(c).split()[-1].lower() for c in "αβγδεζηθικμνξπρστυφχψω"}
_SIGNS |= {c: _SIGNS[c.lower()].title() for c in "ΓΔΘΞΠΣΦΨΩ"} | {"λ": r"\lambda", "′": "'"}
_LATEX |= {sign: f"${command}$" for sign, command in _SIGNS.items()}


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """One row of headings, and the index as columns unless it only counts the rows."""
    index = table.index
    counts = index.name is None and pd.api.types.is_integer_dtype(index.dtype)
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    names = ["" if level.name is None else str(level.name) for level in levels]
    for label in table.columns:
        parts = label if isinstance(label, tuple) else (label,)
        names.append(": ".join(str(part) for part in parts if part != ""))
    columns = [*levels, *(table.iloc[:, i] for i in range(table.shape[1]))]
    arrays = {i: pd.Series(column).reset_index(drop=True) for i, column in enumerate(columns)}
    return pd.DataFrame(arrays).set_axis(names, axis=1)


def heading(name: str) -> str:
    """`loss_kw` as `Loss (kW)`. Any other kind of name is left as it is."""
    ours = re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) and "_per_" not in name
    return words(name).removesuffix(" (currency)") if ours else name


def shown(value: Any) -> str:
    """A cell for reading. Whole numbers may be ids, so they get no separators."""
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:,.2f}" if abs(float(value)) >= 1000 else f"{value:.6g}"
    return str(value)


def html_table(table: pd.DataFrame) -> str:
    """For the front page. The table is flat."""
    kinds = [' class="number"' if number else "" for number in _numeric(table)]

    def row(tag: str, cells: Any) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in pairs) + "</tr>\n"

    body = "".join(row("td", cells) for cells in _rows(table))
    head = row("th", map(heading, table.columns))
    return f"<table><thead>{head}</thead><tbody>\n{body}</tbody></table>"


def latex_table(table: pd.DataFrame, caption: str) -> str:
    """For `\\input`. The table is flat."""
    rows = _rows(table)
    widths = [max((len(row[i]) for row in rows), default=0) for i in range(table.shape[1])]
    kinds = zip(_numeric(table), widths, strict=True)
    layout = "".join("r" if n else r"p{0.3\linewidth}" if w > 40 else "l" for n, w in kinds) or "l"
    names, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in [table.columns, *rows])
    title = [rf"\caption{{{latex_text(caption)}}}"] if caption else []
    head = [r"\toprule", names, r"\midrule"]
    if len(rows) > _ROWS_ON_A_PAGE:
        lines = [rf"\begin{{longtable}}{{{layout}}}", *(line + r" \\" for line in title), *head]
        lines += [r"\endfirsthead", *head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}"]
    else:
        lines = [r"\begin{table}", r"\centering", *title, rf"\begin{{tabular}}{{{layout}}}", *head]
        lines += [*body, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    needs = r"% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}"
    return "\n".join([needs, *lines, ""])


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(c, c) for c in " ".join(text.split()) if c.isprintable())
    return re.sub(r"-(?=-)", "-{}", escaped)


def joined_ledger(parts: dict[str, list[pd.DataFrame]]) -> pd.DataFrame:
    """The ledgers of several notebooks, by notebook, as one. A row may leave its kind out."""
    rows = []
    for name, part in ((key, each) for key in parts for each in parts[key]):
        if missing := [column for column in COLUMNS if column not in {*part, "kind"}]:
            raise InputError(f"The ledger of {name} lacks {listing(missing)}. Use papers.Ledger.")
        if odd := set(part["verdict"]) - set(VERDICTS):
            raise InputError(f"The ledger of {name} has the verdict {listing(odd)}. Use another.")
        stated = zip(part["item"], part.get("kind", [None] * len(part)), strict=True)
        kinds = [kind if str(kind) in KINDS else kind_of(item) for item, kind in stated]
        rows += list(part.assign(kind=kinds)[list(COLUMNS)].to_numpy(object))
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object)


def ledger_summary(ledger: pd.DataFrame) -> list[dict[str, Any]]:
    """The `tally` of each paper, and of each of its tables."""

    def named(name: Any, rows: pd.DataFrame) -> dict[str, Any]:
        return {"name": name} | tally(rows)

    def in_order(group: tuple[Any, pd.DataFrame]) -> tuple[bool, Any]:
        return not str(group[0]).startswith("Table"), natural_order(group[0])

    return [
        named(paper, rows)
        | {"tables": [named(*each) for each in sorted(rows.groupby("table"), key=in_order)]}
        for paper, rows in ledger.groupby("paper", sort=False)
    ]


def _numeric(table: pd.DataFrame) -> list[bool]:
    columns = (table.iloc[:, i] for i in range(table.shape[1]))
    return [all(isinstance(v, Real) or not shown(v) for v in column) for column in columns]


def _rows(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(*(_column(table.iloc[:, i]) for i in range(table.shape[1])), strict=True))


def _column(values: pd.Series) -> list[str]:
    """Cells that line up: one count of decimals, and a time of day only if some date has one."""
    if pd.api.types.is_datetime64_any_dtype(values):
        days = (values.dropna() == values.dropna().dt.normalize()).all()
        return list(values.dt.strftime("%Y-%m-%d" if days else "%Y-%m-%d %H:%M").fillna(""))
    if pd.api.types.is_float_dtype(values):
        if str(values.name).endswith("_cost"):
            return [shown(value) and f"{value:,.2f}" for value in values]
        sizes = values.dropna().abs()
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        if len(sizes):
            wanted = max(2, 3 - int(np.floor(np.log10(sizes.median()))))
            exact = (d for d in range(wanted) if (sizes.round(d) == sizes).all())
            decimals = next(exact, wanted)
            if decimals <= 6:
                form = f",.{decimals}f" if decimals else ".0f"
                lost = (values != 0) & (values.round(decimals) == 0)
                cells = zip(values, values.isna() | lost, strict=True)
                return [shown(value) if odd else format(value, form) for value, odd in cells]
    return [shown(value) for value in values]
