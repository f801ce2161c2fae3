"""Dates and clock times as people write them."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.io.tables.cells import Table, is_number
from feeder_lib.network.grid import Array

DAY_S = 86_400
# One zone for each common rule of daylight saving.
ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Halifax",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Atlantic/Azores",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
    "America/Anchorage",
    "America/St_Johns",
)

# Hours ahead of UTC. Abbreviations are not unique: each has its commonest meaning here.
_ABBREVIATIONS = {
    -11: "sst", -10: "hst", -9: "hdt akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt",
    -5: "est cdt cot pet", -4: "ast edt clt", -3.5: "nst", -3: "adt brt art clst", -2.5: "ndt",
    -2: "brst", -1: "azot", 0: "z utc ut gmt wet wez azost", 1: "west wesz bst cet mez met wat",
    2: "cest cedt mesz mest eet oez sast cat", 3: "eest oesz msk eat trt idt", 4: "gst", 5: "pkt",
    5.5: "ist", 5.75: "npt", 7: "ict wib", 8: "awst hkt sgt pht myt wita", 9: "jst kst wit",
    9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
_OFFSETS_H = {name: h for h, names in _ABBREVIATIONS.items() for name in names.split()}
_MONTHS = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez".split()  # noqa: SIM905
_PART = r"(?:[0-9]{1,4}(?:st|nd|rd|th)?|[^\W\d_]{3,9})"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)[a-z]*[.,]? +)?"
    rf"(?P<date>{_PART}[-./ ]+{_PART}[-./, ]+[0-9]{{1,4}}(?![0-9:])\.?|[0-9]{{8}})?"
    r"[t_, ]*(?P<clock>.*)",
    re.DOTALL,
)
_CLOCK = re.compile(
    r"(?:(?P<h>[0-9]{1,2})(?:[:.h]?(?P<m>[0-9]{2})(?:[:.]?(?P<s>[0-9]{2}(?:[.,][0-9]+)?))?)?)?"
    r" *(?:(?P<half>[ap])\.?m\.?|uhr|h(?![a-z]))? *\(?(?P<zone>[a-z]{1,5})?"
    r" ?(?:(?P<sign>[-+])(?P<oh>[0-9]{1,2}):?(?P<om>[0-9]{2})?)?\)?"
)
_ORDERS: tuple[str, ...] = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH


class Stamps(NamedTuple):
    """The parts of a column of times. Each is NaN where a cell does not have it."""

    day: Array  # since 1970
    second: Array  # of the day
    offset_s: Array  # from UTC


def looks_like_time(cell: Any) -> bool:
    """Whether a cell is a date or a time, and no plain number."""
    if not isinstance(cell, str):
        return isinstance(cell, date | time | timedelta) and cell is not pd.NaT
    day, clock = _parts(cell)
    dated = day and not is_number(cell) and _fields(day)  # 1.136,96 has three parts too
    return bool(dated or (":" in clock and _clock(clock)))


def read_stamps(
    table: Table, cells: Array, dayfirst: bool | None, zone: str | None = None
) -> Stamps:
    """Read a column of dates, times or both. What cannot be read is a fault of the table."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    parts = np.array([_parts(_text(cell)) for cell in distinct], object).reshape(-1, 2)
    day_of, days = pd.factorize(parts[:, 0])
    clock_of, clocks = pd.factorize(parts[:, 1])
    offsets = _offsets(clocks, zone)
    read = np.array([_clock(text, offsets) or (np.inf, np.nan) for text in clocks]).reshape(-1, 2)
    if len(set(read[read[:, 1] < 0, 1])) > 3:  # 00:00-00:15 is an interval, with no offset
        read[:, 1] = np.nan
    second, offset_s = read[clock_of[codes]].T
    day = _days(table, list(days), dayfirst, day_of[codes], timed=len(clocks) > 1)
    bad = np.isinf(second) | np.isinf(day) | (np.isnan(second) & np.isnan(day))
    if not np.isnan(day).all():
        bad |= np.isnan(day)
    table.report(bad, "not a date and time. Write it as 2024-01-31 13:00.", cells)
    zoned = ~np.isnan(offset_s)
    if zoned.any():
        table.report(~zoned & ~bad, "no offset from UTC, though other rows have one.", cells)
    return Stamps(day, second, offset_s)


def from_numbers(values: Array) -> Stamps | None:
    """Dates from Excel's day numbers or from Unix time, if all the numbers are in their range."""
    for low, high, unit_s, first_day, offset_s in (
        (20_000, 80_000, DAY_S, _EXCEL_EPOCH, np.nan),
        (3e8, 5e9, 1, 0, 0.0),
        (3e11, 5e12, 1e-3, 0, 0.0),
    ):
        if ((values >= low) & (values <= high)).all():
            seconds = values * unit_s
            if unit_s == DAY_S:  # often saved with five decimals, which is most of a second
                seconds = np.round(seconds / 10) * 10
            day, second = np.divmod(np.round(seconds), DAY_S)
            return Stamps(day + first_day, second, np.full(len(values), offset_s))
    return None


