"""The command line. Each command imports what it needs, so that help is instant."""

import atexit
import gc
import io
import json
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import quakefit
from quakefit._errors import RunError
from quakefit._flags import as_options, is_job, with_data_flags
from quakefit_engine.errors import InputError

if TYPE_CHECKING:
    from quakefit._job.files import JobLike

app = typer.Typer(
    help="Find the source of an earthquake or of volcanic unrest from geodetic and seismic data, with its uncertainty.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_INTERRUPTED = 130  # what Typer makes of Ctrl-C

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, in TOML.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `run` wrote.")]
Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder; by default FILE.out, here.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local worker processes; by default one a core. 0 works without Dask.")
]
Address = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
Keys = Annotated[Path | None, typer.Option(metavar="FILE", help="TLS keys; by default ~/.config/quakefit/keys.pem.")]
Profile = Annotated[Path | None, typer.Option(metavar="FILE", help="Get workers from the batch queue of this profile.")]
Allocation = Annotated[
    bool, typer.Option("--allocation", help="Work inside one SLURM allocation, whose tasks become the workers.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the job scripts, and start nothing.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Discard the results that the folder holds.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"quakefit {quakefit.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _where(
    workers: int | None, scheduler: str | None, keys: Path | None, cluster: Path | None, allocation: bool
) -> dict[str, Any]:
    profile: Any = cluster
    if allocation:
        from quakefit._cluster.profile import Cluster, as_cluster

        profile = (as_cluster(cluster) if cluster else Cluster()).model_copy(update={"allocation": True})
    return {"workers": workers, "scheduler": scheduler, "keys": keys, "cluster": profile}


def _print_scripts(file: Path, out: Path | None, where: dict[str, Any], submitting: bool = False) -> None:
    from quakefit._session import choose_place
    from quakefit._submit import job_scripts

    print(job_scripts(file, out, choose_place(**where), submitting), end="")


@app.command()
@with_data_flags
def run(
    files: Annotated[
        list[Path], typer.Argument(metavar="JOB|FILE...", help="A job file; or files of data, for which one is made.")
    ],
    said: dict[str, list[str]],
    out: Out = None,
    workers: Workers = None,
    scheduler: Address = None,
    keys: Keys = None,
    cluster: Profile = None,
    allocation: Allocation = False,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
) -> None:
    """Run every step of a job, or fit or locate files of data. Run again, it resumes."""
    where, job = _where(workers, scheduler, keys, cluster, allocation), cast("JobLike", files[0])
    if len(files) > 1 or not is_job(files[0]) or (said and not files[0].exists()):
        if dry_run or allocation:
            raise InputError("--dry-run and --allocation need a job file. Write one with `quakefit init`.")
        from quakefit._draft.job import job_for

        job, out = job_for(files, as_options(said)), out or Path(f"{files[0].stem}.out")
        print("\n".join(f"Read {data.name} as {data.type}." for data in job.data), file=sys.stderr)
    elif said:
        raise InputError(
            f"{files[0]} is a job, which takes no flags for its data. Write {', '.join(said)} in the file."
        )
    if dry_run:
        return _print_scripts(files[0], out, where)
    finished = quakefit.run(job, out, overwrite=overwrite, **where)
    from quakefit._terminal import print_results

    print_results(finished)


@app.command()
@with_data_flags
def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of data.")],
    said: dict[str, list[str]],
    out: Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="By default job.toml.")] = None,
) -> None:
    """Write the job that `run` would make for files of data, with comments, for editing."""
    job = quakefit.init(files, out, **as_options(said))
    print(f"Wrote {job}. Run it with:\n  quakefit run {shlex.quote(str(job))}")


@app.command()
def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A study file, in TOML.")],
    out: Out = None,
    workers: Workers = None,
    scheduler: Address = None,
    keys: Keys = None,
    cluster: Profile = None,
    allocation: Allocation = False,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
) -> None:
    """Run one job over a grid or a list of variations. Run again, it resumes."""
    where = _where(workers, scheduler, keys, cluster, allocation)
    if dry_run:
        return _print_scripts(file, out, where)
    results = quakefit.study(file, out, overwrite=overwrite, **where)
    from quakefit._terminal import print_study

    print_study(results, Path(results.attrs["folder"]))
    raise typer.Exit(int((results["status"] == "failed").any()))


@app.command()
def submit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A job file or a study file.")],
    out: Out = None,
    workers: Workers = None,
    scheduler: Address = None,
    keys: Keys = None,
    cluster: Profile = None,
    allocation: Allocation = False,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
) -> None:
    """Start a run or a study that outlives the shell."""
    where = _where(workers, scheduler, keys, cluster, allocation)
    if dry_run:
        return _print_scripts(file, out, where, submitting=True)
    folder = quakefit.submit(file, out, overwrite=overwrite, **where)
    found, quoted = quakefit.status(folder), shlex.quote(str(folder))
    print(f"Submitted as SLURM job {found['job']}." if found["job"] else f"Started as process {found['pid']}.")
    print(f"  quakefit status {quoted}\n  quakefit cancel {quoted}")


