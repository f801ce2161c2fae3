"""Putting a finished report into its folder, all or nothing, beside whatever the user keeps there.

`run.json` lists every file that a run wrote, with its checksum. Only those files, and only while
they are unchanged, are ever replaced or removed.

While files move, the old and the new `run.json` each lie in the folder or in a staging folder
inside it. So after a kill at any point, the next run still knows which files are a report's.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from feeder_lib.errors import InputError, listing

RECORD = "run.json"
FORMAT = "feeder-lib report 1"
_STAGING = ".feeder-report-"
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", _STAGING)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_destination(out: Path) -> set[tuple[str, str]]:
    """The names and checksums that runs wrote there. A folder of other things is refused."""
    nearest = next(place for place in (out, *out.parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a new or empty folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Give --out another folder.")
    places = [out, *(staging / part for staging in _stagings(out) for part in ("old", "new"))]
    if records := [files for place in places if (files := _recorded(place)) is not None]:
        return set().union(*records)
    if there := sorted(p.name for p in out.glob("*") if not p.name.startswith(_LITTER)):
        raise InputError(
            f"{out} is not a report, and holds {listing(there, 4)}. Nothing was changed. "
            "Give --out a new or empty folder."
        )
    return set()


def _recorded(folder: Path) -> set[tuple[str, str]] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_bytes())
        if record["format"] == FORMAT:
            return {*dict(record["files"]).items(), (RECORD, checksum(folder / RECORD))}
    return None


def _stagings(out: Path) -> list[Path]:
    """The staging folders that killed runs left behind."""
    found = (path for path in out.glob(_STAGING + "?" * 8) if not path.is_symlink())
    return [p for p in found if p.is_dir() and {q.name for q in p.glob("*")} <= {"old", "new"}]


def publish(
    draft: Path, out: Path, record: dict[str, Any], inputs: Collection[Path] = ()
) -> dict[str, str]:
    """Move the draft in. Returns the new names of the user's files that stood in its way.

    The run's `inputs` are the user's, even where an earlier run wrote them.
    """
    files = {name: checksum(draft / name) for name in _files(draft)}
    content = json.dumps({"format": FORMAT, **record, "files": files}, indent=1, default=str)
    (draft / RECORD).write_text(content + "\n", "ascii")

    written, abandoned = check_destination(out), _stagings(out)
    old = {name for name, _ in written}
    ours = [n for n in _files(out) if n in old and (n, checksum(out / n)) in written]
    ours = [name for name in ours if (out / name).resolve() not in inputs]
    new = [*files, RECORD]
    aside = {n: _free_name(out, n) for n in new if n not in ours and os.path.lexists(out / n)}

    out.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=out))
    moves = [(out / name, out / other) for name, other in aside.items()]
    moves += [(out / name, staging / "old" / name) for name in ours]
    moves += [(staging / "new" / name, out / name) for name in new]
    begun = []
    try:
        shutil.copytree(draft, staging / "new")  # onto the same disk, where moves are instant
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.rename(source)
        _tidy(out, [staging], new)  # not reached, so that nothing is lost, if a move back fails
        raise
    _tidy(out, [staging, *abandoned], old)
    return aside


def _tidy(out: Path, stagings: list[Path], gone: Iterable[str]) -> None:
    emptied = {out / parent for name in gone for parent in Path(name).parents[:-1]}
    for folder in sorted(emptied.intersection(out.rglob("*")), reverse=True):
        with suppress(OSError):
            folder.rmdir()  # only if it is empty
    for staging in stagings:
        shutil.rmtree(staging, ignore_errors=True)


def _files(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def _free_name(out: Path, name: str) -> str:
    path = Path(name)
    names = (path.with_stem(f"{path.stem}.yours{i if i > 1 else ''}") for i in count(1))
    return next(other for other in names if not os.path.lexists(out / other)).as_posix()