def as_index(seconds: Array, offset_s: Array, notes: list[str]) -> pd.DatetimeIndex:
    """Local times, in a zone that has these offsets if there are any."""
    if np.isnan(offset_s).all():
        return _index(seconds)
    utc, local = _index(seconds - offset_s).tz_localize("UTC"), _index(seconds)
    first = utc.tz_convert(timezone(timedelta(seconds=float(offset_s[0]))))
    if (offset_s == offset_s[0]).all():
        return first
    for zone in ZONES:
        if utc.tz_convert(zone).tz_localize(None).equals(local):
            return utc.tz_convert(zone)
    notes.append(f"The offsets from UTC vary, and days are counted in {first.tz}. See timezone=.")
    return first


def _index(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(seconds).astype("int64").astype("datetime64[s]")).as_unit("ns")


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime) and cell.year <= 1900:  # how Excel holds 24:00
        return "24:00" if cell.time() == time() and cell.year == 1900 else str(cell.time())
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _parts(text: str) -> tuple[str, str]:
    """The date and the rest. Of an interval, its start."""
    start = re.split(r" +(?:-|–|to|bis) +|–", " ".join(text[:100].lower().split()))[0]
    found = _STAMP.fullmatch(start)
    return (found["date"] or "", found["clock"]) if found else ("", start)


def _offsets(clocks: Iterable[str], zone: str | None) -> dict[str, float]:
    """What the abbreviations mean. CST is China's if `zone` is, and IST beside GMT is Ireland's."""
    seen = set(re.findall(r"[a-z]+", " ".join(clocks)))
    offsets = _OFFSETS_H | ({"ist": 1} if "gmt" in seen else {"ist": 2} if "idt" in seen else {})
    for month in (1, 7) if zone else ():
        local = pd.Timestamp(year=2024, month=month, day=15, tz=zone)
        offsets[str(local.tzname()).lower()] = local.utcoffset() / timedelta(hours=1)
    return offsets


def _clock(text: str, offsets: dict[str, float] = _OFFSETS_H) -> tuple[float, float] | None:
    """Seconds into the day, and the offset from UTC."""
    if not (found := _CLOCK.fullmatch(text)) or (found["zone"] or "z") not in offsets:
        return None
    offset = offsets[found["zone"]] * 3600.0 if found["zone"] else np.nan
    if found["sign"]:
        offset = int(found["sign"] + "1") * (int(found["oh"]) * 3600 + int(found["om"] or 0) * 60)
        offset = offset if abs(offset) < DAY_S else np.nan
    if not found["h"]:
        return np.nan, offset
    hour, minute = int(found["h"]), int(found["m"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p") if 0 < hour <= 12 else 99
    second = hour * 3600 + minute * 60 + round(float((found["s"] or "0").replace(",", ".")))
    return (second, offset) if minute < 60 and second <= DAY_S else None


def _fields(text: str) -> tuple[list[int], tuple[str, ...]] | None:
    """A date's three numbers, and the orders in which they may stand."""
    if text.isdigit():
        return [int(text[:4]), int(text[4:6]), int(text[6:])], ("ymd",)
    words = re.findall(r"[0-9]+|[^\W\d_]{3,}", text)
    numbers = []
    orders = _ORDERS[2:] if len(words[0]) == 4 and words[0].isdigit() else _ORDERS
    for place, word in enumerate(words):
        if word.isdigit():
            numbers.append(int(word))
            continue
        month = [n for n, names in enumerate(_MONTHS, 1) if word[:3] in names.split("|")]
        numbers += month
        orders = tuple(order for order in orders if order[place] == "m")[:1]
    return (numbers, orders) if len(numbers) == 3 and orders else None


def _day(fields: tuple[list[int], tuple[str, ...]] | None, order: str) -> float:
    if fields is None:
        return np.inf
    part = dict(zip(order if order in fields[1] else fields[1][0], fields[0], strict=True))
    year = part["y"] + (0 if part["y"] > 99 else 1900 if part["y"] > 69 else 2000)
    try:
        day = date(year, part["m"], part["d"])
    except ValueError:
        return np.inf
    return day.toordinal() - _EPOCH if 1900 <= year <= 2200 else np.inf


def _days(table: Table, texts: list[str], dayfirst: bool | None, of: Array, timed: bool) -> Array:
    """Each row's day: NaN for none, inf for a wrong one. One order holds for the whole column."""
    fields = [_fields(text) if text else None for text in texts]
    dated = np.array([text != "" for text in texts], bool)
    orders = _ORDERS if dayfirst is None else ("dmy",) if dayfirst else ("mdy",)
    readings = {order: np.array([_day(each, order) for each in fields]) for order in orders}

    def misfit(order: str) -> tuple[int, float]:
        """The dates that do not exist and, among times of day, the days that would be skipped."""
        days = readings[order][np.isfinite(readings[order])]
        return -len(days), np.ptp(days) if len(days) and (timed or len(days) > 12) else 0

    best = [order for order in orders if misfit(order) == min(map(misfit, orders))]
    dotted = all("." in text for text in texts if text)  # nobody writes month.day.year
    differ = readings[best[0]] != readings[best[1 if best[:2] == ["dmy", "mdy"] else 0]]
    if not dotted:
        table.report(
            differ[of],
            "the date may have its day or its month first. Pass dayfirst=True or dayfirst=False.",
            np.array(texts, object)[of],
        )
    return np.where(dated, readings[best[0]], np.nan)[of]
