"""A verdict for each printed figure, computed from the figure that stands beside it."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing, require_choice, require_number
from feeder_lib.network import Switches

REPRODUCED, CORRECTED, DIFFERS, UNPUBLISHED = VERDICTS = (
    "reproduced",
    "reproduced with a correction",
    "differs",
    "inputs unpublished",
)
RESULT, ARITHMETIC, CLAIM, INPUT = KINDS = ("result", "arithmetic", "claim", "input")
COLUMNS = ("paper", "table", "item", "printed", "computed", "tolerance", "verdict", "note", "kind")


class Ledger:
    """The verdicts on one paper. Entering an item again replaces it, so a cell can be run twice.

    Each row is of one kind. A `result` is a figure that the paper computed. `arithmetic` checks
    printed figures against each other, a `claim` is a statement in words, and an `input` is a
    figure that the paper started from. Only a result can show that the paper's work reproduces.
    """

    def __init__(self, paper: str) -> None:
        self.paper = paper
        self._rows: dict[tuple[str, str], tuple[Any, ...]] = {}

    def figure(
        self,
        table: str,
        item: str,
        printed: Any,
        computed: Any,
        *,
        tolerance: float = 0.0,
        relative: float = 0.0,
        corrected: Any = None,
        correction: str = "",
        unpublished: bool = False,
        note: str = "",
        kind: str | None = None,
    ) -> str:
        """Enter a number, a text or a set of switches, and return its verdict.

        A number may be off by `tolerance`, or by the fraction `relative` of the printed one.
        `computed` comes from the paper's inputs as stated, and `corrected` after the named
        `correction`. With `unpublished` the inputs are stand-ins, and agreement counts for nothing.
        The row is a result unless `kind` says otherwise.
        """
        kind = kind_of(item) if kind is None else kind
        require_choice("kind", kind, KINDS)
        if not _blank(corrected) and not correction:
            raise InputError(f"{table}, {item}: name the correction that gives {corrected}.")
        printed, computed, corrected = map(_plain, (printed, computed, corrected))
        allowed = require_number("tolerance", tolerance)
        if isinstance(printed, Real):
            allowed = max(allowed, require_number("relative", relative) * abs(float(printed)))
        if unpublished:
            verdict = UNPUBLISHED
        elif _agree(printed, computed, allowed):
            verdict = REPRODUCED
        elif _agree(printed, corrected, allowed):
            verdict = CORRECTED
            before = "no result" if computed is None else _rounded(computed, printed)
            computed, note = corrected, f"Correction: {correction}. Without it: {before}. {note}"
        else:
            verdict = DIFFERS
            if corrected is not None:
                note = f"Also tried: {correction}, giving {_rounded(corrected, printed)}. {note}"
        within = None if unpublished else allowed
        self._rows[table, item] = printed, computed, within, verdict, note.strip(), kind
        return verdict

    def compare(
        self,
        table: str,
        printed: pd.DataFrame,
        computed: pd.DataFrame,
        *,
        corrected: pd.DataFrame | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Enter every cell of `printed`, and return the tables side by side in its layout.

        Cells are matched by their labels. Options are those of `figure`; each may be a dict by
        row or column label.
        """
        others = {"computed": computed} | ({} if corrected is None else {"corrected": corrected})
        if not printed.index.is_unique or not printed.columns.is_unique:
            raise InputError(f"{table}: the printed table repeats a label. Make each unique.")
        if lacking := [column for column in printed if column not in computed]:
            raise InputError(f"{table}: nothing is computed for {listing(lacking)}. Add it.")
        for row in printed.index:
            for column in printed:
                if _blank(printed.at[row, column]):
                    continue
                given = {name: _cell(other, row, column) for name, other in others.items()}
                for name, option in options.items():
                    if not isinstance(option, Mapping):
                        given[name] = option
                    elif row in option or column in option:
                        given[name] = option[row if row in option else column]
                item = f"{_label(printed.index, row)}: {column}"
                self.figure(table, item, printed.at[row, column], **given)
        return side_by_side(printed, **others)

    def claim(
        self, table: str, claim: str, holds: Any, evidence: str = "", *, unpublished: bool = True
    ) -> bool:
        """Enter a qualitative claim, printed as `true`, and return whether it holds."""
        where = " on the stand-ins" if unpublished else ""
        note = f"The claim {'holds' if holds else 'fails'}{where}. {evidence}"
        answer = "true" if holds else "false"
        self.figure(table, f"claim: {claim}", "true", answer, unpublished=unpublished, note=note)
        return bool(holds)

    def claim_across(
        self, table: str, claim: str, holds: Mapping[Any, Any] | pd.Series, evidence: str = ""
    ) -> str:
        """Enter a claim that was tested on several stand-ins. `holds` has each one's outcome.

        Returns `true` if it holds on all of them, `false` if on none, and otherwise `mixed`.
        """
        outcomes = list(holds.items())
        if not outcomes or any(_blank(held) for _, held in outcomes):
            raise InputError(f"{table}, {claim}: give True or False for each stand-in.")
        failed = [str(name) for name, held in outcomes if not held]
        answer = "true" if not failed else "false" if len(failed) == len(outcomes) else "mixed"
        note = f"It holds on {len(outcomes) - len(failed)} of {len(outcomes)} stand-ins."
        if answer == "mixed":
            note += f" It fails on: {'; '.join(failed)}."
        note = f"{note} {evidence}"
        self.figure(table, f"claim: {claim}", "true", answer, unpublished=True, note=note)
        return answer

    def arithmetic(self, table: str, item: str, printed: Any, implied: Any, **options: Any) -> str:
        """Enter a figure against what the paper's other figures imply. Options as in `figure`."""
        options["note"] = f"From the paper's own figures. {options.get('note', '')}"
        return self.figure(table, f"arithmetic: {item}", printed, implied, **options)

    def rows(self, table: str | None = None) -> pd.DataFrame:
        """The ledger, or its rows for one table. `tolerance` is in the figure's own unit."""
        rows = [(self.paper, *key, *row) for key, row in self._rows.items()]
        chosen = [row for row in rows if table in (None, row[1])]
        return pd.DataFrame(chosen, columns=COLUMNS, dtype=object).astype({"tolerance": float})

    def checks(self, table: str | None = None, kind: str | None = None) -> pd.DataFrame:
        """The claims and the checks of arithmetic, or the rows of one kind, for reading."""
        rows = _of_kind(self.rows(table), [CLAIM, ARITHMETIC] if kind is None else [kind])
        shown = [_rounded(*pair) for pair in zip(rows["computed"], rows["printed"], strict=True)]
        rows = rows.assign(computed=pd.Series(shown, rows.index, object))
        return rows.set_index(["table", "item"])[["printed", "computed", "verdict", "note"]]

    def summary(self, kind: str | None = None) -> pd.DataFrame:
        """How many rows of each table got each verdict: rows of one kind, or else all."""
        rows = _of_kind(self.rows(), KINDS if kind is None else [kind])
        counts = pd.crosstab(rows["table"], rows["verdict"])
        return counts.reindex(index=rows["table"].unique(), columns=VERDICTS, fill_value=0)

    def headline(self) -> str:
        """The verdicts on the results in a sentence, and the other kinds of row in a second."""
        counts = tally(self.rows())
        endings = (REPRODUCED, CORRECTED, "different", "beyond checking (inputs unpublished)")
        parts = [f"{n} {end}" for n, end in zip(counts["verdicts"], endings, strict=True)]
        parts = [part for part in parts if part == parts[0] or not part.startswith("0 ")]
        said = f"Printed results ({counts['results']}): {', '.join(parts)}."
        others = {
            "claims that hold": counts[CLAIM],
            "checks of the paper's arithmetic that agree": counts[ARITHMETIC],
            "inputs that agree": counts[INPUT],
        }
        apart = "; ".join(f"{name}, {count}" for name, count in others.items() if count)
        return f"{said}\nCounted apart: {apart}." if apart else said


