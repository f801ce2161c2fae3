"""The errors that the library raises, and the wording they share."""

from collections.abc import Callable, Iterable
from inspect import signature


class InputError(ValueError):
    """A file, table or argument is wrong. The message says what, where and how to mend it."""


class TooLargeError(InputError):
    """An exact method would not fit in memory."""


class InfeasibleError(RuntimeError):
    """No configuration was found that feeds every bus within the limits."""


class ConvergenceError(RuntimeError):
    """A power flow did not settle, usually because the load is more than the network can carry."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Name the first few items and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices, and list them."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"Unknown {what} {value!r}. Choose one of: {', '.join(known)}.")


def require_number(
    what: str, value: object, low: float = 0.0, high: float = float("inf"), *, whole: bool = False
) -> float:
    """The value as a float, if it is a finite number from `low` to `high`."""
    try:
        number = float("nan") if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = float("nan")
    if low <= number <= high and abs(number) < float("inf") and not (whole and number % 1):
        return number
    span = f" from {low:g} to {high:g}" if high < float("inf") else f" of {low:g} or more"
    kind = "whole" if whole else "finite"
    raise InputError(
        f"{what} is {value!r}. Give a {kind} number{span if low > -float('inf') else ''}."
    )


def require_options(name: str, method: Callable[..., object], options: Iterable[str]) -> None:
    """Refuse options that are not keyword-only arguments of a method, and list those that are."""
    known = [p.name for p in signature(method).parameters.values() if p.kind is p.KEYWORD_ONLY]
    if unknown := [option for option in options if option not in known]:
        offer = f"Its options are: {', '.join(known)}." if known else "It takes none."
        raise InputError(f"Method {name!r} has no option {listing(unknown)}. {offer}")
