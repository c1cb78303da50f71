"""The oblique stereographic projection of the WGS84 ellipsoid, for use inside search loops.

It is conformal, so one angle turns both vectors and strikes. The plain functions take arrays.
"""

from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable

from quakefit_engine.arrays import Floats
from quakefit_engine.kernels.jit import lean

_RADIUS_KM = 6378.137
_ECCENTRICITY = 0.0818191908426215

Centre = tuple[float, float, float, float]
"""Longitude, the sine and cosine of conformal latitude, and the diameter of the conformal sphere in km."""


@register_jitable(_nrt=False, error_model="numpy")
def _conformal(lat: Floats) -> tuple[Floats, Floats, Floats]:
    """Sine and cosine of conformal latitude, and the ratio of that cosine to the latitude's own."""
    sine = np.sin(np.radians(lat))
    u = (_ECCENTRICITY * sine) ** 2
    shift = _ECCENTRICITY**2 * sine * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u / 11)))))  # e atanh
    v = shift * shift
    sinh, cosh = shift * (1 + v * (1 / 6 + v / 120)), 1 + v * (1 / 2 + v / 24)
    ratio = 1.0 / (cosh - sine * sinh)
    return (sine * cosh - sinh) * ratio, np.cos(np.radians(lat)) * ratio, ratio


def centre_at(lon: float, lat: float) -> Centre:
    """The constants of the projection that is true to scale at this place."""
    sine, cosine, ratio = (float(part) for part in _conformal(np.asarray(lat)))
    prime_vertical = _RADIUS_KM / np.sqrt(1 - (_ECCENTRICITY * np.sin(np.radians(lat))) ** 2)
    return float(lon), sine, cosine, float(2 * prime_vertical / ratio)


def project(centre: Centre, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Kilometres east and north of the centre."""
    lon0, sin0, cos0, diameter = centre
    sine, cosine, _ = _conformal(lat)
    apart = np.radians(lon - lon0)
    towards = cosine * np.cos(apart)
    scale = diameter / (1.0 + sin0 * sine + cos0 * towards)
    return scale * cosine * np.sin(apart), scale * (cos0 * sine - sin0 * towards)


def north_bearing(centre: Centre, east_km: Floats, north_km: Floats) -> Floats:
    """The direction of true north, in degrees clockwise from the grid's north.

    Meridians are the circles through the two poles' images, which gives their direction in closed form.
    """
    _, sin0, cos0, diameter = centre
    x, y = east_km / diameter, north_km / diameter
    return -np.degrees(np.arctan2(2.0 * x * (cos0 * y + sin0), cos0 * (1.0 + x * x - y * y) - 2.0 * y * sin0))


project_point: Callable[[Centre, float, float], tuple[float, float]] = lean(project)  # type: ignore[assignment]
north_bearing_at_point: Callable[[Centre, float, float], float] = lean(north_bearing)  # type: ignore[assignment]
