"""The driver's peak memory over a whole run, for an ensemble of 2 GB and for one a tenth of that."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import quakefit
from harness import begin, real_job, row

RESAMPLES = 9_500_000

DRIVER = """
import resource, sys, quakefit
job = quakefit.load_job(sys.argv[1])
bootstrap = quakefit.Bootstrap(resamples=int(sys.argv[2]), search="local")
quakefit.run(job.model_copy(update={"bootstrap": bootstrap}), sys.argv[3], progress=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""


def main() -> None:
    begin("Parkfield: the peak memory of the driver, which holds the scheduler and draws the report")
    peaks = []
    for resamples in (RESAMPLES // 10, RESAMPLES):
        with tempfile.TemporaryDirectory() as out:
            started = time.perf_counter()
            peaks.append(
                int(subprocess.check_output([sys.executable, "-c", DRIVER, real_job("parkfield"), str(resamples), out]))
            )
            seconds, blocks = time.perf_counter() - started, len(list(Path(out, "blocks/bootstrap").iterdir()))
            size = quakefit.open(out).results["bootstrap"].nbytes
            last_block = max(path.stat().st_mtime for path in Path(out, "blocks/bootstrap").iterdir())
            after = Path(out, "summary.json").stat().st_mtime - last_block
        remark = f"{peaks[-1] / peaks[0] - 1:+.0%}; {seconds:.0f} s, of which {after:.0f} s after the last block"
        row(f"{blocks} blocks, {size / 1e9:.2f} GB", f"{peaks[-1] / 1e6:.0f} MB", remark)


if __name__ == "__main__":
    main()
