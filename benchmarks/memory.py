"""The driver's peak memory over a whole run, for an ensemble of 2 GB and for one a tenth of that."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import quakefit
from harness import begin, real_job, row

RESAMPLES = 8_600_000

# Only strengths are free, so that gigabytes come in minutes.
DRIVER = """
import resource, sys, quakefit
place, free = {"lon": -120.435, "lat": 35.888}, (-2, 2)
fault = quakefit.Rectangle(
    **place, top_km=0.9, length_km=19, width_km=12, strike=138, dip=94,
    strike_slip_m=free, dip_slip_m=free, opening_m=free,
)
sources = [fault, quakefit.Mogi(**place, depth_km=8, volume_m3=(-1e8, 1e8))]
changes = {"source": sources, "bootstrap": quakefit.Bootstrap(resamples=int(sys.argv[2]))}
quakefit.run(quakefit.load_job(sys.argv[1]).model_copy(update=changes), sys.argv[3], progress=False)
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
