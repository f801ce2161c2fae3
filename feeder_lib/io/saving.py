"""Put files on disk whole or not at all, and never over another unless told to."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from uuid import uuid4

from feeder_lib.errors import InputError
from feeder_lib.io.sources import Source


def free_path(path: Source) -> Path:
    """The path itself if nothing is there, else the first free one of name-2, name-3 and so on."""
    first = target(path)
    names = (first.with_stem(f"{first.stem}-{n}") if n > 1 else first for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def target(path: object) -> Path:
    """A path to write to."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip() or "\0" in str(path):
        raise InputError(f"Cannot write to {repr(path)[:60]}. Give the path of a file or folder.")
    return Path(path).expanduser()


def save_file(path: Source, content: bytes, *, overwrite: bool = False) -> Path:
    """Write one file. Its folder is made if need be."""
    file = target(path)
    with _draft(file, file.parent) as draft:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give the path of a file.")
        _write(draft / "file", content)
        _place(draft / "file", file, overwrite)
    return file


def save_folder(
    path: Source, files: Mapping[str, bytes], *, overwrite: bool = False, absent: Iterable[str] = ()
) -> Path:
    """Write files that belong together, into a new folder or beside others in an existing one.

    `absent` names files that would be mistaken for part of the set: they count as overwritten.
    """
    folder = target(path)
    with _draft(folder, folder if os.path.isdir(folder) else folder.parent) as draft:  # noqa: PTH112
        new, old = draft / "new", draft / "old"
        new.mkdir()
        for name, content in files.items():
            _write(new / name, content)
        if not os.path.lexists(folder):
            new.rename(folder)
            return folder
        if not folder.is_dir():
            raise InputError(f"{folder} is a file. Give the path of a folder.")
        taken = [name for name in (*files, *absent) if os.path.lexists(folder / name)]
        for name in taken:
            if not overwrite or (folder / name).is_dir():
                raise FileExistsError(0, "", str(folder / name))
        old.mkdir()
        try:
            for name in taken:
                (folder / name).rename(old / name)
            placed: list[Path] = []
            try:
                for name in files:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    _place(new / name, folder / name, overwrite=False)
                    placed.append(folder / name)
            except BaseException:
                for file in placed:
                    file.unlink()
                raise
        except BaseException:
            for file in old.iterdir():
                file.rename(folder / file.name)
            raise
    return folder


@contextmanager
def _draft(goal: Path, beside: Path) -> Iterator[Path]:
    """A scratch folder on the goal's own disk, from which a move is atomic."""
    draft = beside / f".draft-{uuid4().hex}"
    try:
        if beside.exists() and not beside.is_dir():
            raise InputError(f"Cannot write {goal}: {beside} is a file. Choose another folder.")
        draft.mkdir(parents=True)
        yield draft
    except FileExistsError as error:
        raise InputError(
            f"{error.filename2 or error.filename} exists already. "
            "Choose another name, or pass overwrite=True."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write {goal}: {error.strerror}. Close it in other programs, or choose a "
            "folder that you may write to and that has room."
        ) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("xb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _place(draft: Path, file: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(draft, file)  # unlike a rename, this fails if the name was taken meanwhile
            return
        except OSError:  # taken, or the disk has no hard links
            if os.path.lexists(file):
                raise FileExistsError(0, "", str(file)) from None
    draft.replace(file)
