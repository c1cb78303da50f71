"""Compiles everything once for a machine, so that workers only load it."""

from collections.abc import Callable

import numpy as np
from filelock import FileLock

from quakefit_engine.geodetic.model import define_source
from quakefit_engine.geodetic.problem import pose
from quakefit_engine.geodetic.synthetic import local_network, simulate
from quakefit_engine.kernels.jit import cache_folder
from quakefit_engine.runner import SerialRunner
from quakefit_engine.search.fit import fit
from quakefit_engine.uncertainty.bootstrap import bootstrap


def is_compiled() -> bool:
    return (cache_folder() / "complete").exists()


def ensure_compiled(announce: Callable[[str], None] = lambda message: None) -> None:
    """Fill the cache by solving a tiny problem. Processes that share the cache wait for the first of them."""
    if is_compiled():
        return
    announce("Compiling the kernels for this machine. This happens once, and takes up to a minute.")
    with FileLock(cache_folder() / "lock"):
        if is_compiled():
            return
        rng, runner = np.random.default_rng(0), SerialRunner(0)
        place = {"east_km": 0.0, "north_km": 0.0}
        truth = define_source("truth", "mogi", place | {"depth_km": 2.0, "volume_m3": 1e6})
        sought = define_source("sought", "mogi", place | {"depth_km": (1.0, 3.0), "volume_m3": (0.0, 1e7)})
        network = local_network(rng.normal(size=(5, 2)), np.tile(1e-6 * np.eye(3), (5, 1, 1)))
        problem = pose([simulate(network, [truth], rng)], [sought])
        bootstrap(problem, fit(problem, runner, runs=2), runner, resamples=2, search="full")
        (cache_folder() / "complete").touch()
