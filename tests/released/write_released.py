"""Wrote the records and stored files beside it, with release 0.1.0 (commit de111a0) on the path.

It writes only what is missing, and nothing that it wrote may be written again by a later release:
when a test here fails, mend the library. A later release adds records and files of its own.
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import released_program as program
from released_record import FORMAT_1, HERE, lost, plain, signature

import feeder_lib as fl
from feeder_lib.cli import main

CHECKOUT = Path(fl.__file__).parents[1]
# Users get these from the library and do not build them, so their constructors are no promise.
RESULTS = "FlowResult FlowSeries Reliability Reconfiguration Schedule Candidates CostTable"


def public(owner, prefix=""):
    """Each public name, with its signature if users call it."""
    for name in owner.__all__:
        item = getattr(owner, name)
        error = inspect.isclass(item) and issubclass(item, Exception)
        called = callable(item) and not error and name not in RESULTS.split()
        yield prefix + name, signature(item) if called else None
        if inspect.ismodule(item):
            yield from public(item, f"{name}.")
        elif inspect.isclass(item):
            for base in item.__mro__:
                if base.__module__.startswith("feeder_lib"):
                    for member, value in vars(base).items():
                        if member[0] != "_" and inspect.isfunction(value):
                            yield f"{prefix}{name}.{member}", signature(value)


def interface():
    with contextlib.redirect_stdout(io.StringIO()) as listed:
        main(["report", "--list"])
    notebooks = {
        block.split(":")[0]: re.findall(r"^  (\w+) = ", block, re.M)
        for block in listed.getvalue().strip().split("\n\n")
    }
    imports = set()
    for file in CHECKOUT.glob("notebooks/**/*.ipynb"):
        imports.update(re.findall(r'"(from feeder_lib.*?)(?:\\n)?"', file.read_text("utf-8")))
    return {"names": dict(public(fl)), "notebooks": notebooks, "imports": sorted(imports)}


def examples():
    """The Python blocks of each page of the manual, line by line."""
    pages = CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))
    blocks = {p.name: re.findall(r"```python\n(.*?)```", p.read_text("utf-8"), re.S) for p in pages}
    return {name: "".join(found).splitlines() for name, found in blocks.items() if found}


def answers():
    return {name: plain(run()) for name, run in program.PARTS.items()}


def files():
    """Write the stored files, and return what each holds. `study.yaml` is typed, as a user's is."""
    template = fl.write_template("template.xlsx")
    net, day = fl.read_network(template).replace(name="town"), fl.read_profiles(template)
    day = fl.Profiles(day.table, name="day")
    _, days, prices = program.town()
    village = program.every_column()
    zoned = fl.Profiles(days.table.tz_localize("Europe/Berlin"), name="zoned")
    plan = fl.schedule(net, day, fl.Prices(0.1, 1.0, 2.0), "hour")
    kept = fl.steps.candidates(net, [{"L2"}, {"L3"}, {"L3"}])
    results = {
        "flow.csv": fl.power_flow(village),
        "series.zip": fl.power_flow_series(village, zoned),
        "reliability": fl.assess_reliability(village, prices=prices, profiles=days),
        "reconfiguration.xlsx": fl.reconfigure(net, "exhaustive", prices=prices, trace=True),
        "candidates.csv": kept,
        "costs.csv": fl.steps.period_costs(net, days, prices, kept.configurations, "day"),
    } | dict.fromkeys(["schedule.csv", "schedule.xlsx", "schedule.zip"], plan)
    networks = dict.fromkeys(["network", "network.xlsx"], net)
    networks |= dict.fromkeys(["village", "village.xlsx", "village.zip"], village)
    profiles = {"profiles.csv": day, "profiles.xlsx": day, "days.zip": days, "zoned.csv": zoned}
    held = {}
    for write, read, items in (
        (fl.write_network, fl.read_network, networks),
        (fl.write_profiles, fl.read_profiles, profiles),
        (fl.write_result, fl.read_result, results),
    ):
        for name, item in items.items():
            if not (FORMAT_1 / name).exists():
                write(item, FORMAT_1 / name)
            saved = read(FORMAT_1 / name)
            assert not lost(plain(read(write(item, name))), plain(saved)), name
            content = {"assumptions": list(saved.assumptions), "content": plain(saved)}
            held[name] = {"reader": read.__name__, **content}
    program.stored_sweeps(FORMAT_1 / "sweep")
    return held


def sweep():
    return [plain(table.drop(columns="assumptions")) for table in program.stored_sweeps(None)]


def as_json(value, depth=0):
    """A line for each of the smaller things, so that the record can be read."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if len(text) <= 160 or not isinstance(value, dict | list):
        return text
    if isinstance(value, dict):
        ends, rows = "{}", [f"{json.dumps(k)}: {as_json(v, depth + 1)}" for k, v in value.items()]
    elif depth < 2 or (isinstance(value[0], dict) and "set" not in value[0]):
        ends, rows = "[]", [as_json(item, depth + 1) for item in value]
    else:
        return text
    indent = "\n" + " " * depth
    return f"{ends[0]}{indent} " + f",{indent} ".join(rows) + indent + ends[1]


if __name__ == "__main__":
    assert fl.__version__ == "0.1.0"
    warnings.simplefilter("ignore", UserWarning)
    for record in (interface, examples, answers, files, sweep):
        if not (path := HERE / f"{record.__name__}.json").exists():
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                path.write_text(as_json(record()) + "\n", encoding="utf-8")
