"""A private OpenDSS engine, apart from any that the user has open.

Taps, capacitors and inverters remember the last solution. The circuit is therefore built anew for
each state, which gives the very figures that the user will get by running the same commands.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import RLock
from types import ModuleType
from typing import Any

_LOCK = RLock()  # the permissions below belong to the whole process
_PERMISSIONS = ("AllowChangeDir", "AllowEditor", "AllowDOScmd", "AllowForms")
# These two options outlast Clear.
_RESET = ("clear", "new circuit.none", "set earthmodel=deri defaultbasefrequency=60", "clear")


def import_dss() -> ModuleType:
    try:
        import dss
    except ImportError as error:
        raise ImportError(
            "Reading OpenDSS needs dss-python. Install it with: pip install 'feeder-lib[opendss]'"
        ) from error
    return dss


@cache
def _context() -> Any:
    """One serves all circuits, as dss-python never frees a context."""
    return import_dss().DSS.NewContext()


@contextmanager
def empty_engine() -> Iterator[Any]:
    """The engine without a circuit. It may not change the working folder or start a program."""
    shared = import_dss().DSS
    with _LOCK:
        before = {name: getattr(shared, name) for name in _PERMISSIONS}
        try:
            for name in _PERMISSIONS:
                setattr(shared, name, False)
            engine = _context()
            try:
                yield engine
            finally:
                for command in _RESET:
                    run(engine, command)
        finally:
            for name in filter(before.get, _PERMISSIONS):
                setattr(shared, name, True)


def run(engine: Any, command: str) -> str:
    """Carry out one command. Returns the engine's complaint, or "" if it has none."""
    try:
        engine.Text.Command = command
    except import_dss().DSSException as error:
        return " ".join(str(error.args[-1]).split("Error Description:")[-1].split())
    return ""


def ask(engine: Any, element: str, name: str) -> str:
    """The value of a property, as text."""
    engine.ActiveCircuit.SetActiveElement(element)
    return str(engine.ActiveCircuit.ActiveCktElement.Properties(name).Val)


@cache
def vocabulary() -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The engine's commands and options, in the order in which it completes abbreviations."""
    with empty_engine() as engine:
        known = engine.Executive
        return (
            tuple(known.Command(i + 1).lower() for i in range(known.NumCommands)),
            tuple(known.Option(i + 1).lower() for i in range(known.NumOptions)),
        )


@cache
def properties(kind: str) -> tuple[str, ...]:
    """The properties of a class, in the order in which they take values without names."""
    with empty_engine() as engine:
        engine.Text.Command = "new circuit.sample"
        with suppress(import_dss().DSSException):  # a control complains that it controls nothing
            engine.Text.Command = f"new {kind}.sample"
        return tuple(map(str.lower, engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames))
