"""From the bytes of a text table to its rows: encoding, delimiter and quotes."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from io import StringIO
from itertools import chain, islice

from feeder_lib.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Signs that Western European text does not hold, or not three in a row; and UTF-8 mixed in.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0À-ÖØ-öø-ü€£§°²µº–—‘’“”„…×·«»©®±œ]|[À-ÿ]{3}|[ÂÃ][^\x00-\x7fÀ-ÿ]"
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp850", "cp932", "gbk", "cp949"]
_DELIMITERS = "\t;|,"  # the first wins a tie
_CLEAN_CELL = re.compile(r"[^\t;|,]*|[-+]?[0-9.]*,[0-9]+([eE][-+]?[0-9]+)?")
_END = "\0"  # no decoded text holds it


def decode(
    content: bytes, where: object, encoding: str | None, notes: list[str], normal: bool = True
) -> str:
    """The text of a file. `encoding` is for files that are not Unicode.

    A code page that had to be assumed is added to `notes`. Unless `normal` is false, as paths
    need it, a letter and its accent become one character.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if not marked and even + odd > len(content[:200]) // 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        try:
            text = content.decode(marked or "utf-8")
        except UnicodeError:
            if marked:
                raise
            text = content.decode(encoding) if encoding else _legacy(content, where, notes)
    except UnicodeError as error:
        raise InputError(
            f"{where} is not {marked or encoding} text ({error}). Save it again as CSV UTF-8."
        ) from None
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{where} is not a text file. Save it as CSV UTF-8, or as .xlsx.")
    text = text.replace("\ufeff", "")
    return unicodedata.normalize("NFC", text) if normal else text


def require_encoding(encoding: str | None) -> None:
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as 'cp1252'.") from None


def _legacy(content: bytes, where: object, notes: list[str]) -> str:
    """A file does not name its code page, so only text that reads well as Western is taken so."""
    text = content.decode("cp1252", "replace")
    if "\0" in text:
        return text
    if odd := _NOT_WESTERN.search(text):
        from charset_normalizer import from_bytes

        lines = (line for line in content[:5_000_000].splitlines() if not line.isascii())
        sample = b"\n".join(islice(lines, 200))[:50_000]
        guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{where}, row {line}: the text is not UTF-8, and its code page cannot be told for "
            f"sure. Save it as CSV UTF-8, or name the code page: perhaps "
            f"encoding={guess.encoding if guess else 'cp1250'!r}."
        )
    first = next(i for i, sign in enumerate(text) if not sign.isascii())
    word = re.split(r"[\t\r\n;,|\"]", text[first : first + 20])[0]
    word = re.split(r"[\t\r\n;,|\"]", text[max(first - 20, 0) : first])[-1] + word
    notes.append(
        f"{where} is not UTF-8 and was read as Windows-1252, as in {word!r}. "
        "If that is misspelt, pass encoding=."
    )
    return text


def split(text: str, where: object) -> tuple[str, Iterator[list[str]]]:
    """The delimiter, and the rows as a spreadsheet would show them."""
    text = text.replace("\r\r\n", "\n")
    if declared := re.match(r'"?sep=([^\r\n"])"?[ ,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text)
    return delimiter, _rows(text, delimiter, where)


def _delimiter(text: str) -> str:
    """The sign that cuts the first rows into the most cells that hold no other such sign."""
    lines = list(islice(filter(str.strip, StringIO(text[:200_000], newline=None)), 100))
    if all(re.fullmatch(r"-?[0-9]+(,[0-9]+)?\s*", line) for line in lines[1:]) and not (
        lines and set(lines[0]) & set(_DELIMITERS)
    ):
        return ";"  # a single column, perhaps with decimal commas

    def score(delimiter: str) -> int:
        unquoted = (re.sub(r'"[^"]*"', "", line).split(delimiter) for line in lines)
        cells = chain.from_iterable(row for row in unquoted if len(row) > 1)
        return sum(bool(_CLEAN_CELL.fullmatch(cell.strip()[:100])) for cell in cells)

    best = max(_DELIMITERS, key=score)
    if score(best):
        return best
    widths = {len(line.split()) for line in lines[-5:]}
    return " " if len(widths) == 1 and widths != {1} else ","


def _rows(text: str, delimiter: str, where: object) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 2, 2**31 - 1)))
    lines = chain((line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n?|\n|\Z)", text)), [_END])
    number = 0
    try:
        for number, row in enumerate(  # noqa: B007
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        ):
            if row == [_END]:
                return
            if not (row and row[-1].endswith(_END)):
                yield row
    except (csv.Error, ValueError) as error:
        raise InputError(f"{where}, row {number + 1}: {error}. Save it again as CSV.") from None
    raise InputError(f'{where}, row {number}: a quotation mark (") is never closed. Close it.')
