"""Okada's (1985) equations 25 to 30 as printed, in 120-digit arithmetic."""

import mpmath as mp
import numpy as np


def _corner(xi, eta, q, s, c, m):
    r, x = mp.sqrt(xi**2 + eta**2 + q**2), mp.sqrt(xi**2 + q**2)
    y, d = eta * c + q * s, eta * s - q * c
    i5 = m * 2 / c * mp.atan((eta * (x + q * c) + x * (r + x) * s) / (xi * (r + x) * c))
    i4 = m / c * (mp.log(r + d) - s * mp.log(r + eta))
    i3 = m * (y / (c * (r + d)) - mp.log(r + eta)) + s / c * i4
    i2 = -m * mp.log(r + eta) - i3
    i1 = -m * xi / (c * (r + d)) - s / c * i5
    theta = mp.atan(xi * eta / (q * r))
    a, b = q / (r * (r + eta)), q / (r * (r + xi))
    strike = [xi * a + theta + i1 * s, y * a + q * c / (r + eta) + i2 * s, d * a + q * s / (r + eta) + i4 * s]
    dip = [q / r - i3 * s * c, y * b + c * theta - i1 * s * c, d * b + s * theta - i5 * s * c]
    opening = [
        q * a - i3 * s**2,
        -d * b - s * (xi * a - theta) - i1 * s**2,
        y * b + c * (xi * a - theta) - i5 * s**2,
    ]
    return mp.matrix([[-u for u in strike], [-u for u in dip], opening]) / (2 * mp.pi)


def exact(along, left, top, length, width, dip, poisson=0.25):
    """[slip, (along, left, up)] at a point measured from the centre of the upper edge.

    Nudges far below double precision step off the singular points, and off the vertical.
    """
    with mp.workdps(120):
        angle = mp.radians(mp.mpf(dip) + mp.mpf("1e-25"))
        s, c = mp.sin(angle), mp.cos(angle)
        x = mp.mpf(along) + mp.mpf(length) / 2 + mp.mpf("1e-22")
        y, d = mp.mpf(left) + width * c + mp.mpf("1e-22"), top + width * s
        p, q, m = y * c + d * s, y * s - d * c, 1 - 2 * mp.mpf(poisson)
        total = (
            _corner(x, p, q, s, c, m)
            - _corner(x, p - width, q, s, c, m)
            - _corner(x - length, p, q, s, c, m)
            + _corner(x - length, p - width, q, s, c, m)
        )
        return np.array(total.tolist(), dtype=float)
