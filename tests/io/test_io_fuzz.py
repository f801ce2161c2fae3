"""Damaged files are read or refused with an InputError. Nothing else comes out."""

import os
import random
import re
import zipfile
from contextlib import suppress
from io import BytesIO

import pandas as pd
import pytest
from support import random_network, random_profiles
from test_io_matpower import CASES, SMALL

import feeder_lib as fl
from feeder_lib import io

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 80))
PIECES = [
    *b"""" ' , ; : . - + = ( ) [ ] { } % # ... / * ^ \\ 0 -1 1.5 1,5 1e999 1e308 1e-320 nan inf end
    99999999999999999999999 24:00 Z +25:00 31.02.2024 0001-01-01 9999-12-31 TRUE time hour bus
    end year count pf kVA R(ohm/km) (kW)
    \xff \xef\xbb\xbf \xc2\xb2 \xd9\xa3 PK\x03\x04 null""".split(),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\0", b"9" * 5000),
]


def damaged(content, rng):
    for _ in range(rng.choice((1, 1, 2, 5))):
        words = re.findall(rb"[\w.]+|[^\w.]", content) or [b""]
        at = rng.randrange(len(words) if rng.random() < 0.7 else min(len(words), 30))
        match rng.randrange(8):
            case 0:
                del words[at : at + rng.choice((1, 5, 50, 10**6))]
            case 1:
                words.insert(at, rng.choice(PIECES))
            case 2:
                words[at:at] = words[(start := rng.randrange(len(words))) : start + 20]
            case 3:
                old, new = words[at], rng.choice(PIECES[:-1])
                words = [new if word == old else word for word in words]
            case 4:
                words[at] = rng.choice(words)
            case _:
                words[at] = rng.choice(PIECES)
        content = b"".join(words)
    return content


def damaged_inside(content, rng):
    packed = BytesIO()
    with zipfile.ZipFile(BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        victim = rng.choice([name for name in old.namelist() if "theme" not in name])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
    return packed.getvalue()


def fuzz(file, read, damage=damaged, rounds=ROUNDS):
    original, outcomes = file.read_bytes(), set()
    for seed in range(rounds):
        file.write_bytes(damage(original, random.Random(seed)))
        outcome = "refused"
        try:
            with suppress(fl.InputError):
                read()
                outcome = "read"
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        outcomes.add(outcome)
    assert "refused" in outcomes


@pytest.mark.parametrize("text", [SMALL, (CASES / "case10ba.m").read_text()], ids=["small", "10ba"])
def test_matpower(tmp_path, text):
    (file := tmp_path / "case.m").write_text(re.sub(r"(?m)^%.*\n", "", text))
    fuzz(file, lambda: io.read_network(file), rounds=2 * ROUNDS)


@pytest.mark.parametrize("name", ["buses.csv", "branches.csv"])
def test_network_tables(tmp_path, name):
    io.write_template(tmp_path)
    fuzz(tmp_path / name, lambda: io.read_network(tmp_path))


@pytest.mark.parametrize("layout", ["wide", "long", "zoned", "day", "parts"])
def test_profile_tables(tmp_path, layout):
    table = random_profiles(0, days=1, step_h=1).table.round(2).iloc[:, :2]
    autumn = pd.date_range("2024-10-26 20:00", periods=24, freq="h", tz="Europe/Berlin")
    text = {
        "wide": table.set_axis(autumn).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
        "long": table.melt(ignore_index=False).to_csv(date_format="%b %d, %Y %I %p"),
        "zoned": table.set_axis(autumn).to_csv(),
        "day": table.reset_index(drop=True).rename_axis("hour").to_csv(),
        "parts": table.assign(year=2024, month=1, day=2, hour=range(24)).to_csv(index=False),
    }[layout]
    (file := tmp_path / "p.csv").write_text(text)
    zone = "Europe/Berlin" if layout == "parts" else None
    fuzz(file, lambda: io.read_profiles(file, fill_gaps=True, timezone=zone))


@pytest.mark.parametrize("damage", [damaged, damaged_inside])
def test_workbooks(tmp_path, damage):
    file = io.write_template(tmp_path / "study.xlsx")
    fuzz(file, lambda: (io.read_network(file), io.read_profiles(file)), damage, ROUNDS // 3)


def test_results(tmp_path):
    file = io.write_result(
        fl.power_flow_series(random_network(0), random_profiles(0)), tmp_path / "r.csv"
    )
    fuzz(file, lambda: io.read_result(file))
