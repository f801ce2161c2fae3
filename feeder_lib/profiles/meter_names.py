"""What the heading of a profile says: whose meter it is, and in which unit."""

import re
from collections import Counter
from typing import NamedTuple

NORMALISED = "Each profile is divided by its peak."

_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_UNIT = r"(?P<prefix>[km]?) ?(?P<base>w|var|va)(?P<energy>h?)"
_BRACKETED = re.compile(rf"(?P<label>.*?)\s*[(\[]\s*{_UNIT}(?:[ ,;][a-z. ]*)?[)\]]", re.IGNORECASE)
_SUFFIXED = re.compile(rf"(?P<label>.*?)(?:^|[\s_/,:.-]+)(?:in )?(?=[km]){_UNIT}", re.IGNORECASE)


class Heading(NamedTuple):
    label: str  # without the unit
    unit: str = ""  # kW, kvar or kVA
    scale: float = 1.0  # to that unit
    energy: bool = False  # as kWh in each step
    bracketed: bool = False


def heading(name: str) -> Heading:
    """The parts of "Bus 7 (kW)", "7_kvar" or "Mill [MWh]"."""
    text = name.translate(_WIDE_BRACKETS)
    found = len(text) < 200 and (_BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text))
    if not found:
        return Heading(name)
    return Heading(
        found["label"] or name,
        {"w": "kW", "var": "kvar", "va": "kVA"}[found["base"].lower()],
        {"": 1e-3, "k": 1.0, "m": 1e3}[found["prefix"].lower()],
        bool(found["energy"]),
        found.re is _BRACKETED,
    )


def as_factors(names: tuple[str, ...]) -> list[str]:
    """The names once the values have no unit. "7 (kvar)" beside "7 (kW)" becomes "7_kvar"."""
    parts = [heading(name) for name in names]
    labels = [part.label if part.bracketed else n for n, part in zip(names, parts, strict=True)]
    shared = {label for label, count in Counter(labels).items() if count > 1}
    return [
        f"{label}_{part.unit}" if label in shared and part.unit in ("kvar", "kVA") else label
        for label, part in zip(labels, parts, strict=True)
    ]
