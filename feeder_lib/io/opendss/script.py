"""An untrusted script, rewritten as commands that do nothing but define a circuit.

The engine never sees the user's text. Each command is built anew, with its class, its object and
every property named in full, so no abbreviation, variable or continuation can mean anything other
than what was checked. Files are read here, and never by the engine.
"""

import re
from collections import Counter
from contextlib import suppress
from itertools import chain
from pathlib import Path

from feeder_lib.errors import InputError, listing, require_number
from feeder_lib.io import size_limits
from feeder_lib.io.opendss import allowed
from feeder_lib.io.opendss.engine import properties, vocabulary
from feeder_lib.io.opendss.folders import Folders
from feeder_lib.io.opendss.words import Word, completed, named, split, substituted
from feeder_lib.io.sources import Source


class _Placed(InputError):
    """A fault whose file and line are named already."""


def _without_points(word: Word) -> list[Word]:
    """The engine crashes on a curve's Points, but takes the same numbers as two arrays."""
    if word.name != "points":
        return [word]
    numbers = word.value.replace(",", " ").split()
    return [Word(f"{axis}array", " ".join(numbers[i::2]), "[") for i, axis in enumerate("xy")]


class Script:
    """`commands` for the engine, each with its place in the user's files.

    Objects are keyed as "class.name" in lower case, and buses by their name in lower case.
    `stated` holds the properties that the script gives each object, and `spelled` how it first
    writes each object's or bus's name.
    """

    def __init__(self, master: Path, root: Source | None, encoding: str | None) -> None:
        self.master = master = master.resolve()
        self.folders = Folders(master, root, encoding)
        self.commands: list[tuple[str, str]] = []
        self.stated: dict[str, dict[str, Word]] = {}
        self.spelled: dict[str, str] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self._skipped: dict[str, str] = {}
        self._variables: dict[str, Word] = {}
        self._unread: dict[str, list[tuple[Word, Path]]] = {}
        self._folder, self._within = master.parent, list[Path]()
        self._place = self._active = ""
        self._snapshot, self._counts = True, Counter[str]()
        self._read(master)
        if "vsource.source" not in self.stated:
            raise InputError(
                f"{master.name} defines no circuit. Give the master file, which has New Circuit."
            )

    @property
    def notes(self) -> list[str]:
        if not self._skipped:
            return []
        skipped = listing((f"{what} ({where})" for what, where in self._skipped.items()), 20)
        return [f"Skipped, as no part of the circuit at its filed loads: {skipped}."]

    def _read(self, path: Path) -> None:
        if path in self._within or len(self._within) > allowed.MOST_DEPTH:
            raise InputError(f"{path.name} is being read already. Remove this redirect.")
        self._within.append(path)
        self._folder = path.parent
        for number, line in self.folders.lines(path):
            self._place = place = f"{path.name}, line {number}"
            try:
                if words := split(re.sub(r"^\s*~", "~ ", line)):
                    self._statement(words)
            except _Placed:
                raise
            except InputError as error:
                raise _Placed(f"{place}: {error}") from None
        self._within.pop()

    def _statement(self, words: list[Word]) -> None:
        if words[0].name:  # Class.name.property=value, of which the first parts may be left out
            target, _, name = words[0].name.rpartition(".")
            self._active = self._key(target) if target else self._active
            self._edit("edit", self._filled([words[0]._replace(name=name), *words[1:]]))
            return
        command, rest = completed(words[0].value, vocabulary()[0], "OpenDSS command"), words[1:]
        if command in allowed.REFUSED:
            raise InputError(
                f"{command.title()} is not carried out here. Run it in OpenDSS, save the circuit, "
                "and read the saved files."
            )
        if command in ("new", "edit", "select", "batchedit"):
            self._object(command, self._filled(rest))
        elif command in ("more", "m", "~"):
            self._edit("edit", self._filled(rest))
        elif command in ("set", "solve"):
            self._set(rest, command == "solve")
        elif command in ("redirect", "compile", "cd", "buscoords", "latlongcoords"):
            self._file(command, self._filled(rest)[0].value if rest else "")
        elif command == "var":
            self._variables |= {w.name.lower(): substituted(w, self._variables) for w in rest}
        elif command in ("clear", "clearall"):
            self.commands = [each for each in self.commands if "defaultbasefreq" in each[1]]
            self.stated, self.coordinates, self._active = {}, {}, ""
        elif command == "setbusxy":
            given = {w.name: w for w in named(self._filled(rest), ("bus", "x", "y"), "parameter")}
            self._locate([given[name] for name in ("bus", "x", "y") if name in given])
        elif command in allowed.PLAIN:
            self._plain(command, self._filled(rest))
        else:
            self._skip(command.title())

    def _filled(self, words: list[Word]) -> list[Word]:
        return [substituted(word, self._variables) for word in words]

    def _emit(self, *words: object) -> None:
        self.commands.append((self._place, " ".join(map(str, words))))
        limit = size_limits.NETWORK_ROWS
        size_limits.require_within("The script", len(self.commands), limit, "commands")

    def _skip(self, what: str) -> None:
        self._skipped.setdefault(what, self._place)

    def _key(self, name: str) -> str:
        """The key of an object. Without a class it has that of the last one."""
        kind, own = name.split(".", 1) if "." in name else (self._active.split(".")[0], name)
        if (kind := kind.lower()) == "circuit":
            return "vsource.source"
        if kind not in allowed.CLASSES | allowed.SKIPPED_CLASSES or not own:
            raise InputError(
                f"{name[:40]!r} is no object of a class that is read. Write it as Class.name, "
                "such as Line.L1, or remove it."
            )
        self.spelled.setdefault(key := f"{kind}.{own.lower()}", own)
        return key

    def _object(self, command: str, words: list[Word]) -> None:
        if not words:
            raise InputError(f"{command.title()} names no object. Add one, such as Line.L1.")
        name, rest = words[0].value, words[1:]
        if command == "batchedit":
            kind, _, pattern = name.partition(".")
            for key in self._matching(kind.lower(), pattern):
                self._active = key
                self._edit("edit", rest)
            return
        self._active = self._key(name)
        if command == "new" and name.lower().startswith("circuit."):
            if "vsource.source" in self.stated:
                raise InputError("This is a second circuit. Put Clear before it, or remove it.")
            self._emit("new", Word("", name))
            self.stated[self._active] = {}
        if command != "select":
            self._edit("edit" if self._active in self.stated else command, rest)

    def _matching(self, kind: str, pattern: str) -> list[str]:
        """Patterns that could take an age to match are refused."""
        if len(re.findall(r"[*+?{]", pattern)) <= 3 and not re.search(r"\)[*+{]", pattern):
            with suppress(re.error):
                fits = re.compile(pattern, re.IGNORECASE).search
                keys = (key.partition(".") for key in self.stated)
                return [f"{kind}.{name}" for own, _, name in keys if own == kind and fits(name)]
        raise InputError(f"The pattern {pattern[:30]!r} cannot be used. Write a simpler one.")

    def _edit(self, command: str, words: list[Word]) -> None:
        key, kind = self._active, self._active.split(".")[0]
        if kind in allowed.SKIPPED_CLASSES:
            self._skip(kind.title())
            return
        built_in = kind in allowed.SHAPES or kind == "tcc_curve"
        if command == "edit" and key not in self.stated and not built_in:
            raise InputError(f"{key or 'No object'} is{' not' * bool(key)} defined. Add a New.")
        stated, kept = self.stated.setdefault(key, {}), []
        for word in named(words, properties(kind), f"property of a {kind}"):
            if word.name == "like":
                stated |= self.stated.get(f"{kind}.{word.value.lower()}", {})
            elif word.name in ("bus", "bus1", "bus2", "buses"):
                for each in split(word.value):
                    bus = each.value.split(".")[0]
                    self.spelled.setdefault(bus.lower(), bus)
            stated[word.name] = word
            kept.append(word)
        # A fuse's own Action corrupts the engine's memory, so its line is opened in its place.
        moves = [w for w in kept if kind == "fuse" and w.name in ("action", "state", "normal")]
        kept = [own for word in kept if word not in moves and (own := self._checked(kind, word))]
        if "useactual" in stated and stated["useactual"].is_yes:  # its peak sets the load's kW
            kept += [self.folders.numbers(*each) for each in self._unread.pop(key, ())]
        self._emit(command, Word("", key), *chain.from_iterable(map(_without_points, kept)))
        if moves and (line := stated.get("switchedobj", stated.get("monitoredobj"))):
            end = stated.get("switchedterm", stated.get("monitoredterm", Word("", "1")))
            for phase, state in enumerate(states := split(moves[-1].value), 1):
                verb = "open" if state.value.lower().startswith("o") else "close"
                self._emit(verb, Word("", line.value), end.value, phase * (len(states) > 1))

    def _checked(self, kind: str, word: Word) -> Word | None:
        """A property as the engine may have it, if at all."""
        if word.name == "action" and kind in allowed.SWITCHING and "=" not in word.value:
            return word
        if allowed.SKIPPED_PROPERTIES.fullmatch(word.name):
            self._skip(f"{word.name}=")
            return None
        if word.name.endswith("file"):
            form = word.name.removeprefix("pq")
            word = Word("points" if kind == "xycurve" else "mult", str(Word(form, word.value)))
        if "=" not in word.value:
            return self._counted(word)
        if kind not in allowed.SHAPES:
            return self.folders.numbers(word, self._folder)
        self._unread.setdefault(self._active, []).append((word, self._folder))
        self._skip("curves over time")
        return None

    def _counted(self, word: Word) -> Word:
        if word.name not in allowed.COUNTS:
            return word
        count = int(require_number(word.name, word.value, *allowed.COUNTS[word.name], whole=True))
        self._counts["points"] += count * (word.name in ("npts", "numharm"))
        size_limits.require_within(
            "The script", self._counts["points"], allowed.MOST_POINTS, "points of curves"
        )
        return Word(word.name, str(count))

    def _set(self, words: list[Word], solve: bool) -> None:
        for word in named(words, vocabulary()[1], "option of Set"):
            if word.name == "mode":
                self._snapshot = word.value.lower().startswith("s")
            if word.name in allowed.OPTIONS:
                self._emit("set", self._checked("set", substituted(word, self._variables)))
            elif word.name == "datapath":
                self._file("cd", word.value)
            elif not ("mark" in word.name or (word.name == "mode" and self._snapshot)):
                self._skip(f"Set {word.name}")
        self._counts["solves"] += solve
        if solve and self._snapshot and self._counts["solves"] <= allowed.MOST_SOLVES:
            self._emit("solve")  # it moves the taps, which the script may then hold
        elif solve:
            self._skip("Solve")

    def _plain(self, command: str, words: list[Word]) -> None:
        if any("=" in word.value or not re.fullmatch(r"\w*", word.name) for word in words):
            raise InputError(f"{command.title()} is not understood. Check its quotes.")
        if command in ("open", "close", "enable", "disable") and words:
            key = self._key(words[0].value)
            if key.split(".")[0] in allowed.SKIPPED_CLASSES:
                return
            if key not in self.stated and not key.endswith(".*"):
                raise InputError(f"{words[0].value[:40]} is not defined. Correct the name.")
            self._require_conductor(key, words)
        self._emit(command, *words)

    def _require_conductor(self, key: str, words: list[Word]) -> None:
        """The engine would pass over a terminal that is not there, and leave the line closed."""
        stated = self.stated.get(key, {})
        phases = float(stated["phases"].value) if "phases" in stated else 3
        most = (2, phases) if key.startswith("line.") else (100, 100)
        for what, word, last in zip(("terminal", "conductor"), words[1:], most, strict=False):
            if require_number(f"The {what}", word.value, whole=True) > last:
                raise InputError(f"{words[0].value} has no {what} {word.value}. Correct it.")

    def _file(self, command: str, name: str) -> None:
        if command == "cd":  # often the folder of the author's own computer
            try:
                self._folder = self.folders.find(name, self._folder)
            except InputError:
                self._skip("a change of folder")
        elif command in ("redirect", "compile"):
            before, path = self._folder, self.folders.find(name, self._folder, ".dss")
            self._read(path)
            self._folder = before if command == "redirect" else path.parent
        else:
            for _, line in self.folders.lines(self.folders.find(name, self._folder)):
                self._locate(split(line), latitude_first=command == "latlongcoords")

    def _locate(self, words: list[Word], latitude_first: bool = False) -> None:
        """A row that is not a bus and two numbers, such as a heading, is passed over."""
        with suppress(ValueError, InputError):
            bus, *numbers = (word.value for word in words[:3])
            x, y = (require_number("x or y", each, -float("inf")) for each in numbers)
            self.coordinates[bus.lower()] = (y, x) if latitude_first else (x, y)
