"""What a step is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from quakefit._store.datasets import labels
from quakefit._store.folder import node_name
from quakefit_engine.arrays import Floats
from quakefit_engine.geodetic.model import ModelSpace
from quakefit_engine.geodetic.problem import Problem
from quakefit_engine.runner import Runner


@dataclass(frozen=True)
class Outcome:
    results: xr.DataTree
    summary: dict[str, Any]
    warnings: list[str]


Step = Callable[[Problem, Any, Runner, Callable[[str], xr.DataTree]], Outcome]
"""Takes the problem, its own settings, a runner, and a function that reads an earlier step's results."""


def ensemble_dataset(space: ModelSpace, dimension: str, models: Floats, values: Mapping[str, Floats]) -> xr.Dataset:
    """A variable for each named value, beside `model`: the vectors as the search left them, within their bounds."""
    units = {name: space.quantities[name].unit.replace("°", "degrees").replace("³", "3") or "1" for name in values}
    variables: dict[str, Any] = {node_name(n): (dimension, column, {"units": units[n]}) for n, column in values.items()}
    variables["model"] = ((dimension, "parameter"), models)
    return xr.Dataset(variables, coords={"parameter": labels([parameter.name for parameter in space.parameters])})


def values_of(space: ModelSpace, model: Floats) -> dict[str, float]:
    """One model's parameters and derived values."""
    return {name: float(column[0]) for name, column in space.describe(model[None]).items() if np.isfinite(column[0])}
