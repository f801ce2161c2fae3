"""A pandapower or MATPOWER file past a size limit is refused before it is parsed."""

import json

import pytest

import feeder_lib as fl
from feeder_lib.io import size_limits
from feeder_lib.io.matpower import matlab
from feeder_lib.io.pandapower import files

MILLION = 1_000_000


def saved(columns='"vn_kv"', index="0", data="[1]"):
    table = f'{{"columns":[{columns}],"index":[{index}],"data":[{data}]}}'
    return json.dumps({"_object": {"bus": {"_class": "DataFrame", "_object": table}}})


SHAPES = {
    "long.json": (lambda: saved(index="0," * 2 * MILLION + "0"), "2,000,001 rows"),
    "unindexed.json": (lambda: saved(data="[1]," * 2 * MILLION + "[1]"), "2,000,001 rows"),
    "wide.json": (lambda: saved(columns='"a",' * 20_000 + '"a"'), "20,001 columns"),
    "list.json": (lambda: "[" + "0," * 3_100_000 + "0]", "3,100,000 cells"),
    "long.m": (lambda: "bus = [" + "1;" * (MILLION + 1) + "];", "rows"),
    "unclosed.m": (lambda: "bus = [" + "1/2\r" * (MILLION + 1), "rows"),
    "flat.m": (lambda: "bus = [" + "1 " * 3_100_000 + "];", "cells"),
    "empty.m": (lambda: "\n" * 6 * MILLION, "lines"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_file_is_counted_before_it_is_parsed(name, tmp_path, monkeypatch):
    make, count = SHAPES[name]
    (tmp_path / name).write_bytes(make().encode())
    monkeypatch.setattr(size_limits, "CELLS", 3 * MILLION if "cells" in count else 50 * MILLION)
    monkeypatch.setattr(files, "parse_net", None)
    monkeypatch.setattr(matlab, "_Reader", None)
    with pytest.raises(fl.InputError, match=f"{name} is too large: .*{count}"):
        fl.read_network(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "count"),
    [
        ("wide.m", "bus = [" + "1 " * 20_000 + "];", "columns"),
        ("sums.m", "x = " + "1+" * 1000 + "1;", "words and signs"),
        ("ragged.json", saved(data="[" + "1," * 20_000 + "1]"), "20,001 columns"),
    ],
    ids=lambda value: value[:12],
)
def test_the_rest_is_counted_while_it_is_parsed(name, text, count, tmp_path, monkeypatch):
    (tmp_path / name).write_text(text)
    monkeypatch.setattr(matlab, "WORDS", 1000)
    with pytest.raises(fl.InputError, match=f"{name} is too large: .*{count}"):
        fl.read_network(tmp_path / name)
