"""A study's files and prices, read before anything runs so that a fault is told at once."""

import warnings
from collections.abc import Sequence
from inspect import signature
from pathlib import Path
from typing import Any

from feeder_lib import io
from feeder_lib.errors import InputError, listing, require_choice, require_number
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles.model import PERIODS
from feeder_lib.report.catalogue import INPUTS, LIMITS, PRICES, Notebook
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

    A notebook takes a path and no options. So a file that is read with options is saved again
    under `clean`, which the notebook finds in its working folder.
    """

    def __init__(self, clean: Path) -> None:
        self.clean = clean
        self.doubts: list[str] = []
        self._sums: dict[Path, str] = {}
        self._read: dict[str, tuple[str, str]] = {}

    def prepare(
        self, notebook: Notebook, given: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """The notebook's parameters, and the names of the network and profiles it studies."""
        given, studied = dict(given), {}
        for name, value in (notebook.defaults | given).items():
            if name in INPUTS and name in given:
                given[name], studied[name] = self._take(name, value)
            elif name in INPUTS and value in (*io.bundled_networks(), *io.bundled_profiles()):
                studied[name] = value
                self._note(io.input_files(name, _bundled(name, value)))
            elif name in given and name.endswith(("_file", "_folder")):
                self._note([Path(value), *sorted(Path(value).glob("*"))])
        if notebook.paper:
            self._note(sorted(bundled("data").glob("*/**/*.csv")))
        _check(notebook.defaults, given)
        return given, studied

    def checksums(self) -> dict[str, str]:
        """By file, the user's own first. A file that changed during the run is an error."""
        if changed := [p for p, old in self._sums.items() if not p.is_file() or checksum(p) != old]:
            raise InputError(f"{listing(changed)} changed while the report ran. Run it again.")
        data = bundled("data")
        own = {str(p): s for p, s in self._sums.items() if not p.is_relative_to(data)}
        ours = (p for p in sorted(self._sums) if p.is_relative_to(data))
        return own | {f"bundled: {p.relative_to(data).as_posix()}": self._sums[p] for p in ours}

    def _take(self, kind: str, value: Any) -> tuple[str, str]:
        if (key := f"{kind} {value}") not in self._read:
            options = dict(value) if isinstance(value, dict) else {"file": value}
            source = options.pop("file")
            read = getattr(io, f"read_{kind}")
            known = list(signature(read).parameters)[1:]
            if unknown := [option for option in options if option not in known]:
                raise InputError(
                    f"{kind} has no option {listing(unknown)}. Choose from: {', '.join(known)}."
                )
            path = Path(source) if Path(source).is_absolute() else _bundled(kind, source)
            self._note(io.input_files(kind, path))
            try:
                with warnings.catch_warnings(record=True, action="always") as caught:
                    content = read(path, **options)
            except InputError as error:
                asks = any(f"{option}=" in str(error) for option in known)
                how = f"\nIn a study file, options go as `{kind}: {{file: PATH, option: value}}`."
                raise InputError(f"{error}{how if asks else ''}") from None
            self.doubts += [str(w.message) for w in caught if w.category is UserWarning]
            if options:
                copy = self.clean / f"{kind}{len(self._read) + 1}" / f"{path.stem}.zip"
                getattr(io, f"write_{kind}")(content, copy)
                source = copy.relative_to(self.clean.parent).as_posix()
            self._read[key] = source, content.name
        return self._read[key]

    def _note(self, paths: Sequence[Path]) -> None:
        self._sums |= {p: checksum(p) for p in paths if p not in self._sums and p.is_file()}


def _check(defaults: dict[str, Any], given: dict[str, Any]) -> None:
    Prices(**{name: given[name] for name in PRICES if name in given})
    every = defaults | given
    Limits(**{name: every[name] for name in LIMITS if every.get(name) is not None})
    require_number("seed", given.get("seed", 0), whole=True)
    if isinstance(given.get("period"), str):
        require_choice("period", given["period"], PERIODS)


def _bundled(kind: str, name: str) -> Path:
    """Not `locate`, for which a file in the user's current folder would come first."""
    return bundled("data") / (f"networks/{name}" if kind == "network" else f"profiles/{name}.csv")
