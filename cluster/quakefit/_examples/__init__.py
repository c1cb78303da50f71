"""The bundled examples: a job file each, beside this, and synthetic data made when they are written out."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from pathlib import Path

from quakefit._examples import data
from quakefit_engine.errors import InputError, suggestion


@dataclass(frozen=True)
class Example:
    about: str
    make_files: Callable[[], dict[str, str]]


EXAMPLES = {
    "synthetic": Example(
        "a magnitude 7 fault from GNSS: test case 1 of Cervelli et al. (2001)",
        partial(data.earthquake, data.LARGE_FAULT),
    ),
    "two-planes": Example(
        "a magnitude 6 thrust that its conjugate fits nearly as well: their test case 2",
        partial(data.earthquake, data.SMALL_FAULT),
    ),
    "volcano": Example("an inflating chamber from GNSS and two InSAR tracks", data.volcano),
}


def example(name: str, out: str | os.PathLike[str] | None = None) -> Path:
    """Write an example to the folder `out` (by default its name), and return the path of its job file."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name}. {suggestion(name, EXAMPLES)}")
    folder = Path(name if out is None else out)
    contents = EXAMPLES[name].make_files() | {"job.toml": files(__name__).joinpath(f"{name}.toml").read_text("utf-8")}
    try:
        for file, text in contents.items():
            if (folder / file).exists() and (folder / file).read_bytes() != text.encode():
                raise InputError(f"{folder / file} exists, and is not the example's. Choose another folder with -o.")
        folder.mkdir(parents=True, exist_ok=True)
        for file, text in contents.items():
            (folder / file).write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}). Choose another folder with -o.") from None
    return folder / "job.toml"
