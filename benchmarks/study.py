"""A study of 200 small members, the whole command, beside their pure computing on the same two cores."""

import re
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import tomli_w

from harness import COMMAND, begin, real_job, real_problem, row
from quakefit_engine.runner import SerialRunner, one_blas_thread
from quakefit_engine.search.fit import fit
from quakefit_engine.uncertainty.bootstrap import bootstrap

MEMBERS, WORKERS = 200, 2


def pure(seeds: range) -> float:
    """Seconds in the search and the resampling alone: no start-up, reading, intervals or storing."""
    problem = real_problem("parkfield")
    with one_blas_thread():
        fit(problem, SerialRunner(0))
        started = time.perf_counter()
        for seed in seeds:
            bootstrap(problem, fit(problem, SerialRunner(seed)), SerialRunner(seed), 2000)
        return time.perf_counter() - started


def pure_on_all() -> float:
    with ProcessPoolExecutor(WORKERS) as pool:
        return sum(pool.map(pure, [range(k, MEMBERS, WORKERS) for k in range(WORKERS)])) / WORKERS


def main() -> None:
    begin(f"Parkfield, fit and bootstrap, with {MEMBERS} seeds on {WORKERS} workers")
    alone = pure_on_all()
    with tempfile.TemporaryDirectory() as scratch:
        keys = {"job": str(real_job("parkfield")), "vary": {"seed": list(range(MEMBERS))}}
        Path(scratch, "study.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
        started = time.perf_counter()
        subprocess.run(
            [*COMMAND, "study", "study.toml", f"--workers={WORKERS}"], cwd=scratch, check=True, capture_output=True
        )
        whole = time.perf_counter() - started
        within = float(re.findall(r"tasks spent (\S+) s", Path(scratch, "study.out/run.log").read_text())[0]) / WORKERS
    row("quakefit study, from start-up to figure", f"{whole:.1f} s")
    row("pure computing, timed within its tasks", f"{within:.1f} s", f"the study takes {whole / within:.2f} times that")
    # A shared machine's pace drifts from minute to minute, which moves only this figure.
    row("pure computing, alone beforehand", f"{alone:.1f} s", f"the study takes {whole / alone:.2f} times that")


if __name__ == "__main__":
    main()
