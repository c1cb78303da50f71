"""A batch queue's own commands."""

import getpass
import os
import re
import shlex
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from quakefit_engine.errors import InputError

END_MARK = "Quakefit: this job has ended"

# A job that inherits its parent's other SLURM_ variables can find them at odds with its own requests.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


class QueueError(Exception):
    """A command failed. The message is its own."""


def call(command: Sequence[str], text: str = "", folder: Path | None = None) -> str:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SLURM_") or k in _SITE_VARIABLES}
    environment.pop("QUAKEFIT_BATCH_JOB", None)
    try:
        # A session of its own, or Ctrl-C could end an sbatch whose job is already in the queue.
        done = subprocess.run(
            command,
            input=text.encode(errors="surrogateescape"),
            cwd=folder,
            env=environment,
            capture_output=True,
            timeout=120,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise QueueError(f"there is no {command[0]} on this machine") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QueueError(str(error)) from None
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace")
        raise QueueError("; ".join(said.strip().splitlines()) or f"{command[0]} failed")
    return done.stdout.decode(errors="replace")


def slurm_jobs(name: str | None = None, *options: str) -> dict[str, tuple[str, str]]:
    """The state and reason of each of this user's jobs that has not ended, or of those that the options choose."""
    chosen = [f"--user={getpass.getuser()}", *[f"--name={name}"] * bool(name), *options]
    rows = [line.split("|", 2) for line in call(["squeue", "--noheader", "--format=%A|%T|%r", *chosen]).splitlines()]
    return {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}


@dataclass(frozen=True)
class Queue:
    """Jobs under one name, which no other job has."""

    kind: str
    name: str
    submit_command: str
    cancel_command: str
    id_pattern: str

    def submit(self, script: str, logs: Path, role: str) -> str:
        """Every kind reads a script from its input, and logs where it was called. So no directive holds a path."""
        logs.mkdir(exist_ok=True)
        naming = []
        if self.kind == "slurm":  # these overrule any directive
            if "\\" in str(logs):
                raise InputError(f"SLURM cannot write logs to {logs}, which has a backslash. Choose another folder.")
            naming = [f"--job-name={self.name}", f"--output={str(logs).replace('%', '%%')}/{role}-%j.log"]
        said = call([*shlex.split(self.submit_command), *naming], script, logs)
        if found := re.search(self.id_pattern, said):
            return found["job_id"]
        raise QueueError(f"{self.submit_command} gave no job number, but said: {said.strip()}")

    def cancel(self, numbers: Collection[str]) -> None:
        if numbers:
            call([*shlex.split(self.cancel_command), *numbers])

    def cancel_all(self, numbers: Collection[str]) -> None:
        """SLURM goes by the name, and so also finds a job whose number was never noted."""
        if self.kind == "slurm":
            call([self.cancel_command, f"--user={getpass.getuser()}", f"--name={self.name}"])
        else:
            self.cancel(numbers)

    def was_cancelled(self, number: str, log: str) -> bool:
        """A job that was still waiting has left no log to say so."""
        return "CANCELLED" in log or (self.kind == "slurm" and number in slurm_jobs(self.name, "--states=CANCELLED"))

    def states(self, numbers: Collection[str], logs: Path) -> dict[str, tuple[str, str]]:
        """The state and reason of the jobs that have not ended. Only SLURM is asked; for others the logs tell."""
        if self.kind == "slurm":
            return slurm_jobs(self.name)
        return {number: ("PENDING", "") for number in numbers if END_MARK not in log_of(number, logs)}


def log_of(number: str, logs: Path) -> str:
    """The end of what a job wrote."""
    ends = []
    for path in sorted(logs.glob(f"*{number}*")):
        if re.search(rf"(^|-|\.[oe]){number}(\.|$)", path.name):
            with path.open("rb") as log:
                log.seek(max(0, path.stat().st_size - 4000))
                ends.append(log.read().decode(errors="replace"))
    return "".join(ends)


def last_lines(log: str, count: int = 8) -> str:
    return "".join(
        f"\n    {line}" for line in [line for line in log.splitlines() if line.strip() not in ("", END_MARK)][-count:]
    )