def kind_of(item: object) -> str:
    """The kind of a row that names none, from the way its item begins."""
    return next((k for k in (CLAIM, ARITHMETIC) if str(item).startswith(f"{k}: ")), RESULT)


def tally(rows: pd.DataFrame) -> dict[str, Any]:
    """The count of results and of each verdict on them. For other kinds, a text like `3 of 4`."""
    results, sums, claims, inputs = (_of_kind(rows, [kind]) for kind in KINDS)

    def share(passed: pd.Series) -> str:
        return f"{passed.sum()} of {len(passed)}" if len(passed) else ""

    held = (claims["computed"] == "true") | (claims["verdict"] == REPRODUCED)
    undecided = {
        "mixed": (claims["computed"] == "mixed").sum(),
        "untested": claims["computed"].isna().sum(),
    }
    rest = ", ".join(f"{count} {name}" for name, count in undecided.items() if count)
    return {
        "results": len(results),
        "verdicts": [int((results["verdict"] == verdict).sum()) for verdict in VERDICTS],
        CLAIM: share(held) + (f" ({rest})" if rest else ""),
        ARITHMETIC: share(sums["verdict"] == REPRODUCED),
        INPUT: share(inputs["verdict"] == REPRODUCED),
    }


def side_by_side(printed: pd.DataFrame, **others: pd.DataFrame) -> pd.DataFrame:
    """Under each printed column, the printed cells and then those of the other tables, rounded."""
    columns = {}
    for column in printed:
        cells = [_plain(cell) for cell in printed[column]]
        columns[column, "printed"] = ["" if cell is None else cell for cell in cells]
        for name, other in others.items():
            if column in other:
                columns[column, name] = [
                    _rounded(_plain(_cell(other, row, column)), like)
                    for row, like in zip(printed.index, cells, strict=True)
                ]
    return pd.DataFrame(columns, printed.index, dtype=object)


