"""The files that a script names: found as Windows finds them, and only within one folder tree."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits
from feeder_lib.io.opendss.words import Word, split
from feeder_lib.io.sources import Source, read_bytes
from feeder_lib.io.tables.delimited import decode

_MOST_BYTES = 100_000_000  # of all files together, each as often as it is read
_PACKED = {"sngfile": "<f4", "dblfile": "<f8"}


class Folders:
    """`read` lists the files that were opened, and `doubts` the code pages that were guessed."""

    def __init__(self, master: Path, root: Source | None, encoding: str | None) -> None:
        own, self.encoding = master.parent, encoding
        if root is None:  # feeders often share line codes with their neighbours
            wide = own.parent in (Path(own.anchor), Path.home(), *Path.home().parents)
            root = own if wide else own.parent
        if not isinstance(root, str | Path) or not Path(root).expanduser().is_dir():
            raise InputError(f"root is {root!r}, which is no folder. Give the path of one.")
        self.trees = own, Path(root).expanduser().resolve()
        self.read: list[Path] = []
        self.doubts: list[str] = []
        self._bytes = 0

    def find(self, name: str, folder: Path, suffix: str = "") -> Path:
        """The file or folder that a script in `folder` means. It may leave out the `suffix`."""
        try:
            path = _as_on_windows(folder, name)
            if suffix and not path.is_file() and (other := _as_on_windows(folder, name + suffix)):
                path = other if other.is_file() else path
            path = path.resolve()
            if not any(map(path.is_relative_to, self.trees)):
                raise InputError(
                    f"{name[:200]} lies outside {self.trees[1]}. If you trust the script, name a "
                    "folder that holds all of its files with root=."
                )
            if path.exists():
                return path
        except (OSError, RuntimeError) as error:
            raise InputError(f"Cannot look for {name[:200]}: {error}. Mend the path.") from None
        raise InputError(f"There is no {name[:200]} in {folder}. Add it, or mend the path.")

    def content(self, path: Path) -> bytes:
        self.read.append(path)
        size_limits.require_within("The script", len(self.read), size_limits.MEMBERS, "files")
        self._bytes += path.stat().st_size
        size_limits.require_within("The script", self._bytes, _MOST_BYTES, "bytes")
        return read_bytes(path)

    def lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """Numbered lines. As in the engine, a block comment takes whole lines."""
        text = decode(self.content(path), path.name, self.encoding, self.doubts, normal=False)
        in_comment = False
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
            in_comment |= line.lstrip().startswith("/*")
            if not in_comment:
                yield number, line
            in_comment &= "*/" not in line

    def numbers(self, word: Word, folder: Path) -> Word:
        """An array such as `mult=(file=a.csv, col=2)` or `csvfile=a.csv`, with its numbers."""
        first, *others = split(word.value) if "=" in word.value else [word]
        form, options = first.name.lower(), {each.name.lower()[:1]: each for each in others}
        if form not in ("file", "csvfile", *_PACKED):
            raise InputError(f"{word.name}={word.value[:30]} is not understood. Give the values.")
        path = self.find(first.value, folder)
        try:
            if form in _PACKED:
                values = np.frombuffer(self.content(path), _PACKED[form]).tolist()
            else:
                rows = [row for _, line in self.lines(path) if (row := split(line))]
                rows = rows["h" in options and options["h"].is_yes :]
                column = int(options["c"].value) - 1 if "c" in options else -(form != "file")
                cells = (row if word.name == "points" else [row[column]] for row in rows)
                values = [float(cell.value) for row in cells for cell in row]
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(f"{path.name} must hold numbers in every row. Mend it.") from None
        return Word(word.name, " ".join(map(repr, values)), "[")


def _as_on_windows(folder: Path, name: str) -> Path:
    """Backslashes part folders, and the letter case counts only where it has to."""
    path = Path(name.replace("\\", "/"))
    for part in path.parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = (p.name for p in folder.iterdir() if p.name.casefold() == part.casefold())
            part = min(alike, default=part)
        folder = folder / part
    return folder
