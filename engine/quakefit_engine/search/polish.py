"""Bounded Levenberg-Marquardt descent to the nearest minimum.

Strengths are solved anew at every trial (variable projection), which straightens the valley between a
fault's size and its slip.
"""

from typing import NamedTuple

import numpy as np

from quakefit_engine.arrays import Floats, Ints
from quakefit_engine.geodetic.misfit import (
    END_COLUMN,
    FIRST_COLUMN,
    FIRST_PARAMETER,
    Layout,
    Misfit,
    add_scaled,
    copy_into,
    dot,
    fill_all_columns,
    fill_columns,
    new_field,
    unknown,
    whiten,
    within_turn,
)
from quakefit_engine.kernels.jit import compiled, inlined, lean
from quakefit_engine.search.limits import STIFFNESS, add_springs, keep_limits
from quakefit_engine.search.linear import (
    HIGH,
    LOW,
    SOLUTION,
    Quadratic,
    fill_normal_equations,
    minimise,
    new_quadratic,
    solve_strengths,
)

_MOST_STEPS = 400
_HOPE = 5.0  # times the gain that the next step promises is the most that a descent is expected to gain in all
_DIFFERENCE = 3e-7  # of a parameter's range


class Bench(NamedTuple):
    """Working space for one model at a time."""

    field: Floats
    raw: Floats
    """The columns before whitening."""
    nudged: Floats
    rows: Floats
    """The whitened Jacobian: a row for each searched parameter, then the columns."""
    residual: Floats
    strengths: Quadratic
    held: Quadratic
    springs: Floats
    evaluations: Ints
    """One number: how many models have been tried here."""


@compiled
def new_bench(misfit: Misfit) -> Bench:
    n_data, n_columns = misfit.whitener.scale.size, misfit.layout.column_parameter.size
    raw, nudged = np.empty((n_columns, n_data)), np.empty((n_columns, n_data))
    rows = np.empty((len(misfit.layout.searched) + n_columns, n_data))
    evaluations = np.empty(1, dtype=np.int64)
    evaluations[0] = 0
    field, springs = new_field(misfit.network), np.empty((len(misfit.layout.limits.entries), 2))
    free, held = new_quadratic(n_columns), new_quadratic(n_columns)
    return Bench(field, raw, nudged, rows, np.empty(n_data), free, held, springs, evaluations)


@inlined
def best_strengths(layout: Layout, columns: Floats, target: Floats, model: Floats, bench: Bench) -> tuple[float, float]:
    """Set them. Returns the misfit that they remove, and that which broken limits add."""
    removed = solve_strengths(layout, columns, target, bench.strengths, model)
    if not len(bench.springs):
        return removed, 0.0
    return keep_limits(
        layout.limits, bench.strengths, bench.held, bench.springs, STIFFNESS * dot(target, target), model
    )


@lean
def evaluate(misfit: Misfit, target: Floats, model: Floats, bench: Bench) -> float:
    """Give the model its best strengths, and return its misfit."""
    layout = misfit.layout
    columns = bench.rows[len(layout.searched) :]
    bench.evaluations[0] += 1
    fill_all_columns(misfit.network, layout, model, bench.field, bench.raw)
    for c in range(len(columns)):
        copy_into(columns[c], bench.raw[c])
    whiten(misfit.whitener, columns)
    _, added = best_strengths(layout, columns, target, model, bench)
    copy_into(bench.residual, target)
    for c in range(len(columns)):
        add_scaled(bench.residual, -model[layout.column_parameter[c]], columns[c])
    return dot(bench.residual, bench.residual) + added


@lean
def differentiate(misfit: Misfit, model: Floats, bench: Bench) -> None:
    """Complete the Jacobian in `bench.rows`, for the model that was evaluated last."""
    layout = misfit.layout
    bench.evaluations[0] += len(layout.searched)
    for k in range(len(layout.searched)):
        parameter, source = layout.searched[k, 0], layout.searched[k, 1]
        value, row = model[parameter], bench.rows[k]
        step = max(_DIFFERENCE * (layout.high[parameter] - layout.low[parameter]), 1e-10 * (1.0 + abs(value)))
        model[parameter] = value + step if value + step <= layout.high[parameter] else value - step
        step = model[parameter] - value
        fill_columns(misfit.network, layout, source, model, bench.field, bench.nudged)
        model[parameter] = value
        for i in range(row.size):
            row[i] = 0.0
        first = layout.sources[source, FIRST_COLUMN]
        for c in range(first, layout.sources[source, END_COLUMN]):
            factor, nudged, raw = model[layout.column_parameter[c]] / step, bench.nudged[c - first], bench.raw[c]
            for i in range(row.size):
                row[i] += factor * (nudged[i] - raw[i])
    if len(layout.searched):
        whiten(misfit.whitener, bench.rows[: len(layout.searched)])


