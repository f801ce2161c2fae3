"""Independent tasks, here or on an executor, with progress."""

import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing
from typing import Any, TypeVar

from tqdm import tqdm

from feeder_lib.errors import InputError

T = TypeVar("T")


def progress(items: Iterable[Any] | None, label: str, total: int | None = None) -> Any:
    """A bar that shows once work has taken two seconds. TQDM_DISABLE=1 hides all of them."""
    # JupyterLab paints the error stream red, and keeps an empty red strip when the bar is gone.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    return tqdm(items, label, total, file=stream, delay=2, mininterval=0.5, leave=False)


def as_executor(given: Any) -> Executor | None:
    """What a user gave as `executor`: None, anything that submits as one does, or a Dask client."""
    if not isinstance(given, type):
        if hasattr(given, "get_executor"):  # a client submits too, but its futures are its own
            return given.get_executor(pure=False)
        if given is None or callable(getattr(given, "submit", None)):
            return given
    raise InputError(
        f"executor is {given!r}. Give an executor of concurrent.futures, such as "
        "ProcessPoolExecutor(4), or a Dask client, such as Client(cluster), or leave it out."
    )


def finish_each(
    task: Callable[[Any], T], items: Sequence[Any], executor: Executor | None, label: str
) -> Generator[tuple[int, T], None, None]:
    """Each item's position and result, as they finish. Stopping early cancels the rest."""
    if (executor := as_executor(executor)) is None:
        yield from progress(enumerate(map(task, items)), label, len(items))
        return
    futures = {}
    try:
        for i, item in enumerate(items):
            futures[executor.submit(task, item)] = i
        for future in progress(as_completed(futures), label, len(items)):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def run_all(
    task: Callable[[Any], T], items: Sequence[Any], executor: Executor | None, label: str
) -> list[T]:
    """The results in the order of the items."""
    with closing(finish_each(task, items, executor, label)) as results:
        done = dict(results)
    return [done[i] for i in range(len(items))]
