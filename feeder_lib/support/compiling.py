"""How kernels are compiled and spread over the cores.

Kernels release the GIL and run on plain threads. Numba's own parallel layers would abort the
process after a fork, or when two threads call at once, and executors do both.

Numba's cache notices changes to a kernel's own file only, so a kernel that calls into another file
is marked `@stamped`.
"""

import os
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# Reordering arithmetic lets loops vectorise. Infinities and NaNs keep their meaning.
_REORDERED = {"contract", "reassoc", "nsz", "arcp"}
# Kernels that only other kernels call need no wrappers for Python, and compile sooner without.
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# They allocate nothing, so they need no reference counts on their arrays either. Numba's switch for
# that is private, but annealing takes a tenth longer without it, and the public `forceinline` adds
# two fifths to the annealer's compile time. If numba drops the switch, we lose only that tenth.
with suppress(AttributeError):
    if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt"):
        _INNER["_nrt"] = False

# What to say when one of our kernels is compiled, by the id of its dispatcher.
_NOTICES: dict[int, str] = {}


def _cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba keeps kernels in NUMBA_CACHE_DIR, beside the source, or in the user's cache folder.

    Where it can write to none, each process compiles its own. A shared temporary folder would not
    do: kernels are loaded as code, and another user could put files there.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            compiled, notice = numba.njit(cache=True, **options)(function), "once only"
        except (RuntimeError, OSError):
            compiled = numba.njit(**options)(function)
            notice = "in every run, until NUMBA_CACHE_DIR names a folder that you can write to"
        _NOTICES[id(compiled)] = f"feeder-lib: compiling kernels; this is needed {notice}."
        return compiled

    return decorate


kernel = _cached(fastmath=_REORDERED, **_OPTIONS)
strict_kernel = _cached(**_OPTIONS)
inner_kernel = numba.njit(fastmath=_REORDERED, **_OPTIONS, **_INNER)
strict_inner_kernel = numba.njit(**_OPTIONS, **_INNER)

_WORTH_A_THREAD = 4e4  # in buses × steps: about a third of a millisecond
_LONGEST_PIECE = 2e7  # so that an interrupt is heard within a second


def threads() -> int:
    """All cores, or as many as the environment variable NUMBA_NUM_THREADS says."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads(), thread_name_prefix="feeder")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def spread(run: Callable[[slice], object], count: int, work: float) -> None:
    """Call `run` on slices that cover `range(count)`, on several threads if `work` repays them."""
    shares = min(4, int(work / _WORTH_A_THREAD / threads())) * threads() if threads() > 1 else 1
    pieces = max(1, min(count, max(shares, int(work / _LONGEST_PIECE))))
    waiting = deque(
        slice(a, b) for a, b in pairwise(count * i // pieces for i in range(pieces + 1))
    )

    def drain() -> None:
        while True:
            try:
                rows = waiting.popleft()
            except IndexError:
                return
            run(rows)

    others = [_pool().submit(drain) for _ in range(min(pieces, threads()) - 1)]
    try:
        drain()  # the caller works too: waking a thread can take as long as a small job
    finally:
        waiting.clear()
        for other in others:
            if not other.cancel():
                other.result()


class _Announcer(event.Listener):
    """Hears all that numba compiles in this process, other people's too, so it must never raise."""

    said = False

    def on_start(self, compiling: Any) -> None:
        with suppress(Exception):  # such as an event of another shape, or a closed stderr
            if not self.said and (notice := _NOTICES.get(id(compiling.data["dispatcher"]))):
                self.said = True
                sys.stderr.write(notice + "\n")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
