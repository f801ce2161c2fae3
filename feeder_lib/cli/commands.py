"""The command `feeder`. Heavy modules are imported only once there is work for them."""

import argparse
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from feeder_lib import __version__
from feeder_lib.errors import InputError
from feeder_lib.report.catalogue import INPUTS, Notebook, NotebookError, discover, notebook_files
from feeder_lib.support.bundled import bundled

if TYPE_CHECKING:
    from feeder_lib.report.build import Options
    from feeder_lib.report.study import Study

_REPORT = """\
Run the notebooks and write an HTML report. Each parameter of a notebook is also a flag,
such as --network PATH, --profiles PATH, --switching 5 or --full; --list shows them all."""
_EXAMPLES = """\
examples:
  feeder report
  feeder report study.yaml --no-code --out for-the-board
  feeder report --network my_grid.xlsx --profiles loads.csv --switching 20
  feeder report --network my_grid.xlsx --columns "i_max_a=Summer rating (A)"
  feeder report --only 05,terno -p terno.seed 3"""
_PLAN = """\
Say which open points to move, what that saves and how sure it is. Writes index.html, the
switching sheet as .xlsx and .csv, and the grid in its new state."""
_PLAN_EXAMPLES = """\
examples:
  feeder plan my_grid.xlsx
  feeder plan my_grid.json --profiles loads.csv --energy-per-kwh 0.1 --switching 50 --currency EUR
  feeder plan simbench.json --profiles simbench.json
  feeder plan study.yaml --load-growth-percent 10"""
