import math

import numba
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from quakefit_engine.kernels import elementary

log_ratio = numba.njit(lambda a, b: elementary.log_ratio(a, b))
atan2 = numba.njit(lambda y, x: elementary.atan2(y, x))

positive = st.floats(1e-150, 1e150) | st.floats(0.1, 10)
signed = st.floats(-1e100, 1e100, allow_subnormal=False) | st.floats(-3, 3, allow_subnormal=False)


@given(positive, positive)
def test_log_ratio_matches_the_math_library(above, below):
    assert log_ratio(above, below) == pytest.approx(math.log(above / below), rel=1e-15, abs=3e-16)


@given(signed, signed)
def test_atan2_matches_the_math_library(y, x):
    assume(x or y)
    assert atan2(y, x) == pytest.approx(math.atan2(y, x), rel=1e-15, abs=1e-300)
