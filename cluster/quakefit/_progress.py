"""Tells the user how a run is going: bars on a terminal, and plain lines anywhere else and in the log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

_LINE_EVERY_S = 5.0


class Reporter:
    def __init__(self, log: Path, console: Console) -> None:
        self._log, self._console = log, console

    def log(self, message: str) -> None:
        with self._log.open("a", encoding="utf-8") as log:
            log.write(f"{datetime.now().astimezone().isoformat(timespec='seconds')} {message}\n")

    def say(self, message: str) -> None:
        self.log(message)
        self._console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextmanager
    def stage(self, name: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with each amount of work that is finished."""
        live = self._console.is_terminal or self._console.is_jupyter
        tell = self.log if live else self.say
        columns = (TextColumn(name), BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"))
        bars = Progress(*columns, console=self._console, disable=not live)
        bar = bars.add_task("", total=total, completed=done)
        started = told = time.monotonic()
        at_start = done

        def advance(amount: int) -> None:
            nonlocal done, told
            done, now = done + amount, time.monotonic()
            left = timedelta(seconds=round((now - started) / (done - at_start) * (total - done)))
            timing = f"{left} left" if done < total else f"done in {now - started:.1f} s"
            bars.update(bar, completed=done, description=timing)
            if done == total or now - told >= _LINE_EVERY_S:
                told = now
                tell(f"{name}: {done} of {total}, {timing}")

        tell(f"{name}: {done} of {total}")
        if live:
            with bars:
                yield advance
        else:
            yield advance
