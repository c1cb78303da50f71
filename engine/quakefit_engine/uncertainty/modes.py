"""Splits an ensemble into its modes, such as a fault plane and its conjugate."""

from dataclasses import dataclass

import numpy as np

from quakefit_engine.arrays import Floats, Ints
from quakefit_engine.geodetic.model import ModelSpace
from quakefit_engine.geodetic.symmetry import align

_VALLEY = 10.0  # how many times sparser than the peaks on both sides
_WINDOW = 0.01  # of the ensemble: the span over which density is measured, and so the smallest mode
_LEAST_WINDOW = 12
_MOST_MODES = 6


@dataclass(frozen=True)
class Mode:
    members: Ints
    model: Floats
    """The best fit for its own mode; for another, the most central member."""
    values: dict[str, Floats]
    """The members' parameters and derived values, aligned with `model`."""

    def intervals(self, level: float) -> dict[str, tuple[float, float]]:
        """Percentile intervals."""
        tails = [(1 - level) / 2, (1 + level) / 2]
        bounds = {name: np.nanquantile(values, tails) for name, values in self.values.items()}
        return {name: (float(low), float(high)) for name, (low, high) in bounds.items()}


def find_modes(space: ModelSpace, models: Floats, best: Floats) -> list[Mode]:
    """The mode that holds the best fit, then the others by size.

    Modes are peeled off one at a time, each seen from its own side: seen from the best fit, a plane at right
    angles to it would fall in two.
    """
    marks = space.free & np.array([parameter.quantity.marks_mode for parameter in space.parameters])
    window = max(_LEAST_WINDOW, round(_WINDOW * len(models)))
    left, modes = np.arange(len(models)), list[Mode]()
    while left.size:
        model = _central(space, models[left], models[left[0]]) if modes else best
        inside = np.arange(left.size)
        if len(modes) + 1 < _MOST_MODES:
            inside = _around(align(space, models[left], model)[:, marks], model[marks], window)
        members = left[inside]
        model = _central(space, models[members], model) if modes else best
        modes.append(Mode(members, model, space.describe(align(space, models[members], model), about=model)))
        left = np.delete(left, inside)
    return [modes[0], *sorted(modes[1:], key=lambda mode: -mode.members.size)]


def _central(space: ModelSpace, models: Floats, onto: Floats) -> Floats:
    aligned = align(space, models, onto)
    apart = np.abs(aligned - np.median(aligned, axis=0))[:, space.free]
    return models[(apart / (apart.mean(axis=0) + 1e-300)).sum(axis=1).argmin()]


def _around(points: Floats, centre: Floats, window: int) -> Ints:
    """The points that no valley of density, along any axis, separates from the centre."""
    inside = np.arange(len(points))
    while True:
        valleys = [(*_deepest_valley(points[inside, axis], window), axis) for axis in range(points.shape[1])]
        depth, cut, axis = max(valleys, default=(0.0, 0.0, 0))
        if depth < _VALLEY:
            return inside
        inside = inside[(points[inside, axis] < cut) == (centre[axis] < cut)]


def _deepest_valley(values: Floats, window: int) -> tuple[float, float]:
    """Its depth and place. Repeats count once, so that a pile of models on a bound is not taken for a peak."""
    values = np.unique(values.round(7))
    if values.size < 2 * window + 2:
        return 0.0, 0.0
    spans = values[window:] - values[:-window]
    # For the gap after each value: the tightest window wholly on each side, and the one across it.
    gaps = np.arange(window, values.size - window - 1)
    below = np.minimum.accumulate(spans)[gaps - window]
    above = np.minimum.accumulate(spans[::-1])[::-1][gaps + 1]
    depths = spans[gaps - window // 2] / np.maximum(below, above)
    near = gaps[np.abs(gaps - gaps[depths.argmax()]) <= window // 2]
    widest = near[(values[near + 1] - values[near]).argmax()]
    return float(depths.max()), float(values[widest] + values[widest + 1]) / 2
