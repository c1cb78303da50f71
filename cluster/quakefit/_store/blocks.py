"""Finished blocks, kept so that no work is done twice."""

import hashlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from quakefit_engine.runner import Block


class BlockStore:
    """A Zarr group for each block, so that no two share a chunk. Only the driver writes here.

    A block's done-mark is written after its data, and holds their hash: what a power cut has torn is computed again.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def load(self, stage: str, index: int, key: str) -> Block | None:
        """The block, if it is whole and was made for this `key`."""
        folder = self.path / stage / str(index)
        if not folder.exists():
            return None
        try:
            group = zarr.open_group(folder, mode="r", zarr_format=3, use_consolidated=False)
            mark: Any = group.attrs["done"]
            if mark["key"] != key:
                return None
            block = {name: np.asarray(array[...]) for name, array in group.arrays()}
        except (OSError, ValueError, KeyError, TypeError, RuntimeError):
            return None
        return block if _hash(block) == mark["sha256"] else None

    def save(self, stage: str, index: int, key: str, block: Block) -> None:
        folder = self.path / stage / str(index)
        for parent in (self.path, folder.parent):
            if not (parent / "zarr.json").exists():
                zarr.create_group(parent)
        shutil.rmtree(folder, ignore_errors=True)
        group = zarr.create_group(folder)
        for name, values in block.items():
            group.create_array(name, data=values, chunks=values.shape, config={"write_empty_chunks": True})
        group.attrs["done"] = {"key": key, "sha256": _hash(block)}


def _hash(block: Block) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(block.items()):
        digest.update(f"{name} {values.dtype} {values.shape}".encode() + values.tobytes())
    return digest.hexdigest()
