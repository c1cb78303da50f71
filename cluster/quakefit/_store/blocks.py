"""Finished blocks, kept so that no work is done twice."""

import hashlib
import io
from pathlib import Path

import numpy as np

from quakefit_engine.runner import Block

_MARK_BYTES = 32


class BlockStore:
    """A file for each block: its arrays, then a done-mark that hashes them with the key they were made for.

    Whatever is torn, damaged or another job's fails the mark, and is computed again. A Zarr group for each block would
    take a dozen files and tens of times as long, which bounds the number of workers that one driver can feed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def has(self, stage: str, name: int | str, key: str) -> bool:
        return self._content(stage, name, key) is not None

    def load(self, stage: str, name: int | str, key: str) -> Block | None:
        content = self._content(stage, name, key)
        if content is None:
            return None
        stream = io.BytesIO(content)
        return {title: np.load(stream) for title in np.load(stream).tolist()}

    def save(self, stage: str, name: int | str, key: str, block: Block) -> None:
        stream = io.BytesIO()
        for values in (np.array(list(block)), *block.values()):
            np.save(stream, values, allow_pickle=False)
        stream.write(_mark(key, stream.getvalue()))
        (self.path / stage).mkdir(parents=True, exist_ok=True)
        (self.path / stage / str(name)).write_bytes(stream.getbuffer())

    def _content(self, stage: str, name: int | str, key: str) -> bytes | None:
        try:
            content = (self.path / stage / str(name)).read_bytes()
        except FileNotFoundError:
            return None
        return content if content[-_MARK_BYTES:] == _mark(key, memoryview(content)[:-_MARK_BYTES]) else None


def _mark(key: str, content: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()
