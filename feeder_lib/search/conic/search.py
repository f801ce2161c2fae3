"""The mixed-integer conic model of Mahdavi and others, in its three forms, solved by SCIP."""

import time
from copy import copy

import numpy as np

from feeder_lib.costs import Objective, Part
from feeder_lib.errors import InfeasibleError, InputError, require_choice, require_number
from feeder_lib.network.grid import Array
from feeder_lib.profiles.demand import HOURS_A_YEAR
from feeder_lib.profiles.load_factor import RULES, equivalent_load_factor
from feeder_lib.search.anneal.search import anneal
from feeder_lib.search.conic.branch_and_cut import Outcome, solve, trivial_bound
from feeder_lib.search.conic.light_load import LEAST_DROP, is_light, without_model
from feeder_lib.search.conic.load_levels import consumption, exposure_of, peak_step
from feeder_lib.search.problem import Found, Problem
from feeder_lib.support.display import bound_and_gap
from feeder_lib.topology import Tree

FORMS = ("peak", "hourly", "load_factor")
_ANNEALS_IN_FULL_S = 20.0  # a shorter time limit shortens the annealing too


def search(
    problem: Problem,
    *,
    form: str | None = None,
    load_factor: float | str | None = None,
    time_limit_s: float = 120.0,
    gap: float = 1e-4,
    cold: bool = False,
    max_levels: int = 6,
) -> Found:
    """Solve the model until no admissible state can be better by more than `gap`, or time is up.

    form: "hourly" counts the loss at every step of the profiles (eq. 16), "peak" that at the peak
        for all of the time, and "load_factor" K² times as much (eq. 24). All three keep the limits
        at every step. The default is "hourly", or "load_factor" if one is given.
    load_factor: K, or the rule by which `equivalent_load_factor` takes it from the total load.
        The default is "steps", eq. (6) as printed.
    time_limit_s: for building and solving the model. The best state so far is then returned.
    cold: leave the search to the model alone. Otherwise annealing gives it a state to beat.
    max_levels: beyond this many, the model merges like steps. States are still priced at every
        step and the bound still holds: fewer levels give a smaller model and a longer search.
    """
    seconds = require_number("time_limit_s", 1e9 if time_limit_s == np.inf else time_limit_s)
    gap = require_number("gap (a fraction, such as 0.0001)", gap, 0, 1)
    most = int(require_number("max_levels", max_levels, 1, whole=True))
    if not isinstance(cold, bool | np.bool_):
        raise InputError(f"cold is {cold!r}. Give True or False.")
    objective = problem.objective
    factor = _factor(objective, form, load_factor)
    stated = objective if factor is None else _at_peak(objective, factor)
    state, bound, endings = _solve_parts(problem, stated, most, gap, seconds, cold)
    if "timed out" in endings and bound < np.inf and objective(state).violation[0]:
        raise InfeasibleError(
            f"{objective.net.name}: the conic model ran out of time (time_limit_s={seconds:g}) "
            "before it found a state that it could return. There may well be one. Raise "
            f"time_limit_s{', leave out cold=True' * bool(cold)} or use the method 'auto'."
        )

    value = float(stated(state).total[0])
    scale = _scale(objective, stated)
    measure = "" if scale else "peak" if factor == 1 else "load factor"
    proof = _verdict(value, bound, endings, seconds, measure)
    if bound < np.inf and endings & {"solved", "timed out"}:
        proof += (
            " It was solved cold, from the starting state."
            if cold
            else " Annealing gave it a state to beat."
        )
    notes = _notes(objective, factor)
    if light := endings & {"listed", "withheld"}:
        notes += (
            f"The loads of {'the' if light == endings else 'part of the'} network lower no voltage "
            f"by {LEAST_DROP:.2%}, which is too little for the solver's arithmetic. There the "
            "conic model is not used: all states are priced if they are few, and otherwise "
            "annealing finds a state and nothing is proved.",
        )
    return Found(
        state,
        bound if bound == np.inf else bound * scale if scale and bound > -np.inf else None,
        proof,
        notes,
        model_energy_kwh=_energy(objective, state, factor),
    )


def _factor(objective: Objective, form: str | None, given: float | str | None) -> float | None:
    """K, by whose square the peak's loss is multiplied. None where every step counts."""
    if form is None:
        form = "hourly" if given is None else "load_factor"
    require_choice("form", form, FORMS)
    if form != "load_factor":
        if given is not None:
            raise InputError(f"The form {form!r} has no load factor. Use form='load_factor'.")
        return 1.0 if form == "peak" and objective.profiles else None
    if given is not None and not isinstance(given, str):
        if (factor := require_number("load_factor", given, 0, 2)) == 0:
            raise InputError("load_factor is 0, which counts no loss. Give one above zero.")
        return factor
    require_choice("load_factor (or give a number)", rule := given or "steps", RULES)
    if objective.profiles is None:
        raise InputError("There is no load curve. Give profiles, or load_factor as a number.")
    return equivalent_load_factor(consumption(objective), rule)


