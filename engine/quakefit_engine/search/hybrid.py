"""One run of the search: annealing to find a basin, then descent to its floor."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from quakefit_engine.arrays import Floats, Ints
from quakefit_engine.geodetic.misfit import Misfit
from quakefit_engine.geodetic.problem import Problem
from quakefit_engine.search.anneal import EVERY_SOURCE, GRID_LEVELS, anneal, mean_misfit
from quakefit_engine.search.polish import Bench, polish

_SWEEPS = 20
_REVISITS = 3


class Plan(NamedTuple):
    schedule: Floats
    """Each sweep's temperature, as a fraction of the mean misfit of random models."""
    solve: bool
    revisits: Ints
    """Sources to anneal again, one at a time, with the others held where the run has left them."""


def make_plan(problem: Problem, sweeps: int = _SWEEPS, solve: bool = True) -> Plan:
    """Cool from ten times the critical temperature to a tenth of it, spending most sweeps near it.

    Equation 4 puts that temperature 10^2.5 below the mean misfit. Solved strengths cap every misfit at that of
    no source at all, which lowers the mean; a tenth of it then does best (see benchmarks/search_methods.py).
    """
    decades = np.clip(0.45 * ndtri(1 - (np.arange(sweeps) + 0.5) / sweeps), -1, 1)
    movable = np.unique(problem.layout.searched[:, 1])
    return Plan(10 ** (decades - (1.0 if solve else 2.5)), solve, np.tile(movable, _REVISITS * (movable.size > 1)))


def seconds_per_run(problem: Problem, plan: Plan) -> float:
    """A nominal cost, by which work is cut into blocks."""
    moves = len(problem.layout.searched) * (1 + _REVISITS * bool(plan.revisits.size)) * plan.schedule.size
    return problem.seconds_per_model * (2 * GRID_LEVELS * moves + 400 * (1 + plan.revisits.size))


def search_once(
    misfit: Misfit, target: Floats, plan: Plan, tolerance: float, rng: np.random.Generator, bench: Bench
) -> tuple[Floats, float]:
    """The minimum that one run finds, with no starting model, and its misfit."""
    best, lowest = misfit.layout.low, np.inf
    for only in (EVERY_SOURCE, *plan.revisits):
        model = best.copy()
        temperatures = plan.schedule * (mean_misfit(misfit, target, plan.solve, only, rng, model, bench) + 1e-300)
        anneal(misfit, target, temperatures, plan.solve, only, rng, model, bench)
        reached = polish(misfit, target, model, tolerance, np.inf, bench)
        if reached < lowest:
            best, lowest = model, reached
    return best, lowest
