"""A point pressure source: a small magma chamber."""

import numpy as np

from quakefit_engine.arrays import Floats
from quakefit_engine.geodetic.sources.base import Quantity, SourceType, Values
from quakefit_engine.kernels.jit import lean
from quakefit_engine.kernels.mogi import mogi_displacement


@lean
def respond(east: Floats, north: Floats, place: tuple[float, ...], shape: Floats, poisson: float, out: Floats) -> None:
    mogi_displacement(east, north, place[0], place[1], shape[0], poisson, out)


def _outline(values: Values) -> Floats:
    return np.stack([values["east_km"], values["north_km"]], axis=-1)[:, None]


MOGI = SourceType(
    name="mogi",
    shape=(Quantity("depth_km", "depth", "km", minimum=0, marks_mode=True),),
    strengths=(Quantity("volume_m3", "volume change", "m³", plausible=1e11),),
    outline=_outline,
)
