"""Computes blocks on Dask workers."""

import logging
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import dask.config
from distributed import Client, Future, LocalCluster
from distributed.system import MEMORY_LIMIT

from quakefit._progress import Reporter
from quakefit._runners.stored import Finished
from quakefit._runners.worker import compute_block, pack, unpack
from quakefit_engine.errors import InputError
from quakefit_engine.runner import Task

_IN_FLIGHT_PER_THREAD = 3
_LOOK_AROUND_S = 2.0


class OnDask:
    """Connects when there is first something to compute, and lets go when `cleanup` closes."""

    def __init__(
        self, connect: Callable[[], AbstractContextManager[Client]], cleanup: ExitStack, reporter: Reporter
    ) -> None:
        self._connect, self._cleanup, self._reporter = connect, cleanup, reporter
        self._client: Client | None = None

    def start(self) -> None:
        if self._client is None:
            self._client = client = self._cleanup.enter_context(self._connect())
            workers = len(client.nthreads())
            found = f"{workers} worker{'s' * (workers != 1)}" if workers else "no workers yet, so waiting for some"
            self._reporter.say(f"Dask: {found}; dashboard at {client.dashboard_link}")

    def compute(self, stage: str, task: Task, shared: Any, items: Mapping[int, Any], seed: int) -> Finished:
        client = self._client
        assert client is not None
        token = uuid.uuid4().hex  # other runs may share the scheduler
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, can be made again after every worker that held it has died.
            common = client.submit(unpack, pack(shared), key=f"{stage}-shared-{token}")
        waiting, flying, finished = iter(items.items()), dict[Future, int](), SimpleQueue[Future]()
        room, looked = 0, float("-inf")
        try:
            while True:
                if time.monotonic() - looked > _LOOK_AROUND_S:  # workers come and go
                    room, looked = _IN_FLIGHT_PER_THREAD * max(1, sum(client.nthreads().values())), time.monotonic()
                for index, item in islice(waiting, max(0, room - len(flying))):
                    arguments = (task, common, item, seed, stage, index)
                    future = client.submit(compute_block, *arguments, key=(f"{stage}-{token}", index))
                    flying[future] = index
                    future.add_done_callback(finished.put)
                if not flying:
                    return
                try:
                    future = finished.get(timeout=_LOOK_AROUND_S)
                except Empty:
                    continue
                yield flying[future], future.result()
                del flying[future]
                future.release()
        finally:
            for future in (*flying, common):
                future.release()


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Single-threaded worker processes that listen on loopback alone: whoever reaches a scheduler can run code."""
    with ExitStack() as stack:
        stack.enter_context(_script_not_rerun())
        # Its sampling profiler competes with the tasks for the interpreter, and sees nothing of compiled code.
        stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=MEMORY_LIMIT,
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        yield client


def existing_scheduler(address: str) -> Client:
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Check the address, or leave it out to work on this machine."
        ) from None


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A half-started cluster cannot be closed. Workers inherit this for good, so only the driver stops them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    theirs = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, theirs or signal.SIG_DFL)


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """Spare users the `__main__` guard: a spawned process runs its parent's script, unless that has this name."""
    script = sys.modules["__main__"]
    theirs, script.__spec__ = getattr(script, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = theirs