@app.command()
def status(folder: Folder, as_json: AsJson = False) -> None:
    """Say how a run or a study is doing."""
    found = quakefit.status(folder)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        from quakefit._terminal import print_status

        print_status(found, folder)


@app.command()
def cancel(folder: Folder) -> None:
    """Stop a run or a study, and its workers. It can be resumed."""
    stopped = quakefit.cancel(folder)
    print("Stopped. Finished work is kept: run or submit it again to resume." if stopped else "It was not running.")


@app.command()
def serve(
    workers: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Local workers; by default one a core.")
    ] = None,
    cluster: Profile = None,
    host: Annotated[
        str | None,
        typer.Option("--host", metavar="HOST", help="Listen here; by default 127.0.0.1, or as the profile says."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free one.")] = 8786,
    dashboard_port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="Always on 127.0.0.1.")] = 8787,
    tls: Annotated[bool | None, typer.Option(help="By default on, except on loopback.", show_default=False)] = None,
    keys: Keys = None,
    logs: Annotated[Path, typer.Option(metavar="DIR", help="For the worker jobs' logs.")] = Path("quakefit-logs"),
) -> None:
    """Keep a Dask scheduler and workers running, for many runs to share."""
    from quakefit._cluster.serve import serve

    try:
        serve(workers, cluster, host, port, dashboard_port, tls, keys, logs)
    except KeyboardInterrupt:
        print("Stopped.")


@app.command()
def check(
    job: JobFile,
    as_json: AsJson = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="For figures of interferograms; by default JOB.check, here."),
    ] = None,
) -> None:
    """Say what a job reads, without fitting anything."""
    found = quakefit.check(job, out or (None if as_json else f"{job.stem}.check"))
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        from quakefit._terminal import print_check

        print_check(found)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *where: print(f"Warning: {message}", file=sys.stderr)
        yield


@app.command()
def forward(job: JobFile) -> None:
    """Print, as CSV, the data that fixed sources predict."""
    from quakefit._forward import write_csv

    with _plain_warnings():
        rows = quakefit.forward(job)
    write_csv(rows, sys.stdout)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Leave it out for the list.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder; by default NAME, here.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take real data from this folder, and download none.")
    ] = None,
) -> None:
    """List the examples, or write one out as a folder."""
    from quakefit._examples import EXAMPLES

    if name is None:
        print("\n".join(f"{key:<13}{entry.about}" for key, entry in EXAMPLES.items()))
    else:
        job = quakefit.example(name, out, data)
        print(*EXAMPLES[name].credits, sep="\n", end="\n" * bool(EXAMPLES[name].credits))
        print(f"Wrote {job.parent}. Run it with:\n  quakefit run {shlex.quote(str(job))}")


@app.command()
def show(folder: Folder, as_json: AsJson = False) -> None:
    """Print the results of a run or a study."""
    if (folder / "study.zarr").exists():
        import xarray

        from quakefit._study.results import as_records
        from quakefit._terminal import print_study

        results = xarray.open_dataset(folder / "study.zarr", engine="zarr", chunks=None)
        return print(json.dumps(as_records(results), indent=2)) if as_json else print_study(results, folder.absolute())
    opened = quakefit.open(folder)
    if as_json:
        print(json.dumps(opened.summary, indent=2))
    else:
        from quakefit._terminal import print_results

        print_results(opened)


@app.command()
def report(folder: Folder) -> None:
    """Draw a run's report again."""
    print(quakefit.open(folder).report())


@app.command()
def export(
    source: Annotated[Path, typer.Argument(metavar="DIR|JOB", help="A folder that `run` wrote, or a job file.")],
    form: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="F",
            help="fsp, inp (Coulomb), gmt, geojson, quakeml, corrections; csv, which adds the data; "
            "or pdf, svg, png for figures.",
        ),
    ] = "csv",
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="The folder; by default DIR/export, or JOB.export here."),
    ] = None,
) -> None:
    """Write the fault model, the located events, the data as they are inverted, or the figures, for other programs."""
    with _plain_warnings():
        print(*quakefit.export(source, out, format=form), sep="\n")


def _stop(number: int, frame: object) -> None:
    """Like Ctrl-C, but only once: a queue signals every process of a job, and a job's script passes it on."""
    signal.signal(number, lambda *details: None)
    raise KeyboardInterrupt


def main() -> None:
    """Exit with 0 when done, 2 on bad input and 1 on anything else."""
    gc.set_threshold(200_000)  # most of a short run is imports, whose objects are never garbage
    atexit.register(gc.freeze)  # nor need they be searched for it on the way out
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may lack the degree sign
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # nohup has its own idea
            signal.signal(number, _stop)
    try:
        app(prog_name="quakefit")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code != _INTERRUPTED:
            raise
        sys.exit("Interrupted. Finished work is kept: run the same command to resume.")
