import numpy as np
import pytest

import quakefit
from quakefit_engine.geodetic.symmetry import align
from support import BOUNDS, FAULT, local_gnss, make_problem, noisy_gnss, peer_displacement, stations, vector

DATA = noisy_gnss(FAULT)


def test_any_number_of_sources_add_up():
    x, y = stations(13)
    faults = [FAULT | {"strike": 50 * k, "east_km": 3 * k, "opening_m": k % 2} for k in range(7)]
    chamber = quakefit.Mogi(east_km=0, north_km=0, depth_km=4, volume_m3=1e7)
    problem = make_problem(local_gnss(x, y, np.zeros((13, 3))), *faults[:3], chamber, *faults[3:], poisson_ratio=0.3)
    apart = np.column_stack([x, y, np.full(13, 4)]) * 1e3
    expected = 0.7e7 / np.pi * apart / np.linalg.norm(apart, axis=1, keepdims=True) ** 3
    expected += sum(peer_displacement(x, y, fault, poisson=0.3) for fault in faults)
    np.testing.assert_allclose(problem.predict(problem.space.low), expected.ravel(), atol=1e-9)


def test_derived_values_follow_the_conventions():
    fault = FAULT | {"length_km": 60, "width_km": 12, "strike": 90, "dip": 30, "strike_slip_m": 2, "dip_slip_m": 0.2}
    values = {name: column[0] for name, column in make_problem(DATA, fault).space.describe(vector(fault)[None]).items()}
    assert values["fault.moment_nm"] == pytest.approx(4.34e19, rel=1e-3)  # Table 1 of Cervelli et al.
    assert values["fault.mw"] == pytest.approx(7.025, abs=1e-3)
    assert values["fault.rake"] == pytest.approx(5.71, abs=0.01)
    assert values["fault.centroid_depth_km"] == pytest.approx(4)
    assert values["fault.centroid_north_km"] == pytest.approx(-3 - 6 * np.sqrt(3) / 2)
    assert values["fault.stress_drop_mpa"] == pytest.approx(6.398, abs=1e-3)


def test_a_dike_has_a_volume_and_no_magnitude():
    dike = FAULT | {"strike_slip_m": 0, "dip_slip_m": 0, "opening_m": 2}
    values = make_problem(DATA, dike).space.describe(vector(dike)[None])
    assert values["fault.volume_m3"] == pytest.approx([4e8])
    assert "fault.mw" not in values


def test_alignment_folds_a_plane_seen_from_its_other_side():
    best, other = FAULT | {"strike": 2, "dip": 88}, FAULT | {"strike": 179, "dip": 87, "dip_slip_m": 0.4}
    folded = align(make_problem(DATA, BOUNDS).space, vector(other)[None], vector(best))[0]
    assert folded == pytest.approx(vector(FAULT | {"strike": -1, "dip": 93, "dip_slip_m": -0.4}))


def test_alignment_relabels_sources_only_if_their_bounds_allow():
    west, east = vector(FAULT | {"east_km": -5}), vector(FAULT | {"east_km": 5, "strike": 100})
    best, swapped = np.concatenate([west, east]), np.concatenate([east, west])[None]
    assert align(make_problem(DATA, BOUNDS, BOUNDS).space, swapped, best)[0] == pytest.approx(best)
    best[3], best[13], swapped[0, 3], swapped[0, 13] = 10, 30, 10, 30
    distinct = make_problem(DATA, BOUNDS | {"length_km": (5, 15)}, BOUNDS | {"length_km": (20, 40)})
    assert align(distinct.space, swapped, best)[0] == pytest.approx(swapped[0])
