"""A whole report: check the study, run its notebooks, write the pages and put them in place."""

import platform
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import nbformat
from tqdm import tqdm

import feeder_lib as fl
from feeder_lib.errors import InputError
from feeder_lib.io.tables.writing import csv_bytes
from feeder_lib.report import folder, pages, running, tables
from feeder_lib.report.compiling import compile_kernels
from feeder_lib.report.front import front_page
from feeder_lib.report.inputs import Inputs
from feeder_lib.report.running import Run
from feeder_lib.report.study import Study

_SCHEDULER_WAIT_S = 10.0


@dataclass(frozen=True)
class Options:
    """How a report is made, not what it studies. `notebooks` is the user's own folder of them."""

    code: bool
    jobs: int
    timeout: int | None
    scheduler: str | None
    notebooks: Path | None


def build(study: Study, out: Path, options: Options) -> Path:
    """Returns the front page. Until all has succeeded, `out` is not touched."""
    started = datetime.now().astimezone()
    folder.check_destination(out)
    left_out = {n.name: why for n in study.considered if (why := study.left_out(n))}
    with tempfile.TemporaryDirectory(prefix="feeder-", ignore_cleanup_errors=True) as temporary:
        scratch = Path(temporary)
        draft = scratch / "report"
        inputs = Inputs(draft / "notebooks" / "inputs")
        runs = [
            Run(notebook, *inputs.prepare(notebook, study.parameters(notebook)))
            for notebook in study.considered
            if notebook.name not in left_out
        ]
        _require_some(runs, left_out)
        for doubt in inputs.doubts:
            tell(f"Check this: {doubt}")
        sums = {run: folder.checksum(run.notebook.path) for run in runs}
        execute(runs, scratch, inputs.clean, options)
        left_out |= {run.notebook.name: run.left_out for run in runs if run.left_out is not None}
        runs = [run for run in runs if run.left_out is None]
        _require_some(runs, left_out)
        record = record_of(study, sums, inputs, options, started) | {"left_out": left_out}
        _write(draft, _title(study, runs), runs, record, options.code)
        aside = folder.publish(draft, out, record, inputs.files)
    for name, why in left_out.items():
        tell(f"Left out {name}. {why}")
    if record["unused"]:
        tell(f"No notebook in this report takes {', '.join(record['unused'])}.")
    tell_kept(aside)
    return out / "index.html"


def record_of(
    study: Study,
    sums: dict[Run, str],
    inputs: Inputs,
    options: Options,
    started: datetime,
    command: str = "report",
) -> dict[str, Any]:
    """What goes into run.json. `sums` has the checksum of each run's notebook."""
    runs = [run for run in sums if run.left_out is None]
    return {
        "started": started.isoformat(timespec="seconds"),
        "study": study.as_yaml(command),
        "code": options.code,
        "notebook_folder": options.notebooks and str(options.notebooks),
        "notebooks": {run.notebook.name: _about(run, sums[run]) for run in runs},
        "unused": study.unused([run.notebook for run in runs]),
        "inputs": inputs.checksums(),
        "versions": _versions(),
    }


def tell_kept(aside: dict[str, str]) -> None:
    for name, other in aside.items():
        tell(f"Your own {name} is kept as {other}.")


def _require_some(runs: Sequence[Run], left_out: dict[str, str]) -> None:
    if not runs:
        reasons = "".join(f"\n  {name}: {why}" for name, why in left_out.items())
        raise InputError(f"No notebook applies to this study.{reasons}")


def execute(runs: Sequence[Run], scratch: Path, inputs: Path, options: Options) -> None:
    if options.scheduler:
        _require_scheduler(options.scheduler)
    jobs = min(options.jobs, len(runs))
    if jobs > 1:
        tell("Preparing the numerical kernels.")
        compile_kernels()
    tell(f"Running {len(runs)} notebook{'s' * (len(runs) > 1)}, {jobs} at a time.")
    form = "{elapsed} {desc}"
    with tqdm(bar_format=form, disable=None, leave=False, dynamic_ncols=True) as bar:
        done = 0

        def watch(ended: list[Run], busy: list[Run]) -> None:
            nonlocal done
            for run in ended:
                done += 1
                outcome = f"{run.seconds:.0f} s" if run.left_out is None else "does not apply"
                tell(f"[{done}/{len(runs)}] {run.notebook.name}: {outcome}")
            bar.set_description_str(" | ".join(run.place for run in busy))

        setting = running.Setting(scratch, inputs, options.timeout, options.scheduler, tell)
        # The later notebooks take longest. Started first, they leave no core idle at the end.
        running.run_all(runs[::-1] if jobs > 1 else runs, setting, jobs, watch)


