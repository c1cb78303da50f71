"""The search for a global event, beside the same passes in vectorised NumPy."""

from functools import partial

import numpy as np

from harness import begin, quickest, row
from quakefit_engine.kernels.travel_time import RADIUS_KM, Tables
from quakefit_engine.location.earth import global_model
from quakefit_engine.location.likelihood import Data, misfits_at, residuals_at
from quakefit_engine.location.search import FEWEST_KEPT, FIRST_KEPT, KEPT_SHARE, Grid, first_grid, refine, search
from quakefit_engine.location.sphere import axes_at, from_km, to_vectors

AROUND = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0


def first_arrivals(tables: Tables, count: int, order: float) -> Data:
    rng, centre = np.random.default_rng(0), to_vectors(35.2, 25.9)
    turns, km = rng.uniform(0, 2 * np.pi, count), rng.uniform(300, 10_000, count)
    stations = from_km(centre, km[:, None] * np.column_stack([np.sin(turns), np.cos(turns)])).T.copy()
    weights = rng.uniform(0.5, 2, count)
    data = Data(stations, np.zeros(count, int), np.zeros(count), weights, count, count, order, 3**order, 1.0)
    return data._replace(values=rng.normal(size=count) / weights - residuals_at(tables, data, np.append(centre, 60))[0])


def numpy_misfits(tables: Tables, data: Data, nodes: np.ndarray) -> np.ndarray:
    table, depths = tables.times[0], tables.depths_km
    columns = (table.shape[1] - 1) * np.sqrt(np.arccos(np.clip(nodes[:, :3] @ data.stations, -1, 1)) / np.pi)
    rows = np.minimum(np.interp(nodes[:, 3:], depths, np.arange(depths.size)), depths.size - 1.000001)
    i, j = rows.astype(int), np.minimum(columns.astype(int), table.shape[1] - 2)
    down, along = rows - i, (columns**2 - j**2) / (2 * j + 1)
    a, b, c, d = (table.take((i + di) * table.shape[1] + j + dj) for di in (0, 1) for dj in (0, 1))
    near, far = np.abs(a) + down * (np.abs(c) - np.abs(a)), np.abs(b) + down * (np.abs(d) - np.abs(b))
    residuals = data.values - near - along * (far - near)
    if data.order == 2:
        times = residuals @ data.weights**2 / (data.weights @ data.weights)
    else:
        order = residuals.argsort(axis=1)
        middle = (data.weights[order].cumsum(axis=1) >= data.weights.sum() / 2).argmax(axis=1)
        times = residuals[np.arange(len(nodes)), order[np.arange(len(nodes)), middle]]
    return np.abs(residuals - times[:, None]) ** data.order @ data.weights**data.order + data.penalty * (a < 0).sum(
        axis=1
    )


def numpy_search(tables: Tables, data: Data, grid: Grid) -> float:
    nodes, spacing, step, kept = grid.nodes, grid.spacing_km, grid.depth_step_km, FIRST_KEPT
    misfits = numpy_misfits(tables, data, nodes)
    while max(spacing, step) >= grid.resolution_km:
        best = nodes[np.argpartition(misfits, count := max(int(kept), FEWEST_KEPT))[:count]]
        spacing, step, kept = spacing / 3, step / 3, kept * KEPT_SHARE
        places = best[:, None, :3] + AROUND[:, :2] * spacing / RADIUS_KM @ axes_at(best)
        places /= np.linalg.norm(places, axis=-1, keepdims=True)
        nodes = np.column_stack([places.reshape(-1, 3), (best[:, 3:] + AROUND[:, 2] * step).ravel()])
        nodes = nodes[(nodes[:, 3] >= 0) & (nodes[:, 3] <= 700)]
        misfits = numpy_misfits(tables, data, nodes)
    return misfits.min()


def passes(tables: Tables, data: Data, grid: Grid) -> np.ndarray:
    return refine(tables, data, grid, misfits_at(tables, data, grid.nodes))


def main() -> None:
    begin("One global event on one core: the passes of the search, and in brackets with the descents that follow")
    tables, grid = global_model("ak135", ["P"]).tables, first_grid(np.array([0.0, 0, 1]), np.inf, (0, 700), 1000, 0.3)
    for order, count in ((1.0, 5), (1.0, 50), (1.0, 500), (2.0, 5), (2.0, 50), (2.0, 500)):
        given = (tables, first_arrivals(tables, count, order), grid)
        ours, whole, theirs = quickest(*(partial(f, *given) for f in (passes, search, numpy_search)))
        misfits = f"misfits {misfits_at(*given[:2], passes(*given)[:1]).item():.2f} and {numpy_search(*given):.2f}"
        remark = f"NumPy takes {theirs / ours:.1f} ({theirs / whole:.1f}) times as long; {misfits}"
        row(f"p = {order:g}, {count} picks", f"{ours * 1e3:.1f} ({whole * 1e3:.1f}) ms", remark)


if __name__ == "__main__":
    main()
