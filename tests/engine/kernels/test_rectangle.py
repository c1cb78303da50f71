import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from okada_reference import exact
from quakefit_engine.kernels.rectangle import rectangle_displacement
from support import SHARED, peer_displacement, real_data

SLIPS = ("strike_slip_m", "dip_slip_m", "opening_m")


def field(east, north, *geometry, poisson=0.25):
    """[slip, (east, north, up), point]"""
    east, north = np.array(east, dtype=float, ndmin=1), np.array(north, dtype=float, ndmin=1)
    out = np.empty((9, east.size))
    rectangle_displacement(east, north, *map(float, geometry), poisson, out)
    return out.reshape(3, 3, -1)


def in_okadas_axes(along, left, top, length, width, dip):
    """Nine copies of the point, so that both the vector loop and its leftover see it."""
    u = field([-left] * 9, [along] * 9, 0, 0, top, length, width, 0, dip)
    assert np.ptp(u, axis=2).max() < 1e-12
    return np.column_stack([u[:, 1, 0], -u[:, 0, 0], u[:, 2, 0]])


@real_data
def test_okadas_table_2_to_four_figures():
    rows = list(csv.DictReader((SHARED / "data/okada-1985/table2.csv").read_text().splitlines()))
    assert len(rows) == 9
    for row in rows:
        x, y, depth, dip, length, width = (float(row[key]) for key in ("x", "y", "d", "dip", "L", "W"))
        slip = ("strike", "dip", "tensile").index(row["slip"])
        if dip > 0:
            s, c = np.sin(np.radians(dip)), np.cos(np.radians(dip))
            ours = in_okadas_axes(x - length / 2, y - width * c, depth - width * s, length, width, dip)[slip]
        else:  # the plane hangs from his origin, and its blocks change places: only strike-slip changes sign
            ours = in_okadas_axes(x - length / 2, y, depth, length, width, 90)[slip] * (-1 if slip == 0 else 1)
        assert [float(f"{round(u, 12):.3e}") for u in ours] == [float(row[key]) for key in ("ux", "uy", "uz")]


@given(
    top=st.just(0.0) | st.floats(0.01, 20),
    length=st.floats(0.1, 200),
    width=st.floats(0.1, 100),
    strike=st.floats(0, 360),
    dip=st.floats(1, 89) | st.floats(91, 179),
    poisson=st.floats(0.1, 0.45),
)
def test_random_faults_match_dislocs(top, length, width, strike, dip, poisson):
    east, north = np.random.default_rng(0).normal(size=(2, 37)) * np.geomspace(1, 150, 37)
    if top == 0:  # dislocs loses digits within metres of a trace's line; high precision checks those points
        clear = abs((east - 1) * np.cos(np.radians(strike)) - (north + 2) * np.sin(np.radians(strike))) > 0.05
        east, north = east[clear], north[clear]
    fault = {"east_km": 1, "north_km": -2, "top_km": top, "length_km": length, "width_km": width}
    fault |= {"strike": strike, "dip": dip}
    ours = field(east, north, *fault.values(), poisson=poisson)
    for slip, unit in zip(SLIPS, ours, strict=True):
        assert np.abs(unit.T - peer_displacement(east, north, fault | {slip: 1}, poisson)).max() < 1e-9


@pytest.mark.parametrize("dip", [0, 0.01, 45, 87.7, 87.71, 89, 89.99, 89.9999, 89.999999, 90, 90.01, 91, 135, 180])
def test_every_dip_matches_the_formulas_in_high_precision(dip):
    rng = np.random.default_rng(1)
    for scale in np.geomspace(0.01, 300, 12):
        top = rng.choice([0, 0.05, 4]) if 0 < dip < 180 else 0.05
        case = (*(rng.normal(size=2) * scale), float(top), *rng.uniform(1, 30, 2), dip)
        np.testing.assert_allclose(in_okadas_axes(*case), exact(*case), rtol=0, atol=1e-12)


@pytest.mark.parametrize("dip", [89.99, 89.999999, 90, 90.01])
def test_tilt_is_smooth_through_the_vertical(dip):
    def tilt(solution):
        return (solution(2, 3.0001, 1, 10, 5, dip) - solution(2, 2.9999, 1, 10, 5, dip))[:, 2] / 2e-4

    np.testing.assert_allclose(tilt(in_okadas_axes), tilt(exact), rtol=0, atol=1e-10)


@pytest.mark.parametrize("dip", [30, 90, 120])
@pytest.mark.parametrize("along", [-9, -5, 0, 5, 9])
def test_points_above_a_buried_faults_edges_corners_and_plane_are_right(dip, along):
    for left in (0, 2 / np.tan(np.radians(dip)), -4 * np.cos(np.radians(dip))):
        case = (along, left, 2, 10, 4, dip)
        np.testing.assert_allclose(in_okadas_axes(*case), exact(*case), rtol=0, atol=1e-12)


@pytest.mark.parametrize("dip", [20, 90, 140])
@pytest.mark.parametrize("along", [-12, -3, 0, 4.9, 12])
def test_the_trace_and_its_extension_move_by_the_mean_of_their_two_sides(dip, along):
    sides = [exact(along, left, 0, 10, 4, dip) for left in (-1e-12, 1e-12)]
    np.testing.assert_allclose(in_okadas_axes(along, 0, 0, 10, 4, dip), np.mean(sides, axis=0), rtol=0, atol=1e-7)


@pytest.mark.parametrize("dip", [0, 20, 90, 180])
@pytest.mark.parametrize("strike", [0, 45, 90])
def test_corners_in_the_surface_are_finite(strike, dip):
    along = np.array([-5, 0, 5])
    u = field(along * np.sin(np.radians(strike)), along * np.cos(np.radians(strike)), 0, 0, 0, 10, 4, strike, dip)
    assert np.abs(u).max() < 5


@pytest.mark.parametrize("dip", [10, 70, 87.6, 90])
def test_a_half_metre_patch_at_ten_kilometres_is_a_point_source(dip):
    """Against Okada's equations 8 and 12."""
    x, y, d, side, m = 4.0, -7.0, 10.0, 5e-4, 0.5
    s, c, r = np.sin(np.radians(dip)), np.cos(np.radians(dip)), np.sqrt(x**2 + y**2 + d**2)
    i1 = m * y * (1 / (r * (r + d) ** 2) - x**2 * (3 * r + d) / (r**3 * (r + d) ** 3))
    i2 = m * x * (1 / (r * (r + d) ** 2) - y**2 * (3 * r + d) / (r**3 * (r + d) ** 3))
    i4 = -m * x * y * (2 * r + d) / (r**3 * (r + d) ** 2)
    point = (
        -(side**2) / (2 * np.pi) * (3 * x * (y * s - d * c) / r**5 * np.array([x, y, d]) + s * np.array([i1, i2, i4]))
    )
    np.testing.assert_allclose(in_okadas_axes(x, y, d, side, side, dip)[0], point, rtol=0, atol=0.01 * abs(point).max())


def test_a_plane_seen_from_its_other_side_is_the_same_fault():
    east, north = np.random.default_rng(2).normal(0, 10, (2, 20))
    one, other = field(east, north, 0, 0, 1, 10, 5, 30, 70), field(east, north, 0, 0, 1, 10, 5, 210, 110)
    np.testing.assert_allclose(one, other * np.array([1, -1, 1])[:, None, None], rtol=0, atol=1e-13)