def _at_peak(objective: Objective, factor: float) -> Objective:
    """The objective with all of the time spent at K² times the peak's loss."""
    stated, prices, demand = copy(objective), objective.prices, objective.demand
    years = demand.n_steps * demand.step_h / HOURS_A_YEAR
    charge = prices.demand_per_kw_year * years * prices.loss_weight if prices else 0.0
    stated.per_kw = np.zeros_like(objective.per_kw)
    energy = objective.per_kw[objective.start : objective.stop].sum() - charge
    stated.per_kw[peak_step(objective)] = factor**2 * energy + charge
    return stated


def _scale(objective: Objective, stated: Objective) -> float | None:
    """What turns the value of any state in the model into its true one, if one number does."""
    if np.array_equal(objective.per_kw, stated.per_kw):
        return 1.0
    if objective.demand.n_steps == 1 and objective.engine is None:
        return float(objective.per_kw[0] / stated.per_kw[0])
    return None


def _solve_parts(
    problem: Problem, stated: Objective, most: int, gap: float, seconds: float, cold: bool
) -> tuple[Array, float, set[str]]:
    """The best state, the bound and how the parts ended. Small ones go first, and pass on time."""
    state, bound, endings = problem.start, 0.0, set[str]()
    parts = sorted(stated.parts(), key=lambda part: len(part.branches))

    def keep(part: Part, local: Array, found_by: str) -> None:
        nonlocal state
        if not np.array_equal(local, part.local(state)):
            state = part.put(state, local)
            problem.record(state, found_by=found_by)

    def improve(part: Part) -> None:
        effort = min(seconds / _ANNEALS_IN_FULL_S, 1.0)
        keep(part, anneal(part.objective, part.local(state), problem.rng, effort), "annealing")

    for part in [] if cold else parts:
        improve(part)
    if stated(state, np.flatnonzero(stated.grid.source)).violation[0]:  # a source's own voltage
        return state, np.inf, endings
    deadline = time.monotonic() + seconds
    for i, part in enumerate(parts):
        now, seed = time.monotonic(), int(problem.rng.integers(2**20))
        until = now + (deadline - now) / (len(parts) - i)
        objective, start = part.objective, part.local(state)
        if not is_light(objective, start):
            outcome = solve(objective, start, most, gap, until, seed)
            ending = "solved" if outcome.finished else "timed out"
        elif listed := without_model(objective, start, until - now):
            outcome, ending = listed, "listed"
        else:
            outcome, ending = Outcome([], trivial_bound(objective), False), "withheld"
        for local in outcome.states:
            keep(part, local, "enumeration" if ending == "listed" else "conic model")
        if cold and (outcome.bound == np.inf or ending == "withheld"):
            improve(part)  # for an answer, or for a near state that the error can name
        bound = np.inf if np.inf in (bound, outcome.bound) else bound + outcome.bound
        if len(Tree(objective.grid, start).moves()):  # a part without a choice is just priced
            endings.add(ending)
    return state, -np.inf if endings == {"withheld"} else bound, endings


def _verdict(value: float, bound: float, endings: set[str], seconds: float, form: str) -> str:
    """What was proved. `form` names the measure, where it is not the objective."""
    if bound == np.inf:
        return "The conic model leaves no state within the limits."
    gap = bound_and_gap(value, bound if bound > -np.inf else None)[1]
    near = "optimal" if gap == 0 else f"within {100 * (gap or 0):.2g}% of optimal"
    if "timed out" in endings:
        reached = "it had a bound" if gap is None else f"a gap of {100 * gap:.3g}% was closed"
        text = f"Not proved optimal: the conic model stopped at {seconds:g} s, before {reached}."
        return text + (f" Its {form} form bounds only its own estimate." if form else "")
    if "withheld" in endings:
        return "Not proved optimal: the load is too light for the conic model to give a bound."
    if form:
        return (
            f"Not proved optimal over the load curve: the conic model shows it {near} only by the "
            f"estimate of its {form} form."
        )
    if endings == {"listed"}:
        return "Optimal: the load is too light for the conic model, so all states were priced."
    return f"{near.capitalize()}: the conic model leaves no admissible state below the bound."


def _notes(objective: Objective, factor: float | None) -> tuple[str, ...]:
    notes = []
    if factor is not None:
        times = objective.profiles.times if objective.profiles else None
        peak = (
            "the loads as filed" if times is None else f"the peak ({times[peak_step(objective)]})"
        )
        scaled = "" if factor == 1 else f", times the square of a load factor of {factor:.4f}"
        notes.append(f"The conic model counts the loss at {peak} for all of the time{scaled}.")
    if not exposure_of(objective).exact:
        notes.append(
            "The conic model holds only the least outage of the loads below each fault, and each "
            "state that it reaches is priced in full. Its bound is valid, but may be slow to close."
        )
    return tuple(notes)


def _energy(objective: Objective, state: Array, factor: float | None) -> float | None:
    """The energy lost as the form counts it: over the profiles or, without them, in a year."""
    if objective.profiles is None and factor is None:
        return None
    tree, edges = Tree(objective.grid, state), np.array([objective.start, objective.stop])
    loss_kw = objective.solver.by_step(tree.stack, tree.state[None].copy(), edges).loss_kw
    at_peak = loss_kw[consumption(objective).argmax()]
    mean = loss_kw.mean() if factor is None else factor**2 * at_peak
    return float(mean * len(loss_kw) * objective.demand.step_h)