# The usual options for reading files: what each takes, if anything, and its help.
_READING = {
    "columns": ("COLUMN=HEADING", "which heading of the network's tables holds a column"),
    "hold-power": (None, "hold generators that control a voltage, and the like, at one power"),
    "transmission-kv": ("KV", "put sources in place of the grid at this voltage and above"),
    "root": ("DIR", "the folder tree from which an OpenDSS script may read files"),
    "all-lines": (None, "let every line of an OpenDSS feeder move, not only its switches"),
    "normalise": (None, "divide each profile by its peak, to use only its shape"),
    "timezone": ("ZONE", "the time zone of the profiles, such as Europe/Berlin"),
    "dayfirst": (None, "01/02/2024 is in February; with false, it is in January"),
    "fill-gaps": (None, "fill missing values in the profiles"),
    "profiles-start": ("DATE", "the first date of profiles that have none"),
    "step-h": ("HOURS", "the step of profiles that have no times"),
    "days": ("N", "repeat a typical day or week over this many days"),
    "sheet": ("NAME", "the sheet that holds the profiles"),
    "encoding": ("NAME", "the code page of text files, such as cp1250"),
    "decimal": ("MARK", "the decimal mark, where the numbers leave it open"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 1 a notebook failed, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    parser, commands = _parsers()
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with _interruptible():
            if words and words[0] in commands:
                run = _plan if words[0] == "plan" else _report
                return run(commands[words[0]], words[1:])
            given, others = parser.parse_known_args(words)
            if given.command == "lab":
                port = [f"--port={given.port}"] if given.port else []
                return _lab(given.folder, given.copy_only, [*port, *others])
            parser.parse_args(words)
            parser.print_help()
            return 0
    except InputError as error:
        status, message = 2, str(error)
    except (NotebookError, OSError) as error:
        status, message = 1, f"{error}\nNothing was changed."
    except KeyboardInterrupt as error:
        status, message = 130, f"Interrupted {error}".strip() + ". Nothing was changed."
    print(f"feeder: {message}", file=sys.stderr)
    return status


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = argparse.ArgumentParser(
        prog="feeder",
        description="Feeder reconfiguration: which switches should stand open, and when.",
    )
    parser.add_argument("--version", action="version", version=f"feeder-lib {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    report = commands.add_parser(
        "report",
        help="run the notebooks and write a report",
        description=_REPORT,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = report.add_argument
    add("study", nargs="?", type=_path, metavar="STUDY", help="a YAML file of parameters")
    add("--out", type=_path, default="report", metavar="DIR", help="where to write (report)")
    add(
        "--only",
        action="append",
        default=[],
        metavar="NAMES",
        help="run only these notebooks, such as 02,05 or terno, or lessons, or papers",
    )
    add("--no-code", action="store_true", help="leave the code out of the pages")
    _add_shared(report)
    plan = commands.add_parser(
        "plan",
        help="say what to switch in your grid, and write the switching sheet",
        description=_PLAN,
        epilog=_PLAN_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = plan.add_argument
    add("files", nargs="*", metavar="GRID", help="your grid, a YAML file of parameters, or both")
    add("--out", type=_path, default="plan", metavar="DIR", help="where to write (plan)")
    add("--only", action="append", help=argparse.SUPPRESS)  # so that a report's flags all work
    add("--no-code", action="store_true", help=argparse.SUPPRESS)
    _add_shared(plan)
    lab = commands.add_parser(
        "lab",
        help="copy the notebooks into a folder and open JupyterLab",
        description="Copy the notebooks into a folder, never over a file that is there, and open "
        "JupyterLab on this computer alone. Other options, such as --no-browser or --port=8890, "
        "go to JupyterLab.",
        allow_abbrev=False,
    )
    add = lab.add_argument
    add("folder", nargs="?", type=_path, default="lab", metavar="DIR", help="your folder (lab)")
    add("--port", help=argparse.SUPPRESS)  # declared so that its number is not taken for DIR
    add("--copy-only", action="store_true", help="do not open JupyterLab")
    return parser, {"report": report, "plan": plan}


def _add_shared(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "-p",
        nargs=2,
        action=_Parameter,
        metavar=("NAME", "VALUE"),
        dest="parameters",
        default=(),
        help="set a parameter; NOTEBOOK.NAME sets it for one notebook",
    )
    add("--list", action="store_true", help="check the study and show its values; run nothing")
    add("--notebooks", type=_path, metavar="DIR", help="run your own copies of the notebooks")
    add("--scheduler", metavar="ADDRESS", help="send independent work to this Dask scheduler")
    add("--jobs", type=_count, metavar="N", help="notebooks at a time (2)")
    add("--timeout", type=_count, metavar="SECONDS", help="for one cell (3600; none with --full)")
    reading = command.add_argument_group("reading your files")
    for name, (takes, text) in _READING.items():
        _add_flag(reading, name, takes is None, metavar=takes or "false", help=text)


def _report(parser: argparse.ArgumentParser, words: list[str]) -> int:
    notebooks = _notebooks(words)
    given = _parsed(parser, notebooks, words)

    from feeder_lib.report.study import read_study

    study = read_study(notebooks, given.study, given.parameters, given.only)
    if given.list:
        return _list(study)

    from feeder_lib.report.build import build

    print(f"The report is at {build(study, given.out, _options(given, study))}")
    return 0


def _plan(parser: argparse.ArgumentParser, words: list[str]) -> int:
    notebooks = _notebooks(words)
    if not (plan := next((notebook for notebook in notebooks if notebook.plan), None)):
        raise InputError("That folder has no plan.ipynb. `feeder lab DIR --copy-only` adds it.")
    own = parser.add_argument_group("the study")
    for name, default in plan.defaults.items():
        shown = "" if default in (None, "") or name == "network" else f" ({str(default).lower()})"
        text = (plan.comments[name] + shown).replace("%", "%%")
        _add_flag(own, name, type(default) is bool, metavar="VALUE", help=text)
    given = _parsed(parser, notebooks, words)

    from feeder_lib.report.study import read_study

    studies = [_path(each) for each in given.files if each.lower().endswith((".yaml", ".yml"))]
    grids = [each for each in given.files if not each.lower().endswith((".yaml", ".yml"))]
    if grids[1:] or studies[1:] or (grids and "network" in dict(given.parameters)):
        raise InputError("Give one grid, and at most one study file. Loads go after --profiles.")
    # In a report, `budget` is that of a lesson. Here it can only mean that of `recommend`.
    flags = [("proof_budget" if key == "budget" else key, text) for key, text in given.parameters]
    flags += [("network", grid) for grid in grids]
    study = read_study(notebooks, next(iter(studies), None), flags, [plan.name])
    if "network" not in study.parameters(plan):
        raise InputError("Name your grid: feeder plan GRID. To see an example: feeder plan study33")
    if given.list:
        return _list(study)

    from feeder_lib.report.plan import build_plan

    print(build_plan(study, given.out, _options(given, study)))
    print(f"The plan is at {given.out / 'index.html'}")
    return 0


def _notebooks(words: list[str]) -> list[Notebook]:
    """They come first, because their parameters are flags."""
    parser = argparse.ArgumentParser(prog="feeder", add_help=False, allow_abbrev=False)
    parser.add_argument("--notebooks", type=_path)
    return discover(parser.parse_known_args(words)[0].notebooks or bundled("notebooks"))


def _parsed(
    parser: argparse.ArgumentParser, notebooks: list[Notebook], words: list[str]
) -> argparse.Namespace:
    if {"-h", "--help"} & set(words):
        parser.parse_args(["--help"])

    from feeder_lib.io.reading import reading_options
    from feeder_lib.report.study import unknown_parameter

    defaults: dict[str, Any] = {"normalize": False}
    for kind in INPUTS:
        for option, default in reading_options(kind).items():
            alone = False if option == "dayfirst" else default
            defaults |= {option: alone, f"{kind}_{option}": alone}
    defaults |= {name: value for notebook in notebooks for name, value in notebook.defaults.items()}
    for name, default in defaults.items():
        _add_flag(parser, name, type(default) is bool)
    words = list(words)
    for i, (word, following) in enumerate(pairwise(words)):  # a file after a flag that stands alone
        alone = word.startswith("--") and type(defaults.get(word[2:].replace("-", "_"))) is bool
        if alone and os.path.exists(following):  # noqa: PTH110
            words[i] += "=true"
    given, others = parser.parse_known_intermixed_args(words)
    if flag := next((word for word in others if word.startswith("-")), None):
        name = flag.lstrip("-").partition("=")[0].replace("-", "_")
        raise unknown_parameter(name, notebooks, flag, vars(given))
    if others:
        raise InputError(f"Unexpected {others[0]!r}. Put a value that has spaces in quotes.")
    return given


def _options(given: argparse.Namespace, study: "Study") -> "Options":
    from feeder_lib.report.build import Options

    full = any(study.parameters(notebook).get("full") for notebook in study.notebooks)
    return Options(
        code=not given.no_code,
        jobs=given.jobs or min(2, os.cpu_count() or 1),
        timeout=given.timeout or (None if full else 3600),
        scheduler=given.scheduler,
        notebooks=given.notebooks,
    )


def _list(study: "Study") -> int:
    _check(study)
    for notebook in study.only or study.notebooks:
        print(_listed(notebook, study.parameters(notebook), study.left_out(notebook)))
    return 0


def _add_flag(parser: Any, name: str, alone: bool, **details: Any) -> None:
    """A flag that sets a parameter. One that may stand `alone` then means true."""
    details |= {"nargs": "?", "const": "true"} if alone else {}
    for flag in dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"]):
        details |= {"help": argparse.SUPPRESS} if "_" in flag else {}
        with suppress(argparse.ArgumentError):  # named like one of our options: -p still sets it
            parser.add_argument(flag, action=_Parameter, dest="parameters", default=(), **details)


def _check(study: "Study") -> None:
    """Read the study's files and try its values, as a run does before it starts."""
    from feeder_lib.report.inputs import Inputs

    with TemporaryDirectory(prefix="feeder-") as scratch:
        inputs = Inputs(Path(scratch) / "inputs")
        for notebook in study.considered:
            if (given := study.parameters(notebook)) and not study.left_out(notebook):
                inputs.prepare(notebook, given)
    for doubt in inputs.doubts:
        print(f"Check this: {doubt}", file=sys.stderr)


def _listed(notebook: Notebook, given: dict[str, Any], left_out: str | None) -> str:
    lines = [f"{notebook.name}: {notebook.title}"]
    if left_out or not notebook.in_report:
        lines.append(f"  Left out. {left_out or 'It runs when --only names it.'}")
    for name, value in (notebook.defaults | given).items():
        if notebook.takes(name):
            lines.append(f"  {f'{name} = {value!r}':<36}  {notebook.comments[name]}".rstrip())
    return "\n".join([*lines, ""])


def _lab(folder: Path, copy_only: bool, options: list[str]) -> int:
    from feeder_lib.cli.lab import copy_notebooks, open_lab

    source = bundled("notebooks")
    copied, edited = copy_notebooks(notebook_files(source), source, folder)
    print(f"Your notebooks are in {folder}: {copied} copied, {len(edited)} of yours kept.")
    if edited:
        print("For a fresh copy of one, rename or delete it and run this again.")
    return 0 if copy_only else open_lab(folder, options)


class _Parameter(argparse.Action):
    """Collects `-p NAME VALUE` and `--NAME VALUE` in the order given."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        pair = tuple(values) if option_string == "-p" else (option_string[2:], values)
        namespace.parameters = (*namespace.parameters, pair)


def _path(text: str) -> Path:
    if not text.strip():
        raise argparse.ArgumentTypeError("give a path")
    return Path(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Being told to end, or losing the terminal, tidies up as Ctrl-C does."""
    names = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heard = [name for name in names if signal.getsignal(name) is signal.SIG_DFL]  # not under nohup
    for name in heard:
        signal.signal(name, signal.default_int_handler)
    try:
        yield
    finally:
        for name in heard:
            signal.signal(name, signal.SIG_DFL)
