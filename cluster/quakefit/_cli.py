"""The command line. Each command imports what it needs, so that help is instant."""

import gc
import io
import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import quakefit
from quakefit_engine.errors import InputError

app = typer.Typer(
    help="Find the source of an earthquake or of volcanic unrest from geodetic data, with its uncertainty.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_INTERRUPTED = 130  # what Typer makes of Ctrl-C

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, in TOML.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `run` wrote.")]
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


@app.command()
def run(
    job: JobFile,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The run folder; by default JOB.out, here.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local worker processes; by default one a core. 0 works without Dask."),
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the run that the folder holds.")] = False,
) -> None:
    """Run every step of a job. Run again, it resumes."""
    finished = quakefit.run(job, out, workers=workers, scheduler=scheduler, overwrite=overwrite)
    from quakefit._terminal import print_results

    print_results(finished)


@app.command()
def check(job: JobFile, as_json: AsJson = False) -> None:
    """Say what a job reads, without computing anything."""
    found = quakefit.check(job)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        from quakefit._terminal import print_check

        print_check(found)


@app.command()
def forward(job: JobFile) -> None:
    """Print, as CSV, the data that fixed sources predict."""
    from quakefit._forward import write_csv

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *where: print(f"Warning: {message}", file=sys.stderr)
        rows = quakefit.forward(job)
    write_csv(rows, sys.stdout)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Leave it out for the list.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder; by default NAME, here.")
    ] = None,
) -> None:
    """List the examples, or write one out as a folder."""
    from quakefit._examples import EXAMPLES

    if name is None:
        print("\n".join(f"{key:<12}{entry.about}" for key, entry in EXAMPLES.items()))
    else:
        job = quakefit.example(name, out)
        print(f"Wrote {job.parent}. Run it with:\n  quakefit run {shlex.quote(str(job))}")


@app.command()
def show(folder: Folder, as_json: AsJson = False) -> None:
    """Print a run's results."""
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


def main() -> None:
    """Exit with 0 when done, 2 on bad input and 1 on anything else."""
    gc.set_threshold(200_000)  # most of a short run is imports, whose objects are never garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may lack the degree sign
    try:
        app(prog_name="quakefit")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as stop:
        if stop.code != _INTERRUPTED:
            raise
        sys.exit("Interrupted. Finished work is kept: run the same command to resume.")
