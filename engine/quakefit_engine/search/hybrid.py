"""One run of the search: annealing or random cost to find a basin, then descent to its floor."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from quakefit_engine.arrays import Floats, Ints
from quakefit_engine.geodetic.misfit import Misfit
from quakefit_engine.geodetic.problem import Problem
from quakefit_engine.search.anneal import EVERY_SOURCE, GRID_LEVELS, PROBES, anneal, mean_misfit
from quakefit_engine.search.polish import Bench, polish, polish_each
from quakefit_engine.search.random_cost import random_cost
from quakefit_engine.search.robust import descend_l1, reweighted

_SWEEPS = 20
_REVISITS = 3
_WALK = 40  # steps of random cost, at most


class Plan(NamedTuple):
    schedule: Floats
    """Each sweep's temperature, as a fraction of the mean misfit of random models."""
    solve: bool
    revisits: Ints
    """Sources to anneal again, one at a time, with the others held where the run has left them."""
    robust: bool = False
    method: str = "annealing"
    """Or "random_cost"; or "descent", from a random model."""


def make_plan(problem: Problem, sweeps: int = _SWEEPS, solve: bool = True, method: str = "annealing") -> Plan:
    """Cool from ten times the critical temperature to a tenth of it, spending most sweeps near it.

    Equation 4 puts that temperature 10^2.5 below the mean misfit. Solved strengths cap every misfit at that of
    no source at all, which lowers the mean; a tenth of it then does best (see benchmarks/search_methods.py).
    """
    decades = np.clip(0.45 * ndtri(1 - (np.arange(sweeps) + 0.5) / sweeps), -1, 1)
    movable = np.unique(problem.layout.searched[:, 1])
    revisits = np.tile(movable, _REVISITS * (movable.size > 1 and method != "descent"))
    return Plan(10 ** (decades - (1.0 if solve else 2.5)), solve, revisits, problem.robust, method)


def seconds_per_run(problem: Problem, plan: Plan) -> float:
    """A nominal cost, by which work is cut into blocks."""
    moves = len(problem.layout.searched) * (1 + _REVISITS * bool(plan.revisits.size)) * plan.schedule.size
    return (
        (3 if plan.robust else 1)
        * problem.seconds_per_model
        * (2 * GRID_LEVELS * moves + 400 * (1 + plan.revisits.size))
    )


def _search(
    misfit: Misfit, target: Floats, plan: Plan, tolerance: float, rng: np.random.Generator, bench: Bench
) -> tuple[Floats, float]:
    best, lowest = misfit.layout.low, np.inf
    for only in (EVERY_SOURCE, *plan.revisits):
        model = best.copy()
        probes = PROBES if plan.method == "annealing" else 1
        mean = mean_misfit(misfit, target, plan.solve, only, probes, rng, model, bench)
        if plan.method == "annealing":
            temperatures = plan.schedule * (mean + 1e-300)
            anneal(misfit, target, temperatures, plan.solve, only, rng, model, bench)
        elif plan.method == "random_cost":
            random_cost(misfit, target, _WALK, only, rng, model, bench)
        reached = polish(misfit, target, model, tolerance, np.inf, bench)
        if reached < lowest:
            best, lowest = model, reached
    return best, lowest


def search_once(
    misfit: Misfit, target: Floats, plan: Plan, tolerance: float, rng: np.random.Generator, bench: Bench
) -> tuple[Floats, float]:
    """The minimum that one run finds, with no starting model, and its misfit.

    Outliers may lead least squares to the wrong basin, so an L1 run searches again under the weights that it found.
    """
    best, lowest = _search(misfit, target, plan, tolerance, rng, bench)
    if not plan.robust:
        return best, lowest
    lowest = descend_l1(misfit, target, best, tolerance, bench)
    evened = np.maximum(np.abs(bench.residual), np.median(np.abs(bench.residual)))
    model, _ = _search(*reweighted(misfit, target, evened)[:2], plan, 1e-4, rng, bench)
    reached = descend_l1(misfit, target, model, tolerance, bench)
    return (model, reached) if reached < lowest else (best, lowest)


def descend(misfit: Misfit, target: Floats, plan: Plan, model: Floats, tolerance: float, bench: Bench) -> float:
    """As `polish`, for the plan's kind of misfit."""
    if plan.robust:
        return descend_l1(misfit, target, model, tolerance, bench)
    return polish(misfit, target, model, tolerance, np.inf, bench)


def descend_each(
    misfit: Misfit, targets: Floats, plan: Plan, models: Floats, tolerance: float, rivals: Floats, bench: Bench
) -> Floats:
    """As `polish_each`, likewise."""
    if plan.robust:
        return np.array([descend_l1(misfit, t, m, tolerance, bench) for t, m in zip(targets, models, strict=True)])
    return polish_each(misfit, targets, models, tolerance, rivals, bench)
