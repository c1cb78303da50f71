"""How everything is compiled, and where the machine code is kept."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

F = TypeVar("F", bound=Callable[..., Any])


def _source_key() -> str:
    """A hash of all files with compiled code: Numba's own check misses a changed callee in another file."""
    engine = Path(__file__).resolve().parent.parent
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(f"{engine} {numba.__version__} {processor}".encode())
    for path in sorted(engine.rglob("*.py")):
        source = path.read_bytes()
        if b"kernels.jit import" in source:
            # Numba discards its cache when a file's time changes, so the key must change with it.
            digest.update(source + str(path.stat().st_mtime_ns).encode())
    return digest.hexdigest()[:16]


def cache_folder() -> Path:
    """The folder of compiled code; a private temporary one if the usual one cannot be written."""
    return _cache()[0]


def how_often(wait: str) -> str:
    """What a user who waits for the cache to fill should know."""
    if _cache()[1]:
        return f"This happens once, and takes {wait}."
    return f"This takes {wait} in every run, as the cache cannot be written: set QUAKEFIT_CACHE_DIR to one that can."


@cache
def _cache() -> tuple[Path, bool]:
    """The folder, and whether it outlasts this process."""
    try:
        base = os.environ.get("QUAKEFIT_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "quakefit"
        )
        folder = Path(base) / f"kernels-{_source_key()}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        base = tempfile.mkdtemp(prefix="quakefit-")
        atexit.register(shutil.rmtree, base, ignore_errors=True)
        os.environ["QUAKEFIT_CACHE_DIR"] = base  # local workers inherit it, and so compile nothing
        folder = Path(base) / f"kernels-{_source_key()}"
        folder.mkdir()
        return folder, False
    return folder, True


def _compiler(**options: Any) -> Callable[[F], F]:
    # Only named fast-math flags: the blanket one deletes NaN checks. NumPy's error model leaves
    # divisions unchecked, without which no loop vectorises. Holding the GIL would stop a worker's heartbeat.
    options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True} | options

    def decorate(function: F) -> F:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            return cast(F, numba.njit(cache=True, **options)(function))
        finally:
            numba.config.CACHE_DIR = theirs

    return decorate


compiled = _compiler(_nrt=True, forceinline=False)
"""A function that may allocate."""

lean = _compiler(_nrt=False, forceinline=False)
"""A function that allocates nothing. It counts no references, which would dominate on a small network."""

inlined = _compiler(_nrt=False, forceinline=True, no_cpython_wrapper=True)
"""A piece of a loop body: a call would stop the loop from vectorising. Never call one from Python."""

reduction = _compiler(_nrt=False, forceinline=True, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})
"""A sum whose terms may be reordered, so that it vectorises. The order is fixed for one kind of processor."""
