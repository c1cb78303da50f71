"""The results in a run folder."""

import json
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import quote

import xarray as xr
import zarr

from quakefit._store.files import Folder
from quakefit_engine.errors import InputError

FORMAT_VERSION = 1


def node_name(name: str) -> str:
    """A user's name as that of a Zarr group or array: the same, unless it holds what a path cannot."""
    safe = "".join(quote(letter, safe="") if letter in '/\\%:*?"<>|' else letter for letter in name)
    return f"%{ord(safe[0]):02X}{safe[1:]}" if safe.startswith((".", "__")) or safe == "zarr.json" else safe


class RunFolder(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.results = path / "results.zarr"
        self.summary = path / "summary.json"
        self.report = path / "report.html"
        self.job = path / "job.resolved.toml"

    def products(self) -> list[Path]:
        own = [self.summary, self.report, self.job, *self.path.glob("job.covariance-*.npy"), self.blocks, self.results]
        return [path for path in own if path.exists()]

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
            return xr.open_datatree(self.results / group, engine="zarr", consolidated=False, chunks=None, cache=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise self._damaged(error) from None

    def commit(self, group: str, attributes: dict[str, Any]) -> None:
        """Put the staged group in place, with these attributes too."""
        zarr.open_group(self.staged, mode="r+", use_consolidated=False).attrs.update(attributes)
        self.replace(self.results / group)
        self.update({})

    def update(self, attributes: dict[str, Any]) -> None:
        """Change the store's own attributes, and renew the index of its groups that xarray looks for."""
        zarr.open_group(self.results, mode="r+", use_consolidated=False).attrs.update(attributes)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.results)

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.write_file(self.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"{self.results} is damaged ({error}). Run the job again with --overwrite, or in another folder."
        )
