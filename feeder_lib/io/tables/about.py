"""The `about` table, which holds what a set of tables cannot say itself."""

from collections.abc import Iterable

import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io.tables.sheets import Book, Sheet
from feeder_lib.network.ids import id_key

FORMAT = 1


def about_table(items: Iterable[tuple[str, object]], assumptions: Iterable[str]) -> pd.DataFrame:
    """Items and values, after the number of the format."""
    rows = [("format", FORMAT), *items, *(("assumption", note) for note in assumptions)]
    return pd.DataFrame(rows, columns=["item", "value"], dtype=object)


def read_about(book: Book) -> dict[str, list[str]]:
    """The values of each item; nothing if the book has no such table."""
    names = book.pick("about")
    return about_items(book.sheet(names["about"])) if names else {}


def about_items(sheet: Sheet) -> dict[str, list[str]]:
    """The same for one sheet. A user's own sheet of that name is left alone."""
    if not sheet.rows or [str(cell).lower() for cell in sheet.rows[0][:2]] != ["item", "value"]:
        return {}
    items: dict[str, list[str]] = {}
    for item, value, *_ in ([*row, ""] for row in sheet.rows[1:]):
        items.setdefault(str(item).lower(), []).append(str(value))
    if (stored := id_key(items.get("format", [FORMAT])[0])) != str(FORMAT):
        raise InputError(
            f"{sheet.source} is in format {stored[:20]}, and this version of feeder-lib reads "
            f"format {FORMAT}. Upgrade feeder-lib."
        )
    return items
