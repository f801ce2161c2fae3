"""Make numba's cache notice changes in the files that a kernel draws on.

A compiled kernel holds a copy of each kernel that it calls and of each constant that it reads, but
numba checks only the kernel's own file before it reuses that code.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def stamped(function: Function) -> Function:
    """Put a digest of what a kernel draws on into its name, which numba gives to its cache file."""
    parts = sorted(set(_drawn_on(function.__module__)))
    function.__qualname__ += "_" + hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]
    return function


def _drawn_on(name: str) -> Iterator[str]:
    """A module's text and constants, and those of the modules of its folder that it draws on."""
    module, folder = sys.modules[name], name.rpartition(".")[0]
    yield inspect.getsource(module)
    names = vars(module)
    yield repr([(key, value) for key, value in names.items() if isinstance(value, int | float)])
    for home in {str(getattr(value, "__module__", "")) for value in names.values()} - {name}:
        if home.rpartition(".")[0] == folder:
            yield from _drawn_on(home)
