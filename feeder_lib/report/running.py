"""Running notebooks with papermill, several at a time.

Each notebook has a kernel process of its own. The threads here only talk to the kernels, which
are this process's children and so end with it even if it is killed.
"""

import asyncio
import logging
import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from pickle import load
from typing import Any

import nbformat
import papermill
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbconvert.filters import strip_ansi

from feeder_lib.cli.lab import ThisPython
from feeder_lib.notebook import RECORDS_VARIABLE, SCHEDULER_VARIABLE, NotApplicable
from feeder_lib.report.catalogue import Notebook, NotebookError
from feeder_lib.report.pages import COMPILING

# The library's own errors say all that a user needs; others come with their traceback.
_PLAIN_ERRORS = ("InputError", "InfeasibleError", "ConvergenceError")


@dataclass(frozen=True)
class Setting:
    """What all runs share. Each gets a copy of the folder `inputs`, if there is one."""

    scratch: Path
    inputs: Path
    timeout: int | None
    scheduler: str | None
    tell: Callable[[str], None]


@dataclass(eq=False)
class Run:
    """One notebook's run. It ends with `executed`, or with the reason it does not apply."""

    notebook: Notebook
    parameters: dict[str, Any]
    studied: dict[str, str]
    executed: Any = None
    records: list[dict[str, Any]] = field(default_factory=list)
    files: dict[str, Path] = field(default_factory=dict)  # which it saved in its working folder
    left_out: str | None = None
    seconds: float = 0.0
    cell: int = 0  # counted from 1 in the notebook as it is filed; 0 before the first
    source: str = ""
    manager: AsyncKernelManager | None = None

    @property
    def place(self) -> str:
        return f"{self.notebook.name}, " + (f"cell {self.cell}" if self.cell else "before cell 1")

    @property
    def saved(self) -> list[str]:
        """The files and folders to link to, a switching sheet first."""
        names = (name.partition("/") for name in self.files)
        entries = {entry + slash for entry, slash, _ in names}
        return sorted(entries, key=lambda name: (not name.startswith("switching_sheet"), name))

    def kept(self, *kinds: str) -> list[dict[str, Any]]:
        return [record for record in self.records if record["kind"] in kinds]


