"""The words of one line of a script, split as the engine splits them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits

_CLOSERS = {"": "", "(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_TOKEN = r"""\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|"[^"]*"?|'[^']*'?|(?:[^ ,=!/]|/(?!/))*"""
_WORD = re.compile(rf" *(?:({_TOKEN}) *= *)?({_TOKEN}) *[,=]?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\xa0\u2028\u2029]")
_VARIABLE = re.compile(r"(?<![^ ,=|])@[^ ,=|.^\])}]*")


class Word(NamedTuple):
    """`name=value`, or a value alone. The `quote` matters: in quotes a number may be a formula."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        """The word in a form that the engine cannot split in another way."""
        quote = self.quote
        if not re.fullmatch(r"[\w.%+-]+", self.value) and (
            not quote or _CLOSERS[quote] in self.value
        ):
            quote = next((q for q in "\"'[({" if _CLOSERS[q] not in self.value), "")
            if not quote:
                raise InputError(f"{self.value[:30]!r} has too many kinds of quotes. Remove some.")
        return f"{self.name}{'=' * bool(self.name)}{quote}{self.value}{_CLOSERS[quote]}"

    @property
    def is_yes(self) -> bool:
        return self.value.lower().startswith(("y", "t"))


def split(line: str) -> list[Word]:
    """The words up to a comment or, as in the engine, up to the first that is empty."""
    line, words, at = _CONTROL.sub(" ", line), [], 0
    while (found := _WORD.match(line, at)) and (value := _unquoted(found[2]))[0]:
        words.append(Word(_unquoted(found[1] or "")[0], *value))
        at = found.end()
    return words


def _unquoted(token: str) -> tuple[str, str]:
    quote = token[:1] if token[:1] in _CLOSERS else ""
    return token[len(quote) :].removesuffix(_CLOSERS[quote]).strip(), quote


def substituted(word: Word, variables: Mapping[str, Word]) -> Word:
    """The word with the values of its `@variables` in their place."""
    if "@" not in word.value:
        return word
    length = 0

    def value(found: re.Match[str]) -> str:
        nonlocal length
        if found[0].lower() not in variables:
            raise InputError(f"{found[0][:30]} has no value. Give it one with Var.")
        length += len(own := variables[found[0].lower()].value)
        size_limits.require_within("The line", length, size_limits.ROW_BYTES, "characters")
        return own

    whole = variables.get(word.value.lower(), word)
    return Word(word.name, _VARIABLE.sub(value, word.value), word.quote or whole.quote)


@lru_cache(4096)
def completed(short: str, names: Sequence[str], what: str) -> str:
    """The name that an abbreviation stands for."""
    key = short.lower()
    if key in names:
        return key
    if full := next((name for name in names if name.startswith(key)), ""):
        return full
    raise InputError(f"{short[:30]!r} is no {what}. Correct it, or remove it.")


def named(words: Iterable[Word], names: Sequence[str], what: str) -> Iterator[Word]:
    """Each word with its name in full. One without a name takes the next in order."""
    at = -1
    for word in words:
        at = names.index(completed(word.name, names, what)) if word.name else at + 1
        if at >= len(names):
            raise InputError(f"{word.value[:30]!r} is one value too many. Name it, or remove it.")
        yield word._replace(name=names[at])
