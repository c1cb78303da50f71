"""Runs a job: claims its folder, takes the steps that are missing, and writes the summary and the report."""

import json
import os
import platform
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from rich.console import Console

from quakefit import __version__
from quakefit._job.files import JobLike, as_job, resolved
from quakefit._job.model import Job, steps_of
from quakefit._job.posing import read_problem
from quakefit._progress import Reporter
from quakefit._run import Run
from quakefit._runners.stored import Executor, InProcess, StoredRunner
from quakefit._steps import STEPS
from quakefit._store.blocks import BlockStore
from quakefit._store.datasets import to_xarray
from quakefit._store.folder import FORMAT_VERSION, RunFolder, node_name
from quakefit._store.identity import differences, digest, problem_identity, step_settings
from quakefit_engine.compilation import ensure_compiled
from quakefit_engine.errors import InputError, listing
from quakefit_engine.geodetic.plausibility import input_warnings
from quakefit_engine.geodetic.problem import Problem
from quakefit_engine.runner import one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

_RECORDED_PACKAGES = ("numpy", "scipy", "numba", "pyproj", "dask", "distributed", "zarr", "xarray")


def run(
    job: JobLike,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Run every step of a job, or resume it, in the folder `out`.

    The work goes to a local cluster of `workers` processes (one for each core by default; 0 for this process
    alone), to the Dask scheduler at the address `scheduler`, or to your own `client`, which is left open.
    The results are the same in every case. Bad input raises InputError before any work starts.
    """
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError("Give only one of workers, scheduler and client.")
    if workers is not None and workers < 0:
        raise InputError(f"workers is {workers}. Give a positive number, or 0 to work in this process.")
    stem = None if isinstance(job, Job) else Path(job).stem
    job = as_job(job)
    with one_blas_thread():
        problem, identity = read_problem(job), problem_identity(job)
        if not steps_of(job):
            raise InputError("The job has no steps. Add [fit]; or, to predict data, use `quakefit forward`.")
        folder = RunFolder(Path(out if out is not None else f"{stem or 'quakefit-' + digest(identity)[:8]}.out"))
        with folder.locked():
            _claim(folder, job, problem, identity, overwrite)
            reporter = Reporter(folder.log, Console(stderr=True, quiet=not progress))
            reporter.log(f"Quakefit {__version__}: {problem.n_data} data, {problem.n_unknowns} free parameters")
            try:
                with ExitStack() as cleanup:
                    executor = _executor(workers, scheduler, client, cleanup, reporter)
                    _take_steps(folder, job, problem, digest(identity), executor, reporter)
                    with ThreadPoolExecutor(1) as aside:  # the workers shut down while the report is drawn
                        closing = aside.submit(cleanup.close)
                        finished = Run(folder.path)
                        finished._write_report()
                        closing.result()
            except BaseException:
                reporter.log(f"stopped\n{traceback.format_exc()}")
                raise
            folder.write_summary(finished.summary)
            for warning in finished.summary["warnings"]:
                reporter.log(f"warning: {warning}")
            reporter.log("complete")
    return finished


def _claim(folder: RunFolder, job: Job, problem: Problem, identity: dict[str, Any], overwrite: bool) -> None:
    """Make the folder this job's, or refuse if that would lose or mix up results."""
    text, arrays = resolved(job)
    if overwrite:
        folder.clear()
    stored = folder.attributes()
    cure = "Choose another folder with -o, or replace what is there with --overwrite."
    if stored is None:
        if folder.products():
            raise InputError(
                f"{folder.path} is no run folder, but has {listing(p.name for p in folder.products())}. {cure}"
            )
        attributes = {
            "format_version": FORMAT_VERSION,
            "job": text,
            "seed": job.seed,
            "identity": identity,
            "input_sha256": {data.name: data.hashes() for data in job.data},
            "origin": problem.space.frame.origin,
            "warnings": list(input_warnings(problem)),
            "versions": _versions(),
        }
        data = {f"data/{node_name(dataset.name)}": to_xarray(dataset) for dataset in problem.datasets}
        folder.write("", xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **data}))
    else:
        before = Run(folder.path)
        if reasons := list(differences(stored["identity"], before.job, before.summary, identity, job)):
            raise InputError(f"{folder.path} holds a different job: {listing(reasons, most=3)}. {cure}")
        folder.update({"job": text})
    for name, content in arrays.items():
        folder.write_file(folder.path / name, content)
    folder.write_file(folder.job, text)


def _versions() -> dict[str, str]:
    return {"quakefit": __version__, "python": platform.python_version()} | {n: version(n) for n in _RECORDED_PACKAGES}


def _executor(
    workers: int | None, scheduler: str | None, client: "Client | None", cleanup: ExitStack, reporter: Reporter
) -> Executor:
    if workers == 0:
        return InProcess()
    from dask.system import CPU_COUNT

    from quakefit._runners.dask import OnDask, existing_scheduler, local_cluster

    if client is not None:
        return OnDask(lambda: nullcontext(client), cleanup, reporter)
    connect = (
        partial(existing_scheduler, scheduler)
        if scheduler is not None
        else partial(local_cluster, workers or CPU_COUNT)
    )
    return OnDask(connect, cleanup, reporter)


def _take_steps(
    folder: RunFolder, job: Job, problem: Problem, identity: str, executor: Executor, reporter: Reporter
) -> None:
    for name, settings in steps_of(job).items():
        so_far = Run(folder.path).summary
        if name in so_far:
            reporter.say(f"{name}: already done")
            continue
        folder.write_summary(so_far)
        folder.report.unlink(missing_ok=True)  # it would show results that are being replaced
        ensure_compiled(reporter.say)
        chain = step_settings(job, name)
        # Blocks outlive a raised count, but not a change of release or of the steps that they build on.
        uncounted = {key: value for key, value in chain[name].items() if key != settings.count_key}
        scope = digest([__version__, identity, chain | {name: uncounted}])
        runner = StoredRunner(executor, BlockStore(folder.blocks), reporter, job.seed, scope)
        outcome = STEPS[name](problem, settings, runner, folder.read)
        summary = json.dumps(outcome.summary, allow_nan=False)
        outcome.results.attrs |= {
            "settings": chain,
            "summary": summary,
            "warnings": outcome.warnings,
            "versions": _versions(),
        }
        folder.write(name, outcome.results)
