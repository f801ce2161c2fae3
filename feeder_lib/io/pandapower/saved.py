"""The user's net in the form it came in: an object, or a JSON, Excel or SQLite file."""

import json
import re
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io import size_limits
from feeder_lib.io.pandapower import files
from feeder_lib.io.pandapower.files import Cell
from feeder_lib.io.pandapower.sizes import ROWS, TABLES, require_json_size, require_table_size
from feeder_lib.io.sources import read_bytes
from feeder_lib.io.tables.delimited import decode
from feeder_lib.io.tables.sheets import Workbook

_SQLITE = b"SQLite format 3\0"
_PROFILES = "_profiles"


@dataclass(frozen=True, eq=False, repr=False)
class SavedNet(ABC):
    content: Any
    name: str
    where: str
    suffix: str = ".json"

    @abstractmethod
    def tables(self, results: bool = False, profiles: bool = False) -> Mapping[str, Any]:
        """The net's tables and plain values. Results and profiles may lack unless asked for."""

    @abstractmethod
    def net(self) -> Any:
        """A new pandapower net."""

    @abstractmethod
    def with_flags(self, flags: Mapping[Cell, bool]) -> bytes:
        """The file with these cells set."""

    def kept(self) -> "SavedNet":
        """The same, safe from what the user does with their own afterward."""
        return self

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """pandapower, SQLite and openpyxl meet a broken file with errors of every kind."""
        try:
            yield
        except (ImportError, InputError):
            raise
        except MemoryError:
            raise size_limits.out_of_memory(self.where) from None
        except Exception as error:
            raise InputError(
                f"{self.where} is not as pandapower saves a net ({str(error)[:100]}). "
                "Save it again with pandapower.to_json()."
            ) from error


class NetObject(SavedNet):
    def tables(self, results: bool = False, profiles: bool = False) -> Mapping[str, Any]:
        for kind in ("bus", "line", "trafo", "switch", "load"):
            if isinstance(table := self.content.get(kind), pd.DataFrame):
                size_limits.require_within(f"{self.where}, {kind}", len(table), ROWS, "rows")
        return self.content

    def net(self) -> Any:
        return deepcopy(self.content)

    def with_flags(self, flags: Mapping[Cell, bool]) -> bytes:
        return files.with_flags(files.import_pandapower().to_json(self.content), flags).encode()

    def kept(self) -> SavedNet:
        return replace(self, content=self.net())


class JsonFile(SavedNet):
    def tables(self, results: bool = False, profiles: bool = False) -> Mapping[str, Any]:
        with self._reading():
            return files.parse_net(self.content, self.where, results)

    def net(self) -> Any:
        with self._reading():
            pandapower = files.import_pandapower()
            files.require_harmless([json.loads(self.content)], self.where)
            return pandapower.from_json_string(self.content, convert=True)

    def with_flags(self, flags: Mapping[Cell, bool]) -> bytes:
        with self._reading():
            return files.with_flags(self.content, flags).encode()


class _TableFile(SavedNet):
    """pandapower saves the same tables to a workbook and to a database."""

    @abstractmethod
    def _frames(self, skip: re.Pattern[str]) -> dict[str, pd.DataFrame | None]:
        """Each table by its name; None for those to skip."""

    def tables(self, results: bool = False, profiles: bool = False) -> Mapping[str, Any]:
        skip = ["_std_types$", *["^res_"] * (not results), *[f"{_PROFILES}$"] * (not profiles)]
        net: dict[str, Any] = {"profiles": {}}
        with self._reading():
            for kind, table in self._frames(re.compile("|".join(skip))).items():
                if kind.endswith(_PROFILES):  # the network needs to know only that there are some
                    stand_in = pd.DataFrame(columns=["time", "factor"])
                    net["profiles"][kind.removesuffix(_PROFILES)] = table if profiles else stand_in
                elif table is not None:
                    net[kind] = table
            values, options = (
                dict(net.pop(kind).iloc[0].dropna()) if kind in net else {}
                for kind in ("parameters", "user_pf_options")
            )
        if "bus" not in net:
            raise InputError(
                f"{self.where} is no pandapower net: it lacks the table bus. "
                "Save one with pandapower.to_sqlite() or to_excel()."
            )
        return values | net | {"user_pf_options": options}

    def net(self) -> Any:
        with self._reading():
            pandapower = files.import_pandapower()
            frames = {k: v for k, v in self._frames(re.compile("^$")).items() if v is not None}
            cells = (t.select_dtypes(exclude="number").to_numpy().ravel() for t in frames.values())
            files.require_harmless([each.tolist() for each in cells], self.where)
            net = pandapower.io_utils.from_dict_of_dfs(frames)
            pandapower.convert_format(net)
            return net


