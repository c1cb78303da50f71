"""Okada's (1985) equations 25, 26 and 28 as printed, in a Numba loop: no opening, and no vertical dips."""

import math

import numba
import numpy as np


@numba.njit(inline="always")
def _corner(xi: float, eta: float, q: float, s: float, c: float, u1: float, u2: float) -> tuple[float, float, float]:
    r, x = math.sqrt(xi * xi + eta * eta + q * q), math.sqrt(xi * xi + q * q)
    y, d, log_eta = eta * c + q * s, eta * s - q * c, math.log(r + eta)
    i5 = math.atan((eta * (x + q * c) + x * (r + x) * s) / (xi * (r + x) * c)) / c
    i4 = 0.5 / c * (math.log(r + d) - s * log_eta)
    i3 = 0.5 * (y / (c * (r + d)) - log_eta) + s / c * i4
    i2 = -0.5 * log_eta - i3
    i1 = -0.5 * xi / (c * (r + d)) - s / c * i5
    theta, a, b = math.atan(xi * eta / (q * r)), q / (r * (r + eta)), q / (r * (r + xi))
    return (
        u1 * (xi * a + theta + i1 * s) + u2 * (q / r - i3 * s * c),
        u1 * (y * a + a * r * c + i2 * s) + u2 * (y * b + c * theta - i1 * s * c),
        u1 * (d * a + a * r * s + i4 * s) + u2 * (d * b + s * theta - i5 * s * c),
    )


@numba.njit(error_model="numpy", fastmath={"contract"})
def textbook_field(east_km: np.ndarray, north_km: np.ndarray, model: np.ndarray, out: np.ndarray) -> None:
    east0, north0, top, length, width, strike, dip, u1, u2 = model
    sin_strike, cos_strike = math.sin(math.radians(strike)), math.cos(math.radians(strike))
    s, c = math.sin(math.radians(dip)), math.cos(math.radians(dip))
    depth, u1, u2 = top + width * s, -u1 / (2 * math.pi), -u2 / (2 * math.pi)
    for i in range(east_km.size):
        de, dn = east_km[i] - east0, north_km[i] - north0
        x, y = de * sin_strike + dn * cos_strike + length / 2, dn * sin_strike - de * cos_strike + width * c
        p, q = y * c + depth * s, y * s - depth * c
        x1, y1, z1 = _corner(x, p, q, s, c, u1, u2)
        x2, y2, z2 = _corner(x, p - width, q, s, c, u1, u2)
        x3, y3, z3 = _corner(x - length, p, q, s, c, u1, u2)
        x4, y4, z4 = _corner(x - length, p - width, q, s, c, u1, u2)
        ux, uy = x1 - x2 - x3 + x4, y1 - y2 - y3 + y4
        out[0, i], out[1, i] = ux * sin_strike - uy * cos_strike, ux * cos_strike + uy * sin_strike
        out[2, i] = z1 - z2 - z3 + z4
