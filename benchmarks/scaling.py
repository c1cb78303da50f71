"""Two workers beside one: the whole command, from start-up to report, on a job of over a minute."""

import subprocess
import tempfile
import time
from pathlib import Path

import quakefit
from harness import COMMAND, begin, real_job, row
from quakefit._job.files import resolved

RESAMPLES = 50000


def main() -> None:
    begin(f"L'Aquila with {RESAMPLES} resamples: the whole command")
    job = quakefit.load_job(real_job("laquila")).model_copy(
        update={"bootstrap": quakefit.Bootstrap(resamples=RESAMPLES)}
    )
    seconds, summaries = {}, set()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "job.toml").write_text(resolved(job)[0], encoding="utf-8")
        for workers in ("1", "2"):
            started = time.perf_counter()
            arguments = [*COMMAND, "run", "job.toml", "-o", workers, "--workers", workers]
            subprocess.run(arguments, cwd=scratch, check=True, capture_output=True)
            seconds[workers] = time.perf_counter() - started
            summaries.add(Path(scratch, workers, "summary.json").read_text())
    assert len(summaries) == 1, "the results differ"
    row("one worker", f"{seconds['1']:.1f} s")
    row("two workers", f"{seconds['2']:.1f} s", f"{seconds['1'] / seconds['2']:.2f} times quicker")


if __name__ == "__main__":
    main()
