"""The Parkfield bootstrap, beside SciPy's least_squares on the faster peer kernel."""

import time

import numpy as np

from harness import ask_peer, begin, for_peer, real_problem, row
from quakefit_engine.runner import SerialRunner, one_blas_thread
from quakefit_engine.search.fit import fit
from quakefit_engine.uncertainty.bootstrap import bootstrap
from quakefit_engine.uncertainty.resampling import residual_noise

RESAMPLES = 2000
SEEDS = range(20)


def main() -> None:
    begin(f"Parkfield: {RESAMPLES} resamples on one core")
    problem = real_problem("parkfield")
    minima = fit(problem, SerialRunner(0))
    peer, given = for_peer(problem, minima.models[0])
    targets = residual_noise(problem, minima.models[0]).draw(np.random.default_rng(0), RESAMPLES)
    theirs = ask_peer(peer, "bootstrap", targets=targets, **given)
    started = time.perf_counter()
    ensembles = [bootstrap(problem, minima, SerialRunner(seed), RESAMPLES) for seed in SEEDS]
    ours = (time.perf_counter() - started) / len(SEEDS)

    def dips(models: np.ndarray) -> str:
        return "dip {:.1f} to {:.1f}".format(*np.quantile(models[:, 6], [0.025, 0.975]))

    row(f"least_squares on {peer}", f"{theirs['seconds']:.1f} s", dips(theirs["models"]))
    quicker = f"{theirs['seconds'] / ours:.0f} times quicker"
    row(
        f"Quakefit with its searches, mean of {len(SEEDS)} seeds",
        f"{ours:.2f} s",
        f"{dips(ensembles[0].models)}; {quicker}",
    )


if __name__ == "__main__":
    with one_blas_thread():
        main()
