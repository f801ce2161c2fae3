"""What a name or a path stands for, and the files that it consists of."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO

from feeder_lib.errors import InputError, listing, require_choice
from feeder_lib.io import size_limits
from feeder_lib.support.bundled import bundled

Source = str | PathLike[str]

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_TABLE_NAMES = {
    "buses": ("buses", "bus", "busses", "nodes", "node", "busdata"),
    "branches": ("branches", "branch", "lines", "line", "branchdata", "linedata"),
    "loads": ("loads", "load", "loaddata"),
    "profiles": ("profiles", "profile", "loadprofiles"),
    "about": ("about",),
}
# Names that count only where no table has one of those above. A word such as "data" may follow.
_FURTHER_NAMES = {
    "buses": "(bus(s?es)?|(node|substation|station|busbar|site)s?)",
    "branches": "(branch(es)?|((line|cable|section|segment|circuit)s?(and)?){1,2})",
    "loads": "(load|demand)s?",
}


def bundled_networks() -> list[str]:
    """The names that `read_network` knows."""
    return sorted(path.parent.name for path in bundled("data").glob("networks/*/buses.csv"))


def bundled_profiles() -> list[str]:
    """The names that `read_profiles` knows."""
    return sorted(path.stem for path in bundled("data").glob("profiles/*.csv"))


def locate(kind: str, source: object) -> Path:
    """The file or folder of a "network" or of "profiles". A path wins over a bundled name."""
    require_choice("kind of input", kind, ("network", "profiles"))
    names = bundled_networks() if kind == "network" else bundled_profiles()
    offer = f"Give the path of a file or folder, or one of: {', '.join(names)}."
    if not isinstance(source, str | PathLike) or not str(source).strip():
        raise InputError(f"Cannot read the {kind} from {repr(source)[:60]}. {offer}")
    try:
        path = Path(source).expanduser()
        # A folder that only shares a bundled name, such as that of a report, does not hide it.
        if path.exists() and not (source in names and path.is_dir() and not _own(kind, path)):
            return path
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot look for {str(source)[:200]!r}: {error}. {offer}") from error
    if source not in names:
        raise InputError(f"There is no {str(source)!r} to read the {kind} from. {offer}")
    return bundled("data") / (
        f"networks/{source}" if kind == "network" else f"profiles/{source}.csv"
    )


def input_files(kind: str, source: object) -> list[Path]:
    """The files that are read for a "network" or for "profiles"; none for an object in memory."""
    if not isinstance(source, str | PathLike):
        return []
    path = locate(kind, source)
    if not path.is_dir():
        if kind == "network" and path.suffix.lower() == ".dss":
            from feeder_lib.io.opendss.script import Script  # which imports this module

            with suppress(InputError, ImportError):  # the reader reports them
                return list(dict.fromkeys(Script(path, None, None).folders.read))
        return [path]
    found = _own(kind, path)
    return sorted([*found, *table_files(path, ["about"] if kind == "network" else []).values()])


def _own(kind: str, folder: Path) -> list[Path]:
    if kind == "network":
        return list(table_files(folder, ("buses", "branches", "loads")).values())
    return list(table_files(folder, ["profiles"]).values()) or only_table(folder)


def only_table(folder: Path) -> list[Path]:
    """The folder's table, if it has just one."""
    files = tables_in(folder)
    return files if len(files) == 1 else []


def tables_in(folder: Path) -> list[Path]:
    """The files of a folder that may hold a table."""
    try:
        return sorted(p for p in folder.iterdir() if is_table(p.name) and p.is_file())
    except OSError as error:
        raise InputError(f"Cannot open {folder}: {error.strerror}. Check its rights.") from error


def is_table(name: str) -> bool:
    """Whether a file is a table, and not the hidden companion that some programs leave by one."""
    file = PurePosixPath(name)
    hidden = file.name.startswith((".", "~$"))
    return file.suffix.lower() in (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES) and not hidden


def table_files(folder: Path, kinds: Iterable[str]) -> dict[str, Path]:
    """The folder's file for each of these tables that it has."""
    stems = {path.name: path.stem for path in tables_in(folder)}
    return {kind: folder / name for kind, name in pick_tables(folder, stems, kinds).items()}


def pick_tables(where: object, titles: dict[str, str], kinds: Iterable[str]) -> dict[str, str]:
    """For each kind of table, the key of the file or sheet whose title names it."""
    plain = {key: _plain(title) for key, title in titles.items()}
    picked = {}
    for kind in kinds:
        fits = [key for key, title in plain.items() if title == kind]
        fits = fits or [key for key, title in plain.items() if title in _TABLE_NAMES.get(kind, ())]
        if not fits and kind != "loads":  # a sheet called Demand may as well hold profiles
            fits = [key for key, title in plain.items() if table_kind(title, [kind])]
        if len(fits) > 1:
            raise InputError(f"{where} has several {kind} tables: {listing(fits)}. Keep one.")
        if fits:
            picked[kind] = fits[0]
    return picked


def table_kind(title: str, kinds: Iterable[str]) -> str:
    """Which of these tables of a network a title may stand for, or ""."""
    patterns = {k: f"{_FURTHER_NAMES[k]}(data|list|table)?" for k in kinds if k in _FURTHER_NAMES}
    return next((k for k, pattern in patterns.items() if re.fullmatch(pattern, _plain(title))), "")


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def name_of(path: Path) -> str:
    """What to call the content of a file or folder."""
    return path.resolve().name if path.is_dir() else path.stem


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the limit."""
    with opened(path) as stream:
        return stream.read()


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file to read from, if it is within the limit."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of one.")
        size_limits.require_within(path, path.stat().st_size, size_limits.FILE_BYTES, "bytes")
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(
            f"Cannot open {path}: {error.strerror}. Close it elsewhere and check its rights."
        ) from error
