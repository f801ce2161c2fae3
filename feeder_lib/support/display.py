"""What all results share: a summary, their tables, and how they show themselves."""

from dataclasses import fields
from html import escape
from typing import Any

import pandas as pd


class Result:
    """Base of the frozen dataclasses that answer a question."""

    assumptions: tuple[str, ...]

    def _fields(self) -> dict[str, Any]:
        shown = (field.name for field in fields(self) if field.repr)  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in shown if name != "assumptions"}

    def summary(self) -> pd.Series:
        """The headline figures by name. A figure that is unavailable is None."""
        values = self._fields().items()
        plain = {k: v for k, v in values if not isinstance(v, pd.DataFrame | pd.Series)}
        return pd.Series(plain, dtype=object, name=type(self).__name__)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the result's tables by name."""
        values = self._fields().items()
        return {
            k: pd.DataFrame(v).copy() for k, v in values if isinstance(v, pd.DataFrame | pd.Series)
        }

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={_show(value)}" for name, value in self.summary().items())
        return f"{type(self).__name__}({figures})"

    def _repr_html_(self) -> str:
        tables = ", ".join(f".{name}" for name in self.tables())
        rows = {**self.summary(), **({"tables": tables} if tables else {})}
        return card(type(self).__name__, rows, self.assumptions)


def bound_and_gap(value: float, bound: float | None) -> tuple[float | None, float | None]:
    """A bound that meets the value, to within rounding, closes the gap."""
    if bound is None:
        return None, None
    if abs(value - bound) <= 1e-8 * abs(value):
        return value, 0.0
    return float(bound), float((value - bound) / (abs(value) or 1.0))


def card(title: str, rows: dict[str, Any], notes: tuple[str, ...]) -> str:
    """A small HTML table with notes under it. All text is escaped, and never read as a formula."""
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(_show(value))}</td></tr>'
        for name, value in rows.items()
    )
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    assumed = f"<small>Assumptions<ul>{items}</ul></small>" if notes else ""
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>'
        f'<table style="margin-left:0;table-layout:auto">{cells}</table>{assumed}</div>'
    )


def _show(value: object) -> str:
    if value is None:
        return "unavailable"
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"
    text = str(value)
    return text if len(text) <= 400 else text[:400] + " …"