@compiled
def _descend(misfit: Misfit, target: Floats, model: Floats, tolerance: float, rival: float, bench: Bench) -> float:
    layout = misfit.layout
    n_searched, size = len(layout.searched), len(bench.rows)
    step, trial = new_quadratic(size), np.empty(model.size)
    curvature, metric = np.empty(size), np.zeros(size)
    # Noise-free data are fitted to rounding, not to a fraction of nothing.
    signal = dot(target, target)
    floor = 1e-20 * signal
    current = evaluate(misfit, target, model, bench)
    damping, growth, moved = 1e-4, 2.0, True
    for _ in range(_MOST_STEPS if n_searched else 0):
        if moved:
            differentiate(misfit, model, bench)
            fill_normal_equations(step, bench.rows, bench.residual)
            for k in range(size):
                p = unknown(layout, k)
                endless = layout.circular[p] and layout.high[p] - layout.low[p] >= 360.0
                step.vectors[LOW, k] = -180.0 if endless else layout.low[p] - model[p]
                step.vectors[HIGH, k] = 180.0 if endless else layout.high[p] - model[p]
                metric[k] = max(metric[k], step.gram[k, k])
            add_springs(layout, bench.springs, STIFFNESS * signal, model, step)
            for k in range(size):
                curvature[k] = step.gram[k, k]
        for k in range(n_searched):
            step.gram[k, k] = curvature[k] + damping * metric[k]
        promised = minimise(step)
        if not promised > tolerance * current + floor or (moved and current - _HOPE * promised > rival):
            break
        copy_into(trial, model)
        for k in range(n_searched):
            p, change = layout.searched[k, 0], step.vectors[SOLUTION, k]
            value = model[p] + change
            if layout.circular[p] and layout.high[p] - layout.low[p] >= 360.0:
                trial[p] = within_turn(layout, p, value)
            elif change <= step.vectors[LOW, k] or change >= step.vectors[HIGH, k]:
                trial[p] = layout.low[p] if change <= step.vectors[LOW, k] else layout.high[p]  # exactly
            else:
                trial[p] = min(max(value, layout.low[p]), layout.high[p])
            promised += damping * metric[k] * change * change
        reached = evaluate(misfit, target, trial, bench)
        moved = reached < current
        if moved:  # Nielsen's update of the damping
            damping *= max(0.2, 1.0 - (2.0 * (current - reached) / promised - 1.0) ** 3)
            current, growth = reached, 2.0
            copy_into(model, trial)
        else:
            damping *= 2.0 * growth
            growth *= 2.0
    return current


@lean
def _cross_bound(layout: Layout, source: int, model: Floats, twin: Floats) -> bool:
    """Describe one source from its other side, if that is allowed and a bound on this side has stopped it."""
    end = layout.sources[source + 1, FIRST_PARAMETER] if source + 1 < len(layout.sources) else model.size
    copy_into(twin, model)
    stopped = False
    for p in range(layout.sources[source, FIRST_PARAMETER], end):
        low, high, scale, shift = layout.low[p], layout.high[p], layout.twin[p, 0], layout.twin[p, 1]
        twin[p] = within_turn(layout, p, scale * model[p] + shift)
        if not low <= twin[p] <= high:
            return False
        stopped |= (scale != 1.0 or shift != 0.0) and low < high and (model[p] == low or model[p] == high)
    return stopped


@compiled
def polish(misfit: Misfit, target: Floats, model: Floats, tolerance: float, rival: float, bench: Bench) -> float:
    """Move the model to its minimum, and return the misfit.

    It stops when a step would gain less than `tolerance` of the misfit, or when it has no hope of reaching `rival`.
    A fault that reaches a bound of 90 degrees on dip carries on through the vertical, if its strike may reverse.
    """
    best = _descend(misfit, target, model, tolerance, rival, bench)
    twin = np.empty(model.size)
    for source in range(len(misfit.layout.sources)):
        if _cross_bound(misfit.layout, source, model, twin):
            reached = _descend(misfit, target, twin, tolerance, rival, bench)
            if reached < best:
                best = reached
                copy_into(model, twin)
    return best


@compiled
def polish_each(
    misfit: Misfit, targets: Floats, models: Floats, tolerance: float, rivals: Floats, bench: Bench
) -> Floats:
    """`polish` for each row. On a small network, a call from Python costs as much as a step of the descent."""
    reached = np.empty(len(models))
    for k in range(len(models)):
        reached[k] = polish(misfit, targets[k], models[k], tolerance, rivals[k], bench)
    return reached
