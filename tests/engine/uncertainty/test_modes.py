import numpy as np
import pytest

from quakefit_engine.uncertainty.modes import find_modes, percentile_interval, sort_into_modes
from support import BOUNDS, FAULT, make_problem, noisy_gnss, vector

SPACE = make_problem(noisy_gnss(FAULT), BOUNDS).space
SPREAD = np.array([1, 1, 0.2, 2, 1, 3, 3, 0.1, 0.1, 0])


@pytest.mark.parametrize("count", [30, 200, 2000, 20000])
@pytest.mark.parametrize("shape", ["normal", "heavy tails", "skewed", "flat", "piled on a bound"])
def test_one_cloud_is_one_mode(shape, count):
    rng, size = np.random.default_rng(count), (count, 10)
    noise = {
        "normal": rng.normal(size=size),
        "heavy tails": rng.standard_t(3, size),
        "skewed": rng.exponential(size=size),
        "flat": rng.uniform(-3, 3, size),
        "piled on a bound": np.clip(rng.normal(size=size), -0.5, 2),
    }[shape]
    assert len(find_modes(SPACE, vector(FAULT) + noise * SPREAD, vector(FAULT))) == 1


@pytest.mark.parametrize("count", [1, 2, 5, 41, 1000, 5001])
def test_percentiles_from_the_tails_of_parts_are_numpys(count):
    values = np.random.default_rng(count).normal(size=count).clip(-3, 1.9)
    parts = np.array_split(np.append(values, [np.nan] * 3), 7)
    assert percentile_interval(parts, count + 3, 0.95) == pytest.approx(np.quantile(values, [0.025, 0.975]), abs=1e-12)


@pytest.mark.parametrize("share", [0.03, 0.3, 0.7])
def test_a_plane_at_right_angles_is_one_further_mode_with_its_share(share):
    rng = np.random.default_rng(0)
    conjugate = np.arange(2000) < share * 2000
    centres = np.where(conjugate[:, None], vector(FAULT | {"strike": 130, "dip": 80}), vector(FAULT | {"dip": 80}))
    models = centres + rng.normal(size=(2000, 10)) * SPREAD
    modes = find_modes(SPACE, models[::2], vector(FAULT | {"dip": 80}))  # half of them it has not seen
    membership, values = sort_into_modes(SPACE, modes, models)
    assert np.array_equal(membership, conjugate)
    assert percentile_interval([values["fault.strike"][~conjugate]], 2000, 0.95) == pytest.approx((34.1, 45.9), abs=1)
    assert percentile_interval([values["fault.strike"][conjugate]], 2000, 0.95) == pytest.approx((124.1, 135.9), abs=2)
