"""Which bus or load each column of the profiles is named after."""

import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.network.ids import id_key

_NAME_COLUMN = re.compile(
    r"(bus|node|substation|station|site|load|customer|meter)?(name|id|no|number)|load|meter|label"
)
_GAP = r"[\s_:#.-]"
_PREFIX = re.compile(
    rf"(bus|node|substation|station|sub|meter|load)(?![a-z]){_GAP}*((id|no|nr){_GAP}+)?", re.I
)
_QUANTITY = r"(?:p|q|kw|kvar|power|load|demand|(?:re)?active(?: power)?)"
_AFFIXED = (
    re.compile(rf"(?P<label>.+?){_GAP}+(?P<word>{_QUANTITY})", re.I),
    re.compile(rf"(?P<word>(?!load){_QUANTITY}){_GAP}+(?P<label>.+)", re.I),
    re.compile(r"(?P<word>[pq])(?P<label>[0-9]+)", re.I),
    # A remark in brackets, or a current. Voltages and power factors are no meters of load.
    re.compile(r"(?P<label>.+?) *[(\[](?P<word>(?!(k?v|pf|cos.*)[)\]])[^()\[\]]+)[)\]]", re.I),
)


class Place(NamedTuple):
    """A bus, or else some loads, by position in the network's tables."""

    bus: int = -1
    loads: tuple[int, ...] = ()


class _Names:
    """One way of naming places: the buses' ids, or a column of names."""

    def __init__(self, what: str, cells: pd.Series, of_loads: bool) -> None:
        self.what, self.of_loads = what, of_loads
        self.rows: dict[tuple[bool, str], list[int]] = {}
        for row, cell in enumerate(cells):
            if key := id_key(cell):
                self.rows.setdefault((True, key), []).append(row)
                self.rows.setdefault((False, _loose(key)), []).append(row)

    def find(self, label: str) -> list[Place]:
        rows = self.rows.get((True, id_key(label))) or self.rows.get((False, _loose(label)), [])
        return [Place(loads=tuple(rows))] if rows and self.of_loads else list(map(Place, rows))


def places(net: Network, labels: list[str]) -> dict[str, tuple[Place, str]]:
    """For each label that names a place: the place, and a word such as "q" that went with it.

    Where a label is one bus's id and another's name, the way of naming that fits most labels wins.
    """
    ways = [_Names("id of bus", net._buses["bus"], False)]
    for noun, table in (("bus", net._buses), ("load", net._loads)):
        ways += [
            _Names(f"{title} of {noun}", table[title], noun == "load")
            for title in table
            if _NAME_COLUMN.fullmatch(_loose(str(title)))
        ]
    hits = {label: hit for label in labels if len(label) < 200 and (hit := _look_up(label, ways))}
    load_bus = net._circuits.load_bus
    loaded = set(load_bus.tolist())

    def has_load(place: Place) -> bool:
        return bool(place.loads) or place.bus in loaded

    fitting = Counter(way for _, found in hits.values() for way in {way for way, _ in found})
    chosen = {}
    for label, (word, found) in hits.items():
        scores = [(fitting[way], has_load(place)) for way, place in found]
        best = [pair for pair, score in zip(found, scores, strict=True) if score == max(scores)]
        buses = [{p.bus} if p.bus >= 0 else set(load_bus[list(p.loads)].tolist()) for _, p in best]
        if any(each != buses[0] for each in buses):
            ids = net._circuits.bus_ids
            options = (
                f"the {way.what} {'at bus ' * way.of_loads}{ids[min(at)]}"
                for (way, _), at in zip(best, buses, strict=True)
            )
            raise InputError(
                f"The column {label!r} of the profiles could be {listing(options)} in {net.name}. "
                "Rename it, or give its name in the profile column of the load that it belongs to."
            )
        chosen[label] = best[-1][1], word  # a load's name says more than its bus's
    return chosen


def _look_up(label: str, ways: list[_Names]) -> tuple[str, list[tuple[_Names, Place]]] | None:
    """The label as it stands comes first, then without "P" or "Q", then without "Bus"."""
    readings = [(label, "")]
    readings += [(m["label"], m["word"].lower()) for a in _AFFIXED if (m := a.fullmatch(label))]
    trials = [(text, word, ways) for text, word in readings]
    for text, word in readings:
        if prefix := _PREFIX.match(text):
            noun, of_loads = prefix[1].lower(), [way for way in ways if way.of_loads]
            fits = ways if noun == "meter" else [way for way in ways if not way.of_loads]
            trials.append((text[prefix.end() :], word, (noun == "load" and of_loads) or fits))
    for text, word, among in trials:
        if found := [(way, place) for way in among for place in way.find(text)]:
            return word, found
    return None


def _loose(name: str) -> str:
    """Without case, spacing and leading zeros, but 1-12 is not 11-2."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", name.casefold())
    text = " ".join(part.lstrip("0") or "0" for part in parts)
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", text) or name