def tell(text: str) -> None:
    tqdm.write(text, sys.stderr)


def _require_scheduler(address: str) -> None:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        with Client(address, timeout=_SCHEDULER_WAIT_S, set_as_default=False) as client:
            workers = len(client.nthreads())
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or leave --scheduler out."
        ) from None
    tell(f"Dask scheduler {address} has {workers or 'no'} workers{'' if workers else ' yet'}.")


def _about(run: Run, checksum: str) -> dict[str, Any]:
    return {
        "title": run.notebook.title,
        "studied": run.studied,
        "parameters": run.notebook.defaults | run.parameters,
        "set_by_study": list(run.parameters),
        "seconds": round(run.seconds, 1),
        "sha256": checksum,
    }


def _versions() -> dict[str, str]:
    versions = {"feeder-lib": fl.__version__, "Python": platform.python_version()}
    for requirement in metadata.requires("feeder-lib") or ():
        name = re.split(r"[^\w.-]", requirement)[0]
        if not re.search(r"extra *== *.dev", requirement):
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
    return versions | {"system": f"{platform.system()} {platform.machine()}"}


def _title(study: Study, runs: Sequence[Run]) -> str:
    names = [run.studied["network"] for run in runs if "network" in run.studied]
    own = names and "network" in study.shared
    return "Feeder reconfiguration report" + (f": {names[0]}" if own else "")


def _write(draft: Path, title: str, runs: list[Run], record: dict[str, Any], code: bool) -> None:
    def save(name: str, content: str | bytes) -> None:
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        data = content.encode("utf-8", "replace") if isinstance(content, str) else content
        (draft / name).write_bytes(data)

    notebooks = {run.notebook.name: run.notebook for run in runs}
    order = [None, *notebooks.values(), None]
    exports: dict[str, list[dict[str, Any]]] = {}
    ledgers = {}
    for i, run in enumerate(runs):
        name = run.notebook.name
        save(f"notebooks/{name}.ipynb", nbformat.writes(run.executed))
        cells = pages.page_cells(run.executed, notebooks, code and not run.notebook.plan)
        around: dict[str, Any] = {"report": title, "previous": order[i], "following": order[i + 2]}
        around |= {"name": name, "files": run.saved}
        page = pages.render("page.html", title=run.notebook.title, cells=cells, **around)
        save(f"pages/{name}.html", page)
        for saved, file in run.files.items():
            save(f"files/{name}/{saved}", file.read_bytes())
        for table_name, caption, table in _exported(run):
            path, flat = f"tables/{name}/{table_name}", tables.flat(table)
            save(f"{path}.csv", csv_bytes(flat))
            save(f"{path}.tex", tables.latex_table(flat, caption))
            entry = {"name": table_name, "caption": caption or tables.heading(table_name)}
            exports.setdefault(name, []).append(entry | {"path": path})
        ledgers[name] = [kept["table"] for kept in run.kept("table") if kept["name"] == "ledger"]
    ledger = tables.joined_ledger(ledgers)
    if len(ledger):
        save("ledger.csv", csv_bytes(ledger))
    save("study.yaml", record["study"])
    save("index.html", front_page(title, runs, exports, ledger, record))


def _exported(run: Run) -> list[tuple[str, str, Any]]:
    """The kept tables and any others on the front page, each under a name of its own."""
    found = [(kept["name"], kept["caption"], kept["table"]) for kept in run.kept("table")]
    for item in run.kept("result", "featured table"):
        for name, table in item["tables"].items():
            if not any(table.equals(other) for _, _, other in found):
                part = f": {name}" if item["kind"] == "result" else ""
                found.append((name, item["caption"] + part, table))
    seen: Counter[str] = Counter()
    for i, (name, caption, table) in enumerate(found):
        seen[name.lower()] += 1
        if (count := seen[name.lower()]) > 1:
            found[i] = f"{name}.{count}", caption, table
    return found
