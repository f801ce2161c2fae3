"""A study's files and prices, read before anything runs so that a fault is told at once."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feeder_lib import io
from feeder_lib.errors import InputError, listing
from feeder_lib.io.reading import reading_options
from feeder_lib.io.switched import OwnFile
from feeder_lib.report.catalogue import INPUTS, YEARS, Notebook, is_path
from feeder_lib.report.checks import check_fit, check_values
from feeder_lib.report.folder import checksum
from feeder_lib.support.bundled import bundled


def resolved(name: str, source: str, base: Path, where: str) -> str:
    """The absolute path of the file that `source` names from `base`, or else a bundled name."""
    path = base / Path(source).expanduser()
    names = {"network": io.bundled_networks, "profiles": io.bundled_profiles}.get(name, list)()
    if source in names and not (path.exists() and io.input_files(name, path)):
        return source
    if not source.strip() or (names and not path.exists()):  # any other may be one to write
        offer = f", or give one of: {listing(names)}" if names else ""
        raise InputError(
            f"{where}: {name} is {source!r}, and there is no {path}. Mend the path{offer}."
        )
    return str(path.resolve())


class Inputs:
    """Reads each network and table of profiles once, and notes the checksums of their files.

    A file that is read with options is saved again under `clean`, which the notebook finds in its
    working folder. A network that answers are written back into keeps its file and options.
    """

    def __init__(self, clean: Path) -> None:
        self.clean = clean
        self.doubts: list[str] = []
        self._sums: dict[Path, str] = {}
        self._read: dict[str, tuple[Any, Any]] = {}

    def prepare(
        self, notebook: Notebook, given: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """The notebook's parameters, and the names of the network and profiles it studies."""
        check_values(notebook, given)
        given, studied, read = dict(given), {}, {}
        named = dict(given)
        for name, value in (notebook.defaults | given).items():
            if name in INPUTS and name in given:
                given[name], read[name] = self._take(name, value)
                studied[name] = read[name].name
            elif name in INPUTS and value in (*io.bundled_networks(), *io.bundled_profiles()):
                studied[name] = value
                self._note(io.input_files(name, _bundled(name, value)))
                if named:
                    read[name] = self._take(name, value)[1]
            elif name in given and is_path(name, notebook.defaults[name]):
                self._note([Path(value), *sorted(Path(value).glob("*"))])
        if notebook.plan and "network" in named:  # its answer is written into the file itself
            given["network"] = named["network"]
        if given.get(YEARS):
            given[YEARS] = [self._take("profiles", year)[0] for year in _other_years(named)]
        if notebook.paper:
            self._note(sorted(bundled("data").glob("*/**/*.csv")))
        check_fit(notebook, named, read.get("network"), read.get("profiles"))
        return given, studied

    def unread(self, notebook: Notebook, given: dict[str, Any]) -> dict[str, Any]:
        """The same for a notebook that runs alone, and so is left to read its files itself."""
        check_values(notebook, given)
        given = given | ({YEARS: _other_years(given)} if given.get(YEARS) else {})
        files = [(kind, given[kind]) for kind in INPUTS if kind in given]
        for kind, value in files + [("profiles", year) for year in given.get(YEARS) or ()]:
            self._note(io.input_files(kind, _path(kind, _options(value)["file"])))
        return given

    @property
    def files(self) -> set[Path]:
        return {path.resolve() for path in self._sums}

    def checksums(self) -> dict[str, str]:
        """By file, the user's own first. A file that changed during the run is an error."""
        if changed := [p for p, old in self._sums.items() if not p.is_file() or checksum(p) != old]:
            raise InputError(f"{listing(changed)} changed while the report ran. Run it again.")
        data = bundled("data")
        own = {str(p): s for p, s in self._sums.items() if not p.is_relative_to(data)}
        ours = (p for p in sorted(self._sums) if p.is_relative_to(data))
        return own | {f"bundled: {p.relative_to(data).as_posix()}": self._sums[p] for p in ours}

    def _take(self, kind: str, value: Any) -> tuple[Any, Any]:
        if (key := f"{kind} {value}") not in self._read:
            options = _options(value)
            source = options.pop("file")
            read, path = getattr(io, f"read_{kind}"), _path(kind, source)
            self._note(io.input_files(kind, path))
            try:
                with warnings.catch_warnings(record=True, action="always") as caught:
                    content = read({"file": path, **options})
            except InputError as error:
                raise InputError(with_flag(str(error), [kind])) from None
            self.doubts += [str(w.message) for w in caught if w.category is UserWarning]
            if options and isinstance(getattr(content, "origin", None), OwnFile):
                source = value
            elif options:
                copy = self.clean / f"{kind}{len(self._read) + 1}" / f"{path.stem}.zip"
                getattr(io, f"write_{kind}")(content, copy)
                source = copy.relative_to(self.clean.parent).as_posix()
            self._read[key] = source, content
        return self._read[key]

    def _note(self, paths: Sequence[Path]) -> None:
        self._sums |= {p: checksum(p) for p in paths if p not in self._sums and p.is_file()}


def _options(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, dict) else {"file": value}


def _other_years(given: dict[str, Any]) -> list[Any]:
    """A year without options of its own is read as the profiles are."""
    usual = _options(given.get("profiles"))
    usual.pop("sheet", None)
    return [usual | {"file": year} if isinstance(year, str) else year for year in given[YEARS]]


def with_flag(error: str, kinds: Sequence[str] = INPUTS) -> str:
    """An error that asks for an option of a reader, with the way to give that to a command."""
    asked = (
        _how(k, option) for k in kinds for option in reading_options(k) if f"{option}=" in error
    )
    return error + next(asked, "")


def _how(kind: str, option: str) -> str:
    flag = f"profiles-{option}" if option == "start" else option.replace("_", "-")
    value = '"COLUMN=HEADING"' if option == "columns" else "VALUE"
    return (
        f"\nOn the command line, add --{flag} {value}. In a study file, options go as "
        f"`{kind}: {{file: PATH, option: value}}`."
    )


def _path(kind: str, source: str) -> Path:
    return Path(source) if Path(source).is_absolute() else _bundled(kind, source)


def _bundled(kind: str, name: str) -> Path:
    """Not `locate`, for which a file in the user's current folder would come first."""
    return bundled("data") / (f"networks/{name}" if kind == "network" else f"profiles/{name}.csv")
