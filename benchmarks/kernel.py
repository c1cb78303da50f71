"""The rectangle kernel at 256 points, beside dislocs, pyrocko and a textbook loop."""

import timeit
from collections.abc import Callable

import numpy as np

from harness import PEERS, ask_peer, begin, row
from quakefit_engine.kernels.rectangle import rectangle_displacement
from textbook import textbook_field

POINTS, FAULTS = 256, 100


def nanoseconds(every_fault: Callable[[], object]) -> float:
    return min(timeit.repeat(every_fault, number=1, repeat=200)) / FAULTS / POINTS * 1e9


def main() -> None:
    begin(f"Rectangle kernel: {FAULTS} random faults at {POINTS} points, called from Python")
    rng = np.random.default_rng(0)
    east, north = rng.uniform(-50, 50, (2, POINTS))
    models = rng.uniform([-10, -10, 0.1, 2, 2, 0, 5, -2, -2], [10, 10, 10, 60, 25, 360, 89, 2, 2], (FAULTS, 9))
    out, shapes = np.empty((FAULTS, 9, POINTS)), models[:, :7].tolist()
    calls = [(east, north, *shape, 0.25, into) for shape, into in zip(shapes, out, strict=True)]
    ours = nanoseconds(lambda: [rectangle_displacement(*call) for call in calls])
    field = np.einsum("fs,fscp->fpc", models[:, 7:], out.reshape(FAULTS, 3, 3, POINTS)[:, :2])
    row("Quakefit (three slip components at once)", f"{ours:.1f} ns")

    def compare(name: str, theirs: float, their_field: np.ndarray) -> None:
        differs = np.abs(their_field - field).max()
        assert differs < 1e-6, f"{name} computed something else"
        row(name, f"{theirs:.0f} ns", f"{theirs / ours:.1f} times as long; agrees to {differs:.0e} m")

    loops = [(east, north, model, into) for model, into in zip(models, out, strict=True)]
    compare("textbook Numba loop", nanoseconds(lambda: [textbook_field(*call) for call in loops]), out[:, :3].mT)
    for peer in PEERS:
        found = ask_peer(peer, "kernel", places_km=np.column_stack([east, north]), models=models)
        compare(peer, found["seconds"] / POINTS * 1e9, found["field"])


if __name__ == "__main__":
    main()
