"""Profiles as people save them read like clean ones, or the message names the option."""

import numpy as np
import pandas as pd
import pytest

import feeder_lib as fl
from feeder_lib import io

pytestmark = pytest.mark.filterwarnings("error")


def table(start="2024-02-27", periods=96, freq="h", tz=None):
    times = pd.date_range(start, periods=periods, freq=freq, tz=tz, name="time")
    values = np.random.default_rng(0).uniform(0.1, 1, (periods, 2)).round(4)
    return pd.DataFrame(values, times, ["home", "shop"])


def assert_same(profiles, expected):
    assert profiles.names == tuple(expected.columns)
    assert profiles.times.tolist() == expected.index.tolist()
    np.testing.assert_allclose(profiles.table, expected, rtol=1e-12)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv()
        (tmp_path / "p.csv").write_text(text, encoding="utf-8", newline="")
        return io.read_profiles(tmp_path / "p.csv", **options)

    return read


def test_bundled_profiles():
    assert io.bundled_profiles() == ["simbench2016", "study33"]
    year = io.read_profiles("simbench2016")
    hours = year.table.groupby(year.times.strftime("%m-%d")).size()
    assert (len(year), hours["03-27"], hours["10-30"], hours["02-29"]) == (8784, 23, 25, 24)
    assert year.table["G0-A"].iloc[:2].tolist() == [0.1828, 0.1997]
    assert io.read_profiles(year) is year
    assert (io.read_profiles(year, normalise=True).table.max() == 1).all()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H.%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%a, %B %d, %Y %H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y 23:59",
    ],
)
@pytest.mark.parametrize("start", ["2024-02-27", "2024-01-02"])
def test_forms_of_dates(read, form, start):
    clean = table(start)
    assert_same(read(clean.to_csv(date_format=form)), clean)


def split_time(frame, **forms):
    parts = {name: frame.index.strftime(form) for name, form in forms.items()}
    return pd.DataFrame(parts, frame.index).join(frame).to_csv(index=False)


LAYOUTS = {
    "german": lambda t: t.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "titles and units": lambda t: "Loads,2024\n\n" + t.to_csv().replace("shop", "shop\n,pu,pu"),
    "no heading for time": lambda t: t.rename_axis(None).to_csv(),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "time last": lambda t: t.assign(when=t.index).to_csv(index=False),
    "newest first": lambda t: t[::-1],
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "per cent": lambda t: t.map("{:.2%}".format),
    "per cent in headings": lambda t: (t * 100).add_suffix(" (%)"),
    "total": lambda t: t.to_csv() + f"Total,{t['home'].sum()},{t['shop'].sum()}\n",
    "date and clock": lambda t: split_time(t, Date="%d/%m/%Y", Time="%H:%M"),
    "from and to": lambda t: t.assign(to=t.index + t.index.freq),
    "ends": lambda t: t.shift(freq=t.index.freq).rename_axis("Interval end"),
    "calendar": lambda t: split_time(t, year="%Y", month="%m", day="%d", hour="%H", minute="%M"),
    "excel days": lambda t: t.set_axis(
        (t.index.to_julian_date() - 2415018.5).to_numpy().round(5)
    ).rename_axis("time"),
    "long": lambda t: t.melt(var_name="Customer", ignore_index=False),
    "long by time": lambda t: t.melt(var_name="id", ignore_index=False).sort_index(kind="stable"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_layouts(read, layout, freq):
    clean = table(freq=freq, periods=192)
    assert_same(read(LAYOUTS[layout](clean)), clean)


def test_hours_from_1_to_24_and_a_row_for_each_day(read):
    clean = table()
    hours = clean.assign(date=clean.index.date, hour=clean.index.hour + 1)
    assert_same(read(hours.to_csv(index=False)), clean)
    days = clean.pivot_table("home", clean.index.date, clean.index.strftime("%H:%M"))
    assert_same(read(days), clean[["home"]].set_axis(["load"], axis=1))


def test_frames_and_workbooks(tmp_path):
    clean = table(freq="30min")
    long = clean.reset_index().melt("time", var_name="profile")
    for frame in (clean, clean.reset_index(), clean.to_period(), long, long.astype(str)):
        assert_same(io.read_profiles(frame), clean)
    assert_same(io.read_profiles(clean["shop"]), clean[["shop"]])
    for names in ([7, 8], ["H", "T"]):
        renamed = clean.set_axis(names, axis=1)
        stacked = renamed.melt(var_name="node", ignore_index=False)
        assert_same(io.read_profiles(stacked), renamed.rename(columns=str))
        assert_same(io.read_profiles(renamed), renamed.rename(columns=str))
    with pd.ExcelWriter(file := tmp_path / "years.xlsx") as book:
        clean.to_excel(book, sheet_name="2024", startrow=2, startcol=1)
        (clean * 2).to_excel(book, sheet_name="2030")
    with pytest.raises(fl.InputError, match=r"2024, 2030.*sheet="):
        io.read_profiles(file)
    assert_same(io.read_profiles(file, sheet="2024"), clean)


def test_an_ambiguous_date_needs_dayfirst(read):
    text = table("2024-02-01", 24).to_csv(date_format="%d/%m/%Y %H:%M")
    with pytest.raises(fl.InputError, match=r"'01/02/2024'.*dayfirst=True"):
        read(text)
    assert [read(text, dayfirst=first).times[0].month for first in (True, False)] == [2, 1]


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Stockholm", "2024-03-30"),
        ("Europe/Stockholm", "2024-10-26"),
        ("Europe/Lisbon", "2024-10-26"),
        ("America/Toronto", "2024-11-02"),
        ("Australia/Melbourne", "2024-10-05"),
    ],
)
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_daylight_saving(read, zone, start, freq):
    aware = table(start, 200, freq, zone)
    local = aware.tz_localize(None)
    for layout in ("german", "newest first", "long", "long by time"):
        assert_same(read(LAYOUTS[layout](local)), local)
    assert_same(read(LAYOUTS["ends"](aware).tz_localize(None)), local)
    assert_same(read(local, timezone=zone), aware)
    for profiles in (read(aware), read(aware.tz_convert("UTC"), timezone=zone)):
        assert_same(profiles, aware)
        assert profiles.times.hour.tolist() == local.index.hour.tolist()


