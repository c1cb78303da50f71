"""Surface displacement of a point pressure source in a half-space (Mogi 1958)."""

import math

from quakefit_engine.arrays import Floats
from quakefit_engine.kernels.jit import lean


@lean
def mogi_displacement(
    east_km: Floats,
    north_km: Floats,
    centre_east_km: float,
    centre_north_km: float,
    depth_km: float,
    poisson: float,
    out: Floats,
) -> None:
    """Fill three rows of `out` with east, north and up, in metres for each cubic metre that the cavity gains.

    The source itself, if it lies in the surface, does not move.
    """
    strength = 1e-6 * (1.0 - poisson) / math.pi
    for i in range(east_km.size):
        east, north = east_km[i] - centre_east_km, north_km[i] - centre_north_km
        r2 = east * east + north * north + depth_km * depth_km + 1e-60
        scale = strength / (r2 * math.sqrt(r2))
        out[0, i], out[1, i], out[2, i] = scale * east, scale * north, scale * depth_km
