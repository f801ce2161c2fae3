"""A study: parameters from a file and from flags, and the notebooks that apply to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from feeder_lib.errors import InputError, listing
from feeder_lib.io.reading import reading_options
from feeder_lib.report import values
from feeder_lib.report.catalogue import INPUTS, YEARS, Notebook, is_path
from feeder_lib.report.inputs import resolved


@dataclass
class Study:
    """What the user named, and nothing else: each notebook keeps its other defaults."""

    notebooks: list[Notebook]
    shared: dict[str, Any] = field(default_factory=dict)
    given: dict[Notebook, dict[str, Any]] = field(default_factory=dict)
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    only: list[Notebook] = field(default_factory=list)
    # The options for reading files that were given on their own: kinds, name, value and place.
    reading: list[tuple[list[str], str, Any, str]] = field(default_factory=list)

    def parameters(self, notebook: Notebook) -> dict[str, Any]:
        """The overrides for one notebook."""
        given = self.given.get(notebook, {}) | self.sections.get(notebook.name, {})
        return given if any(name in given for name in INPUTS) else notebook.example | given

    def left_out(self, notebook: Notebook) -> str | None:
        """Why the notebook does not apply, or None if it does."""
        own = [name for name in INPUTS if self.shared.get(name) is not None]
        given = self.parameters(notebook)
        if notebook.paper:
            return "The papers have data of their own." if own and not self.only else None
        if own and not any(name in given for name in own):
            return f"There is no parameter for the study's {' or '.join(own)}."
        # The default profiles belong to the default network, or to a network of their name.
        fitting = (None, notebook.defaults.get("network"), notebook.defaults.get("profiles"))
        missing = [name for name in notebook.needs if given.get(name) is None]
        if missing and given.get("network") not in fitting:
            return f"The study names no {' or '.join(missing)} for this network."
        return None

    @property
    def considered(self) -> list[Notebook]:
        return [n for n in self.notebooks if (n in self.only if self.only else n.in_report)]

    def unused(self, ran: Sequence[Notebook]) -> list[str]:
        """What the study names in vain."""
        names = {notebook.name for notebook in ran}
        idle = [name for name in self.shared if not any(n.takes(name) for n in ran)]
        return idle + [
            f"{n}.{p}" for n, own in self.sections.items() if n not in names for p in own
        ]

    def as_yaml(self, command: str = "report") -> str:
        """The study file that runs this study again, from any folder."""
        only = {"only": [notebook.name for notebook in self.only]} if self.only else {}
        content = self.shared | (only if command == "report" else {}) | self.sections
        note = f"# Run again with: feeder {command} study.yaml\n"
        return note + (values.dump(content) if content else "# Every parameter has its default.\n")

    def set(self, key: str, node: yaml.Node, where: str, base: Path) -> None:
        """Take `parameter` for every notebook that has it, or `notebook.parameter` for one."""
        section, _, name = key.rpartition(".")
        name = name.replace("-", "_")
        if not section and not any(name in notebook.defaults for notebook in self.notebooks):
            option, kinds = reading_option(name)
            if kinds:
                value = _option(option, node, reading_options(kinds[0])[option], where, base)
                self.reading.append((kinds, option, value, where))
                return
        pool = self.named(section, where) if section else self.notebooks
        takers = [notebook for notebook in pool if notebook.takes(name)]
        if not takers and any(name in notebook.defaults for notebook in pool):
            raise InputError(
                f"{where}: a paper's notebook keeps the paper's own {name}. Remove it."
            )
        if not takers:
            raise unknown_parameter(name, pool, where)
        for notebook in takers:
            value = _value(name, node, notebook.defaults[name], where, base)
            if section:
                self.sections.setdefault(notebook.name, {})[name] = value
            else:
                self.shared[name] = self.given.setdefault(notebook, {})[name] = value
                self.sections.get(notebook.name, {}).pop(name, None)

    def named(self, word: str, where: str) -> list[Notebook]:
        """Notebooks by name, by the number that a name starts with, or `lessons` or `papers`."""
        word = Path(word).name.removesuffix(".ipynb")
        for found in (
            [n for n in self.notebooks if n.name == word],
            [n for n in self.notebooks if n.name.startswith(word.zfill(2) + "_")],
            [
                n
                for n in self.notebooks
                if word == ("papers" if n.paper else "lessons" * (not n.plan))
            ],
        ):
            if found:
                return found
        names = [notebook.name for notebook in self.notebooks]
        raise InputError(
            f"{where}: there is no notebook {word!r}. {_suggestion(word, names)}"
            f"Choose from: {listing(names, 30)}, lessons, papers."
        )


def read_study(
    notebooks: list[Notebook],
    file: Path | None = None,
    flags: Iterable[tuple[str, str]] = (),
    only: Iterable[str] = (),
) -> Study:
    """Flags override the file. Paths in the file are relative to it, those in flags to here."""
    study = Study(notebooks)
    if file is not None:
        _take_file(study, file, values.read(file))
    for key, text in flags:
        where = "The command line"
        study.set(key, values.parse_flag(text, where), where, Path.cwd())
    if words := [word.strip() for text in only for word in text.split(",") if word.strip()]:
        study.only = [notebook for word in words for notebook in study.named(word, "--only")]
    _add_reading_options(study)
    study.sections = {name: own for name, own in study.sections.items() if own}
    return study


def reading_option(name: str) -> tuple[str, list[str]]:
    """The option that `timezone` or `profiles_start` stands for, and the inputs that take it."""
    name = name.replace("normalize", "normalise")
    kind, _, option = name.partition("_")
    if kind in INPUTS and option in reading_options(kind):
        return option, [kind]
    return name, [kind for kind in INPUTS if name in reading_options(kind)]


def _add_reading_options(study: Study) -> None:
    """Put each option with the files that it is for, as in `profiles: {file: ..., days: 7}`."""
    places = [study.shared, *study.given.values(), *study.sections.values()]
    for kinds, option, value, where in study.reading:
        files = [(place, kind) for place in places for kind in kinds if kind in place]
        if not files:
            raise InputError(
                f"{where}: {option} says how to read the {' or '.join(kinds)}, but the study "
                f"names none. Add --{kinds[0]} PATH, or leave {option} out."
            )
        for place, kind in files:
            old = place[kind] if isinstance(place[kind], dict) else {"file": place[kind]}
            if option in ("encoding", "decimal") and not Path(old["file"]).is_absolute():
                continue  # a bundled file is not written as the user's are
            joins = isinstance(value, dict) and isinstance(old.get(option), dict)
            place[kind] = old | {option: old[option] | value if joins else value}


def _option(name: str, node: yaml.Node, default: Any, where: str, base: Path) -> Any:
    """A notebook runs in another folder, so an option that is a path is made absolute."""
    if name == "root":
        return resolved(name, values.typed(name, node, "", where), base, where)
    return values.option(name, node, default, where)


def _value(name: str, node: yaml.Node, default: Any, where: str, base: Path) -> Any:
    if name == YEARS and values.typed(name, node, None, where) is not None:
        if isinstance(node, yaml.ScalarNode):
            whole = (base / node.value).is_file()  # a comma may be part of a name
            nodes = [node] if whole else [yaml.ScalarNode("", text) for text in values.texts(node)]
        else:
            nodes = node.value if isinstance(node, yaml.SequenceNode) else [node]
        return [_value("profiles", each, None, where, base) for each in nodes]
    if name in INPUTS and isinstance(node, yaml.MappingNode):
        if "file" not in (parts := values.entries(node, where)):
            raise InputError(f"{where}: {name} has options but no `file`. Add it.")
        file = resolved(name, values.typed(name, parts["file"], "", where), base, where)
        defaults = reading_options(name)
        return {"file": file} | {
            option: _option(option, part, defaults.get(option), where, base)
            for option, part in parts.items()
            if option != "file"
        }
    if name in INPUTS or is_path(name, default):
        return resolved(name, values.typed(name, node, "", where), base, where)
    return values.typed(name, node, default, where)


def _take_file(study: Study, file: Path, items: dict[str, yaml.Node]) -> None:
    names = {notebook.name for notebook in study.notebooks}
    base = file.absolute().parent
    # Sections come last wherever they stand, so that they win over the general lines.
    for key in sorted(items, key=lambda key: key in names or "." in key):
        node = items[key]
        where = f"{file}, line {node.start_mark.line + 1}"
        if key == "only":
            study.only = [n for word in values.texts(node) for n in study.named(word, where)]
        elif key in names:
            for name, value in values.entries(node, f"{where}: {key}").items():
                study.set(f"{key}.{name}", value, f"{file}, line {value.start_mark.line + 1}", base)
        else:
            study.set(key, node, where, base)


def unknown_parameter(
    name: str, notebooks: Sequence[Notebook], where: str, options: Iterable[str] = ()
) -> InputError:
    known = sorted({p for notebook in notebooks for p in notebook.defaults if notebook.takes(p)})
    options = [*options, *(option for kind in INPUTS for option in reading_options(kind))]
    return InputError(
        f"{where}: there is no parameter {name!r}. {_suggestion(name, [*known, *options])}"
        "`feeder report --list` shows them all."
    )


def _suggestion(word: str, known: list[str]) -> str:
    word = word.lower()
    near = get_close_matches(word, known, 2, 0.7) or [name for name in known if word in name][:3]
    return f"Did you mean {' or '.join(near)}? " if near else ""