def _of_kind(rows: pd.DataFrame, kinds: Sequence[str]) -> pd.DataFrame:
    for kind in kinds:
        require_choice("kind", kind, KINDS)
    return rows[rows["kind"].isin(kinds)]


def _cell(table: pd.DataFrame, row: Any, column: Any) -> Any:
    return table.at[row, column] if row in table.index and column in table else None


def _label(index: pd.Index, row: Any) -> str:
    """A row's name. A bare number takes the name of its index."""
    parts = zip(index.names, row if isinstance(row, tuple) else (row,), strict=True)
    return ", ".join(f"{name} {v}" if name and isinstance(v, Real) else str(v) for name, v in parts)


def _blank(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, Real) and value != value)


def _plain(value: Any) -> Any:
    """None, a whole number, a float or a text. A set becomes its members in order."""
    if _blank(value):
        return None
    if isinstance(value, Real):
        return int(float(value)) if float(value).is_integer() else float(value)
    return str(Switches(value) if isinstance(value, set | frozenset) else value)


def _agree(printed: Any, computed: Any, allowed: float) -> bool:
    if isinstance(printed, Real) and isinstance(computed, Real):
        return abs(float(computed) - float(printed)) <= allowed + 1e-12 * abs(float(printed))
    return computed is not None and printed == computed


def _rounded(value: Any, like: Any) -> Any:
    """To the printed figure's decimals, and at least four digits."""
    if not isinstance(value, float) or not np.isfinite(value):
        return "" if value is None else value
    decimals = len(f"{like:.6f}".rstrip("0").split(".")[1]) if isinstance(like, float) else 0
    return _plain(round(value, max(decimals, 3 - int(np.floor(np.log10(abs(value)))))))