class WorkbookFile(_TableFile):
    def _frames(self, skip: re.Pattern[str]) -> dict[str, pd.DataFrame | None]:
        book = Workbook(self.content, self.where)
        frames: dict[str, pd.DataFrame | None] = dict.fromkeys(book.titles)
        for title in book.titles:
            if not skip.search(title) and (rows := book.sheet(title, ROWS).rows):
                header, *body = ([None if cell == "" else cell for cell in row] for row in rows)
                cells = [(row + [None] * len(header))[1 : len(header)] for row in body]
                frames[title] = pd.DataFrame(cells, [row[0] for row in body], header[1:])
        return frames

    def with_flags(self, flags: Mapping[Cell, bool]) -> bytes:
        from openpyxl import load_workbook

        with self._reading():
            book, stream = load_workbook(BytesIO(self.content), keep_links=False), BytesIO()
            for (kind, row, column), value in flags.items():
                across = next(cell.column for cell in book[kind][1] if cell.value == column)
                down = next(cell.row for cell in book[kind]["A"] if cell.value == row)
                book[kind].cell(down, across, value)
            book.save(stream)
        return stream.getvalue()


class DatabaseFile(_TableFile):
    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        """A copy in memory, in which the file's own views and triggers cannot run."""
        with closing(sqlite3.connect(":memory:")) as database:
            # Bytes 18 and 19 ask for a write-ahead log, which a copy in memory cannot have.
            database.deserialize(self.content[:18] + b"\1\1" + self.content[20:])
            database.execute("PRAGMA trusted_schema = OFF")
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, size_limits.FILE_BYTES)
            database.set_authorizer(lambda *a: sqlite3.SQLITE_DENY if a[4] else sqlite3.SQLITE_OK)
            yield database

    def _frames(self, skip: re.Pattern[str]) -> dict[str, pd.DataFrame | None]:
        with self._opened() as database:
            query = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            frames = dict.fromkeys(name for (name,) in database.execute(query))
            size_limits.require_within(self.where, len(frames), TABLES, "tables")
            for name in frames:
                if not skip.search(name):
                    (count,) = database.execute(f"SELECT count(*) FROM {_quoted(name)}").fetchone()
                    rows = database.execute(f"SELECT * FROM {_quoted(name)}")
                    columns = [column[0] for column in rows.description]
                    require_table_size(self.where, count, len(columns))
                    if "index" in columns:
                        table = pd.DataFrame(rows.fetchall(), columns=columns)
                        frames[name] = table.set_index("index").rename_axis(None)
        return frames

    def with_flags(self, flags: Mapping[Cell, bool]) -> bytes:
        with self._reading(), self._opened() as database:
            for (kind, row, column), value in flags.items():
                update = f'UPDATE {_quoted(kind)} SET {_quoted(column)} = ? WHERE "index" = ?'
                database.execute(update, (value, int(row)))
            database.commit()
            return database.serialize()


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _form(path: Path) -> type[SavedNet] | None:
    """What a file is, by its name or its first bytes. Other readers report one that is broken."""
    if path.suffix.lower() == ".json" and not path.is_dir():
        return JsonFile
    if not path.is_file():
        return None
    try:
        with path.open("rb") as stream:
            if stream.read(len(_SQLITE)) == _SQLITE:
                return DatabaseFile
            with ZipFile(stream) as archive, archive.open("xl/workbook.xml") as contents:
                sheets = set(re.findall(rb'\bname="([a-z]+)"', contents.read(1_000_000)))
    except Exception:  # zipfile meets other files with errors of every kind
        return None
    return WorkbookFile if {b"bus", b"dtypes"} <= sheets else None


def is_pandapower(source: object) -> bool:
    """Whether this is a pandapower net, or the path of a file that pandapower saved."""
    return files.is_net(source) or (isinstance(source, Path) and _form(source) is not None)


def saved_net(source: Any, encoding: str | None, doubts: list[str]) -> SavedNet:
    """A net or its file, if it is within the limits."""
    if files.is_net(source):
        name = str(source.get("name") or "pandapower net")
        return NetObject(source, name, name)
    form = _form(source) or JsonFile
    try:
        content: bytes | str = read_bytes(source)
        if form is JsonFile and isinstance(content, bytes):
            require_json_size(content, source.name)
            content = decode(content, source.name, encoding, doubts)
    except MemoryError:
        raise size_limits.out_of_memory(source.name) from None
    return form(content, source.stem, source.name, source.suffix)