def run_all(
    runs: Sequence[Run],
    setting: Setting,
    jobs: int,
    watch: Callable[[list[Run], list[Run]], None],
) -> None:
    """Run them all or raise, and leave no kernel. `watch` sees those just ended and those busy."""
    for name in ("papermill", "papermill.translators"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # what fails is reported once, below
    stop, pool = threading.Event(), ThreadPoolExecutor(jobs)
    pending: dict[Future[None], Run] = {}
    try:
        for i, run in enumerate(runs):
            pending[pool.submit(_run, run, setting.scratch / str(i), setting, stop)] = run
        while pending:
            done, _ = wait(pending, 0.25, FIRST_COMPLETED)
            for future in done:
                future.result()
            ended = [pending.pop(future) for future in done]
            watch(ended, [run for future, run in pending.items() if future.running()])
    except KeyboardInterrupt:
        busy = "; ".join(run.place for future, run in pending.items() if future.running())
        raise KeyboardInterrupt(f"in {busy}" if busy else "") from None
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        while busy_runs := [run for future, run in pending.items() if not future.done()]:
            with suppress(KeyboardInterrupt):
                for run in busy_runs:
                    _kill(run)
                time.sleep(0.1)


def _kill(run: Run) -> None:
    provisioner = run.manager.provisioner if run.manager else None
    if provisioner is not None and provisioner.has_process:
        with suppress(OSError, AssertionError):  # it has just ended by itself
            asyncio.run(provisioner.kill())


def _run(run: Run, folder: Path, setting: Setting, stop: threading.Event) -> None:
    if stop.is_set():
        return
    began = time.monotonic()
    (folder / "work").mkdir(parents=True)
    if setting.inputs.exists():
        shutil.copytree(setting.inputs, folder / "work" / setting.inputs.name)
    source = nbformat.read(run.notebook.path, as_version=4)
    passed = 0

    def enter(cell: Any, cell_index: int) -> None:
        nonlocal passed
        passed += "injected-parameters" in cell.metadata.get("tags", ())
        run.cell, run.source = cell_index + 1 - passed, cell.source

    source.cells = [
        c for c in source.cells if "injected-parameters" not in c.metadata.get("tags", ())
    ]
    try:
        with (folder / "log").open("wb") as log:
            run.executed = papermill.execute_notebook(
                source,
                None,
                run.parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                start_timeout=120,
                execution_timeout=setting.timeout,
                kernel_manager_class=_manager_class(run, folder, setting.scheduler, log),
                stderr_file=_Announcements(run.notebook.name, setting.tell),
                on_cell_start=enter,
            )
        run.records = list(_records(folder / "records"))
        run.files = _saved(folder / "work", setting.inputs.name)
    except papermill.PapermillExecutionError as error:
        if error.ename != NotApplicable.__name__:
            plain = error.ename in _PLAIN_ERRORS or not error.traceback
            detail = "" if plain else "\n\n" + strip_ansi("\n".join(error.traceback[1:-1]))
            failure = _failure(run, f"{error.ename}: {error.evalue}", detail)
            failure.bad_input = error.evalue if error.ename == "InputError" else ""
            raise failure from None
        run.left_out = error.evalue
    except CellTimeoutError:
        raise _failure(run, f"It ran for over {setting.timeout} s. Raise --timeout.") from None
    except DeadKernelError:
        raise _failure(run, "Its kernel died, perhaps for want of memory.") from None
    except RuntimeError as error:
        said = (folder / "log").read_text("utf-8", "replace")[-2000:]
        raise _failure(run, f"{error}.", f"\n\n{said}") from None
    else:
        if any(o.output_type == "error" for c in run.executed.cells for o in c.get("outputs", ())):
            raise _failure(run, "It called exit(). Use fl.notebook.require() to stop early.")
    finally:
        run.seconds = time.monotonic() - began
        with suppress(RuntimeError):  # Jupyter gives this thread an event loop, and leaves it open
            asyncio.get_event_loop().close()
        asyncio.set_event_loop(None)


def _saved(work: Path, inputs: str) -> dict[str, Path]:
    files = {path.relative_to(work).as_posix(): path for path in sorted(work.rglob("*"))}
    return {n: path for n, path in files.items() if path.is_file() and n.split("/")[0] != inputs}


@dataclass
class _Announcements:
    """Stands for a kernel's stderr, and passes on that it is compiling."""

    name: str
    tell: Callable[[str], None]

    def write(self, text: str) -> None:
        if notice := COMPILING.search(text):
            self.tell(notice[0].strip().replace("feeder-lib:", f"{self.name} is", 1))

    def flush(self) -> None:
        pass


def _failure(run: Run, what: str, detail: str = "") -> NotebookError:
    first_line = run.source.strip().partition("\n")[0]
    start = f" (`{first_line[:70]}`)" if first_line else ""
    return NotebookError(f"Notebook {run.place}{start} failed.\n{what}{detail.rstrip()}")


def _manager_class(
    run: Run, folder: Path, scheduler: str | None, log: Any
) -> type[AsyncKernelManager]:
    """Starts this very Python in a scratch folder, whatever kernels and profiles the user has."""
    environment = os.environ | {
        RECORDS_VARIABLE: str(folder / "records"),
        SCHEDULER_VARIABLE: scheduler or "",
        "IPYTHONDIR": str(folder / "ipython"),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "PYTHONHASHSEED": "0",
        "TQDM_DISABLE": "1",
    }

    class Manager(AsyncKernelManager):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            run.manager = self
            self.kernel_spec_manager = ThisPython()
            place = {"cwd": str(folder / "work"), "env": environment, "stdout": log, "stderr": log}
            await super().start_kernel(**options | place)

    return Manager


def _records(path: Path) -> Iterator[dict[str, Any]]:
    if path.exists():
        with path.open("rb") as file:
            while file.peek(1):
                yield load(file)
