"""Logarithm and arctangent without calls or branches, so that loops which use them vectorise.

Each reduces its argument to |z| < 0.21 with a single division, and they share one series.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from quakefit_engine.kernels.jit import inlined

_LN2 = math.log(2.0)
_TAN_PI_16, _TAN_PI_8, _TAN_3PI_16 = (math.tan(k * math.pi / 16) for k in (1, 2, 3))


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _to_bits(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), _bitcast


@intrinsic
def _from_bits(typing_context: Any, bits: Any) -> Any:
    return types.float64(types.int64), _bitcast


@inlined
def odd_series(u: float) -> float:
    """1/3 + u/5 + u^2/7 + ..., for |u| < 0.045: atanh z = z + z^3 S(z^2) and atan z = z - z^3 S(-z^2)."""
    u2 = u * u
    u4 = u2 * u2
    low = (1 / 3 + u * (1 / 5)) + u2 * (1 / 7 + u * (1 / 9))
    middle = (1 / 11 + u * (1 / 13)) + u2 * (1 / 15 + u * (1 / 17))
    return low + u4 * (middle + u4 * (1 / 19 + u * (1 / 21)))


@inlined
def log_ratio(above: float, below: float) -> float:
    """ln(above / below), for positive normal numbers."""
    # The difference of two bit patterns is close to log2 of their ratio; round it to a whole power.
    shift = (_to_bits(above) - _to_bits(below) + (1 << 51)) & -(1 << 52)
    scaled = _from_bits(_to_bits(below) + shift)
    power = float(np.int32(shift >> 32))  # through 32 bits, as AVX2 converts no wider integers
    z = (above - scaled) / (above + scaled)
    z2 = z * z
    return power * (_LN2 / (1 << 20)) + 2.0 * (z + z * z2 * odd_series(z2))


@inlined
def atan2(y: float, x: float) -> float:
    """The angle of (x, y) in [-pi, pi]. They must not both be zero."""
    steep = abs(y) > abs(x)
    small = abs(x) if steep else abs(y)
    large = abs(y) if steep else abs(x)
    past_first = small > _TAN_PI_16 * large
    past_second = small > _TAN_3PI_16 * large
    tangent = 1.0 if past_second else (_TAN_PI_8 if past_first else 0.0)
    centre = math.pi / 4 if past_second else (math.pi / 8 if past_first else 0.0)
    z = (small - tangent * large) / (large + tangent * small)
    z2 = z * z
    angle = centre + (z - z * z2 * odd_series(-z2))
    angle = math.pi / 2 - angle if steep else angle
    angle = math.pi - angle if x < 0.0 else angle
    return math.copysign(angle, y)
