"""`[bootstrap]`: confidence intervals, for each mode of the ensemble."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from quakefit._job.model import Bootstrap
from quakefit._steps.base import Outcome, ensemble_dataset, values_of
from quakefit._steps.fit import stored_minima
from quakefit_engine.errors import listing
from quakefit_engine.geodetic.plausibility import bound_reached
from quakefit_engine.geodetic.problem import Problem
from quakefit_engine.runner import Runner
from quakefit_engine.uncertainty.bootstrap import Ensemble, bootstrap
from quakefit_engine.uncertainty.modes import Mode, find_modes
from quakefit_engine.uncertainty.resampling import LEAST_FREEDOM

LEVEL = 0.95

_FEW_RESAMPLES = 200


def run(problem: Problem, settings: Bootstrap, runner: Runner, earlier: Callable[[str], xr.DataTree]) -> Outcome:
    space, minima = problem.space, stored_minima(earlier("fit"))
    ensemble = bootstrap(problem, minima, runner, settings.resamples, settings.search)
    modes = find_modes(space, ensemble.models, minima.models[0])

    fixed = {parameter.name for parameter in space.parameters if parameter.low == parameter.high}
    values: dict[str, np.ndarray] = {}
    membership = np.empty(settings.resamples, dtype=np.int64)
    listed = []
    for number, mode in enumerate(modes):
        membership[mode.members] = number
        intervals = {name: list(bounds) for name, bounds in mode.intervals(LEVEL).items() if name not in fixed}
        for name in intervals:
            values.setdefault(name, np.full(settings.resamples, np.nan))[mode.members] = mode.values[name]
        share = mode.members.size / settings.resamples
        listed.append({"share": share, "parameters": values_of(space, mode.model), "intervals": intervals})
    summary = {
        "resamples": settings.resamples,
        "level": LEVEL,
        "intervals": listed[0]["intervals"],
        "modes": listed,
        "fully_searched": ensemble.searched,
    }
    table = ensemble_dataset(space, "resample", ensemble.models, values)
    table = table.assign(mode=("resample", membership), weighted_chi2=("resample", ensemble.misfits))
    return Outcome(xr.DataTree(table), summary, list(_warnings(problem, ensemble, modes)))


def _warnings(problem: Problem, ensemble: Ensemble, modes: list[Mode]) -> Iterator[str]:
    count = len(ensemble.models)
    if len(modes) > 1:
        shares = listing(f"{mode.members.size / count:.0%}" for mode in modes)
        yield (
            f"The bootstrap has {len(modes)} modes, with {shares} "
            "of the resamples. The main intervals hold only for the first, that of the best fit; each mode has its own."
        )
    if count < _FEW_RESAMPLES:
        yield f"{count} resamples give only rough 95% intervals. Use 1000 or more."
    stopped = [
        f"{parameter.name} ({side}, in {share:.0%} of resamples)"
        for parameter, column in zip(problem.space.parameters, ensemble.models[modes[0].members].T, strict=True)
        for side, bound in (("lower", parameter.low), ("upper", parameter.high))
        if (share := bound_reached(parameter, column, side).mean()) > (1 - LEVEL) / 2
        and bound not in (parameter.quantity.minimum, parameter.quantity.maximum)
    ]
    if stopped:
        yield f"A bound, and not the data, ends the interval of {listing(stopped, most=20)}."
    for dataset, pool in zip(problem.datasets, ensemble.pools, strict=True):
        if pool.freedom < LEAST_FREEDOM:
            yield f"{dataset.name} has too few spare data to resample, so its noise was drawn from its stated errors."
        # Chance gives about 1.3 / sqrt(n), since many pairs of neighbours count twice.
        elif pool.neighbour_correlation > max(0.3, 4.5 / np.sqrt(dataset.n_data)):
            yield (
                f"{dataset.name}: neighbouring residuals are correlated ({pool.neighbour_correlation:.2f}) beyond what "
                "its errors allow for, so the intervals are too narrow. Give a covariance that includes this, "
                "or a model that explains more."
            )
