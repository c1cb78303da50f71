"""Time to the global minimum on L'Aquila, beside SciPy's differential evolution on the faster peer kernel."""

import time

import numpy as np

from harness import ask_peer, begin, for_peer, real_problem, row
from quakefit_engine.runner import SerialRunner, one_blas_thread
from quakefit_engine.search.fit import fit

GOAL = 1.01 * 3607
SEEDS = range(10)


def main() -> None:
    begin("L'Aquila: time on one core to come within 1% of the lowest chi2, failed tries included")
    problem = real_problem("laquila")
    with one_blas_thread():
        peer, given = for_peer(problem, fit(problem, SerialRunner(0)).models[0])
        started = time.perf_counter()
        fits = [fit(problem, SerialRunner(seed)) for seed in SEEDS]
        seconds = time.perf_counter() - started
    runs = sum(found.hits[found.misfits <= GOAL].sum() for found in fits)
    whole = sum(found.misfits[0] <= GOAL for found in fits)
    evolved = ask_peer(peer, "search", goal=GOAL, seeds=list(SEEDS), **given)
    reached = np.isfinite(evolved["arrived"]).sum()
    for measure, theirs, hits, tries in (
        ("first gets there", np.minimum(evolved["arrived"], evolved["ended"]), runs, sum(f.runs for f in fits)),
        ("stops by itself", evolved["ended"], whole, len(SEEDS)),
    ):
        their_time = theirs.sum() / max(reached, 1)
        row(f"evolution on {peer} {measure}", f"{their_time:.1f} s", f"{reached} of {len(SEEDS)} tries succeed")
        quicker = f"{their_time * hits / seconds:.1f} times quicker"
        row(f"Quakefit {measure}", f"{seconds / hits:.3f} s", f"{hits} of {tries} tries succeed; {quicker}")


if __name__ == "__main__":
    main()