def test_an_unusual_rule_of_daylight_saving_needs_its_zone(read):
    aware = table("2024-03-28", 72, tz="Asia/Jerusalem")
    with pytest.raises(fl.InputError, match=r"2024-03-29 02:00.*timezone="):
        read(aware.tz_localize(None))
    assert_same(read(aware.tz_localize(None), timezone="Asia/Jerusalem"), aware)


def test_gaps_are_reported_and_filled_only_on_request(read):
    clean = table("2024-04-13", 240)
    holed = clean.drop(clean.index[[26, *range(200, 212)]])  # 26 is a Sunday at 02:00
    holed.iloc[5, 1] = np.nan
    spans = "2024-04-14 02:00, 2024-04-21 08:00 to 2024-04-21 19:00; shop at 2024-04-13 05:00"
    with pytest.raises(fl.InputError, match=f"{spans}.*fill_gaps=True"):
        read(holed)
    expected = clean.copy()
    expected.iloc[26] = clean.iloc[[25, 27]].mean()
    expected.iloc[5, 1] = clean.iloc[[4, 6], 1].mean()
    expected.iloc[200:212] = clean.iloc[32:44].to_numpy()
    filled = read(holed, fill_gaps=True)
    assert_same(filled, expected)
    assert spans in filled.assumptions[0]


def test_a_typical_day(read):
    clean = table("2018-01-01", 24)
    forms = [clean.index.strftime("%H:%M"), pd.RangeIndex(24), pd.RangeIndex(1, 25)]
    texts = [clean.set_axis(index).rename_axis("hour").to_csv() for index in forms]
    for text in (*texts, clean.to_csv(index=False)):
        assert_same(day := read(text), clean)
        assert any("no dates" in note for note in day.assumptions)
    assert_same(read(clean[["home"]].to_csv(index=False, sep=";", decimal=",")), clean[["home"]])
    year = read(texts[0], start="2031-01-01", days=365)
    assert (len(year), str(year.times[-1])) == (8760, "2031-12-31 23:00:00")
    assert year.table["shop"].iloc[-24:].tolist() == clean["shop"].tolist()
    with pytest.raises(fl.InputError, match="step_h="):
        read(text := clean[:10].to_csv(index=False))
    assert read(text, step_h=0.5).step_h == 0.5
    with pytest.raises(fl.InputError, match="no whole dates"):  # a typical day for each month
        read(clean.assign(month=7, hour=range(24)).to_csv(index=False))


@pytest.mark.parametrize("number", ["1.136,96", "1 136,96", "1 136.96"])
def test_thousands_are_not_taken_for_dates(read, number):
    found = read(f"time;7;8\n2024-01-01 00:00;{number};1\n2024-01-01 01:00;{number};1\n")
    assert found.table["7"].tolist() == [1136.96] * 2


def test_metered_power(read):
    clean = table()
    metered = clean * 800
    assert_same(read(metered.add_suffix(" [kW]")), metered.add_suffix(" [kW]"))
    assert_same(read(metered.add_suffix(" [kW]"), normalise=True), clean / clean.max())
    assert_same(read(metered), metered)


@pytest.mark.parametrize(
    ("zone", "start", "option"),
    [
        ("America/Halifax", "2024-11-02", None),
        ("America/Chicago", "2024-03-09", None),
        ("America/St_Johns", "2024-03-09", None),
        ("Europe/Berlin", "2024-10-26", None),
        ("Europe/Dublin", "2024-10-26", None),
        ("Australia/Sydney", "2024-04-06", None),
        ("Pacific/Honolulu", "2024-04-06", None),
        ("Asia/Kolkata", "2024-04-06", None),
        ("Asia/Shanghai", "2024-04-06", "Asia/Shanghai"),
    ],
)
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S %Z", "%d %b %Y %I:%M %p (%Z)"])
def test_times_with_the_abbreviation_of_their_zone(read, zone, start, option, form):
    clean = table(start, 48, tz=zone)
    found = read(clean.set_axis(clean.index.strftime(form)).to_csv(), timezone=option)
    assert_same(found, clean)
    assert found.times.tz_localize(None).tolist() == clean.index.tz_localize(None).tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("02-27 05:00", "02-27 04:00", "row 7 .*more than once"),
        ("02-27 05:00", "02-27 05:20", "row 7 .*Steps must be equal"),
        ("02-27 05:00", "02-30 05:00", "row 7 .*not a date"),
        ("2024-02-27 05", "2064-02-27 05", r"\(row 7\), so most steps"),
        ("05:00:00,0", "05:00:00,O", "row 7 .*home must be a finite number"),
        ("time,home,shop", "", "expected a header"),
        ("shop", "home", "home stands twice"),
    ],
)
def test_faults_name_their_rows(read, old, new, message):
    with pytest.raises(fl.InputError, match=message):
        read(table().to_csv().replace(old, new, 1))


@pytest.mark.parametrize(
    "option",
    [{"timezone": "Mars"}, {"days": 0}, {"start": "soon"}, {"dayfirst": "no"}, {"encoding": "x"}],
)
def test_wrong_options(read, option):
    with pytest.raises(fl.InputError, match=next(iter(option))):
        read(table(), **option)
