"""Methods side by side: how near each comes to the best known loss, and for how much work."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import pandas as pd
from numba.core.event import install_timer

from feeder_lib.errors import InfeasibleError, InputError, require_number
from feeder_lib.io import read_network
from feeder_lib.network import Network
from feeder_lib.prices import Limits
from feeder_lib.search.methods import Method, reconfigure, resolve
from feeder_lib.support.bundled import bundled
from feeder_lib.support.executors import progress

_COLUMNS = ["method", "network", "seed", "loss_kw", "excess", "evaluations", "seconds", "error"]


def compare(
    methods: Mapping[str, Method] | Iterable[Method] | Method,
    networks: Any,
    seeds: Iterable[int] = (0,),
    limits: Limits | None = None,
) -> pd.DataFrame:
    """Run `reconfigure` with each method, network and seed, and give a row for each run.

    Methods are names or functions, and networks anything that `read_network` reads. Give each as a
    list, or as a dict by label. `excess` is the fraction by which the loss is above the best known,
    and `seconds` leaves out compiling. A run that fails has no loss, and says why in `error`.
    """
    searches = _labelled("methods", methods, lambda method: (resolve(method)[0], method))
    nets = _labelled("networks", networks, lambda source: ((n := read_network(source)).name, n))
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds is {seeds!r}. Give a list of them, such as range(10).")
    seeds = [int(require_number("seed", seed, whole=True)) for seed in seeds]
    known = {label: _best_known(net, limits) for label, net in nets.items()}
    rows = [
        {"method": method, "network": net, "seed": seed}
        | _run(nets[net], searches[method], seed, limits)
        for method, net, seed in progress(list(product(searches, nets, seeds)), "runs")
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    loss = table["loss_kw"]
    best = loss.groupby(table["network"]).transform("min").clip(upper=table["network"].map(known))
    return table.assign(excess=(loss / best - 1).mask(loss - best <= 1e-9 * best, 0.0))


def _labelled(what: str, given: Any, read: Callable[[Any], tuple[str, Any]]) -> dict[str, Any]:
    """Items by the user's labels, or else by their own names, numbered where those repeat."""
    labelled: dict[str, Any] = {}
    if isinstance(given, Mapping) and "bus" not in given:  # a pandapower net is a mapping too
        labelled = {label: read(item)[1] for label, item in given.items()}
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        for i, (name, item) in enumerate(map(read, given if several else [given]), 1):
            labelled[f"{name} ({i})" if name in labelled else name] = item
    if not labelled:
        raise InputError(f"There are no {what} to compare. Give at least one.")
    return labelled


def _run(net: Network, method: Method, seed: int, limits: Limits | None) -> dict[str, Any]:
    compiling: list[float] = []
    began = time.perf_counter()
    with install_timer("numba:compiler_lock", compiling.append):
        try:
            found = reconfigure(net, method, seed, limits)
            row = {"loss_kw": found.loss_kw, "evaluations": found.evaluations, "error": ""}
        except Exception as error:  # whatever a user's function raises
            row = {"loss_kw": math.nan, "error": f"{type(error).__name__}: {error}"}
    return row | {"seconds": time.perf_counter() - began - sum(compiling)}


def _best_known(net: Network, limits: Limits | None) -> float:
    """The least loss of `auto`'s answer and of the bundled networks' best known states.

    Each is priced on this very network, so a changed copy is never held to another's loss.
    """
    losses = [math.inf]
    with suppress(InfeasibleError):
        losses.append(reconfigure(net, limits=limits).loss_kw)
    for state in pd.read_csv(bundled("data") / "best_known.csv")["open_switches"].str.split():
        with suppress(InfeasibleError, InputError):
            losses.append(reconfigure(net, lambda _, given=state: given, limits=limits).loss_kw)
    return min(losses)
