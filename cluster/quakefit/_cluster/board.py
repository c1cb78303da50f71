"""Quakefit's page on the Dask dashboard. It lives in the scheduler, and drivers tell it how they are doing."""

import os
import socket
import time
from contextlib import suppress
from importlib.resources import files
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin
from tornado import web

TOPIC = "quakefit"
NOTICES = "quakefit-notices"

_SILENT_S = 30.0
_KEPT = 20  # runs that have ended


class Board(SchedulerPlugin):
    name = "quakefit"
    idempotent = True

    def __init__(self) -> None:
        self.runs: dict[str, dict[str, Any]] = {}
        self.workers: dict[str, str] = {}
        """The name at each address."""

    async def start(self, scheduler: Scheduler) -> None:
        self.workers = {address: str(worker.name) for address, worker in scheduler.workers.items()}
        routes = [(r"/quakefit(\.json)?", _Page, {"board": self})]
        scheduler.http_application.add_application(web.Application(routes))
        # Dask offers no way into its menu. If this one closes, the page is still at the address that is printed.
        for application in scheduler.http_application.applications:
            with suppress(AttributeError, LookupError):
                application._applications["/status"].application.handlers[0]._func.args[1]["pages"].append("quakefit")

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self.workers[worker] = str(scheduler.workers[worker].name)

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        self.workers.pop(worker, None)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == TOPIC:
            self.runs[msg["id"]] = msg | {"heard": time.monotonic()}
            for run in [run for run in self.listed() if run["state"] != "running"][_KEPT:]:
                del self.runs[run["id"]]

    def listed(self) -> list[dict[str, Any]]:
        """The newest first. Any thread may ask."""
        now = time.monotonic()
        return [
            run | {"state": "silent"} if run["state"] == "running" and now - run["heard"] > _SILENT_S else run
            for run in reversed(self.runs.copy().values())
        ]

    def wanted_workers(self) -> int:
        return sum(run["wanted_workers"] for run in self.listed() if run["state"] == "running")


class _Page(web.RequestHandler):
    def initialize(self, board: Board) -> None:
        self._board = board

    def get(self, as_json: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        if as_json:
            shown = ("id", "title", "folder", "state", "stages", "figures", "models_per_second")
            runs = [{key: run[key] for key in shown} for run in self._board.listed()]
            self.write({"workers": len(self._board.workers), "runs": runs})
        else:
            self.write(files("quakefit._cluster").joinpath("board.html").read_text(encoding="utf-8"))


def _whereabouts(dask_scheduler: Scheduler) -> tuple[str, str, int]:
    server: Any = dask_scheduler.http_server
    return socket.gethostname(), server.address, server.port


def open_board(client: Client, remote: bool) -> dict[str, str | None]:
    """Give the scheduler the page. Returns its address, and the command that reaches it from elsewhere, if needed."""
    client.register_plugin(Board())
    host, bound, port = client.run_on_scheduler(_whereabouts)
    if bound != "127.0.0.1":
        return {"dashboard": f"{client.dashboard_link.removesuffix('/status')}/quakefit", "tunnel": None}
    remote = remote or "SSH_CONNECTION" in os.environ or host != socket.gethostname()
    return {
        "dashboard": f"http://127.0.0.1:{port}/quakefit",
        "tunnel": f"ssh -N -L {port}:127.0.0.1:{port} {host}" if remote else None,
    }


def dashboard_lines(dashboard: dict[str, Any]) -> str:
    tunnel = f"\nFrom another machine, first run: {dashboard['tunnel']}" if dashboard["tunnel"] else ""
    return f"dashboard at {dashboard['dashboard']}{tunnel}"
