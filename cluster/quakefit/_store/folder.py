"""The files of a run folder. Whatever kills the driver, each is either whole or absent."""

import json
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import xarray as xr
import zarr
from filelock import FileLock, Timeout

from quakefit_engine.errors import InputError

FORMAT_VERSION = 1


def node_name(name: str) -> str:
    """A user's name as that of a Zarr group or array: the same, unless it holds what a path cannot."""
    safe = "".join(quote(letter, safe="") if letter in '/\\%:*?"<>|' else letter for letter in name)
    return f"%{ord(safe[0]):02X}{safe[1:]}" if safe.startswith((".", "__")) or safe == "zarr.json" else safe


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.results = path / "results.zarr"
        self.blocks = path / "blocks.zarr"
        self.summary = path / "summary.json"
        self.report = path / "report.html"
        self.job = path / "job.resolved.toml"
        self.log = path / "run.log"

    def products(self) -> list[Path]:
        """What exists of the files that a run writes. The store comes last, as it marks the folder as a run's."""
        own = [self.summary, self.report, self.job, *self.path.glob("job.covariance-*.npy"), self.blocks, self.results]
        return [path for path in own if path.exists()]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the folder's only writer. The system releases the lock when its holder dies."""
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another quakefit is working in {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write a run to {self.path} ({error.strerror}). Choose another folder.") from None
        try:
            yield
        finally:
            lock.release()

    def clear(self) -> None:
        """Remove an earlier run, and nothing else that the folder holds."""
        for path in self.products():
            self._discard(path)

    def attributes(self, group: str = "") -> dict[str, Any] | None:
        """Those of the store, or of a step; None if it is not there."""
        if not (self.results / group).exists():
            return None
        try:
            attributes = dict(zarr.open_group(self.results / group, mode="r", use_consolidated=False).attrs)
        except (OSError, ValueError) as error:
            raise self._damaged(error) from None
        if not group:
            version = attributes.get("format_version")
            if not isinstance(version, int):
                raise InputError(f"{self.results} was not written by Quakefit. Choose another folder.")
            if version > FORMAT_VERSION:
                raise InputError(f"{self.path} has format {version}, from a later Quakefit. Upgrade to open it.")
        return attributes

    def read(self, group: str = "") -> xr.DataTree:
        try:
            with xr.open_datatree(self.results / group, engine="zarr", consolidated=False, chunks=None) as tree:
                return tree.load()
        except (OSError, ValueError, RuntimeError) as error:
            raise self._damaged(error) from None

    def write(self, group: str, tree: xr.DataTree) -> None:
        """Put a whole group in place by renaming it."""
        staged = self.path / ".staged"
        shutil.rmtree(staged, ignore_errors=True)
        tree.to_zarr(staged, mode="w", consolidated=False, zarr_format=3)
        self._discard(self.results / group)
        staged.rename(self.results / group)
        self.update({})

    def update(self, attributes: dict[str, Any]) -> None:
        """Change the store's own attributes, and renew the index of its groups that xarray looks for."""
        zarr.open_group(self.results, mode="r+", use_consolidated=False).attrs.update(attributes)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.results)

    def write_file(self, path: Path, content: str | bytes) -> None:
        staged = self.path / f".{path.name}.staged"
        staged.write_bytes(content.encode() if isinstance(content, str) else content)
        staged.replace(path)

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.write_file(self.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def _discard(self, path: Path) -> None:
        if path.is_dir():
            shutil.rmtree(self.path / ".discarded", ignore_errors=True)
            shutil.rmtree(path.rename(self.path / ".discarded"))
        else:
            path.unlink(missing_ok=True)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"{self.results} is damaged ({error}). Run the job again with --overwrite, or in another folder."
        )
