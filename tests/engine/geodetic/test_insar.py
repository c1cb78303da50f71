import numpy as np
import pyproj
import pytest

import quakefit
from quakefit import InputError
from support import FAULT, SHARED, make_job, make_problem, peer_displacement, real_data, solve, stations

X, Y = stations(50)
INCIDENCE, HEADING = 38.3, -10.2
LOOK = np.array([-0.609984, -0.109753, 0.784776])
LOS = peer_displacement(X, Y, FAULT) @ LOOK
SMOOTH = 1e-5 * np.exp(-np.hypot(X[:, None] - X, Y[:, None] - Y) / 10)


def insar(changes=(), **keys):
    table = {"x_km": X, "y_km": Y, "los_m": LOS} | dict(changes)
    keys = {"crs": "local", "positive": "toward"} | ({} if "covariance" in keys else {"sigma_mm": 5}) | keys
    return quakefit.Insar(table={title: column for title, column in table.items() if column is not None}, **keys)


def explained(data):
    problem = make_problem(data, FAULT)
    return problem.explain(problem.space.low)[0]


@pytest.mark.parametrize(
    "data",
    [
        insar(look=LOOK),
        insar(incidence=INCIDENCE, heading=HEADING),
        insar(incidence=INCIDENCE, azimuth=100.2),
        insar(incidence=INCIDENCE, heading=HEADING + 180, look_side="left"),
        insar({"incidence": [INCIDENCE] * 50}, heading=HEADING),
        insar({"inc_rad": np.radians([INCIDENCE] * 50), "heading": [349.8] * 50}),
        insar({"inc": [INCIDENCE] * 50, "isce_azimuth": [-259.8] * 50}),
        insar(dict(zip(("e", "n", "u"), np.tile(LOOK, (50, 1)).T, strict=True))),
        insar({"los_m": -LOS}, look=LOOK, positive="away"),
        insar({"los_m": None, "phase_rad": -LOS * 4 * np.pi / 0.0555}, look=LOOK, positive="away", wavelength_m=0.0555),
    ],
)
def test_one_track_gives_one_answer_in_every_convention(data):
    assert explained(data).chi2 < 1e-3


def test_a_metre_eastward_is_motion_away_from_an_ascending_satellite():
    assert insar(look=(-0.61, -0.11, 0.78)).read().directions[0, 0] @ [1, 0, 0] == -0.61


@pytest.mark.parametrize("errors", [{}, {"covariance": SMOOTH}])
def test_a_ramp_is_solved_as_by_generalised_least_squares(errors):
    extra = 0.03 + 1e-3 * X - 2e-3 * Y + np.random.default_rng(0).normal(0, 3e-3, 50)
    weights = np.linalg.inv(errors.get("covariance", 25e-6 * np.eye(50)))
    for ramp, count in (("none", 0), ("offset", 1), ("linear", 3)):
        terms = np.column_stack([np.ones(50), X - X.mean(), Y - Y.mean()])[:, :count]
        best = np.linalg.solve(terms.T @ weights @ terms, terms.T @ weights @ extra)
        left = extra - terms @ best
        found = explained(insar({"los_m": LOS + extra}, look=LOOK, ramp=ramp, **errors))
        assert found.chi2 == pytest.approx(left @ weights @ left)
        assert list(found.ramp.values()) == pytest.approx(best)
        assert found.predicted_m[:, 0] == pytest.approx(LOS + terms @ best)


def test_scenes_in_different_utm_zones_and_units_give_the_answer_of_degrees_and_metres(tmp_path):
    lon, lat = 12 + X / 82, 42 + Y / 111
    looks = {"ascending": LOOK, "descending": LOOK * [-1, 1, 1]}
    truth = quakefit.Mogi(lon=12.02, lat=42.01, depth_km=8, volume_m3=5e7)
    sought = quakefit.Mogi(lon=(11.7, 12.3), lat=(41.7, 42.3), depth_km=(1, 20), volume_m3=(-1e9, 1e9))
    plain, projected = [], []
    for (name, look), zone in zip(looks.items(), (32632, 32633), strict=True):
        keys = {"name": name, "look": look, "positive": "toward", "sigma_mm": 5}
        rows = quakefit.forward(make_job(quakefit.Insar(table={"lon": lon, "lat": lat}, **keys), truth))
        los = np.array([row["los_m"] for row in rows]) + np.random.default_rng(zone).normal(0, 5e-3, 50)
        x, y = pyproj.Transformer.from_crs(4326, zone, always_xy=True).transform(lon, lat)
        plain.append(quakefit.Insar(table={"lon": lon, "lat": lat, "los": los}, units="m", **keys))
        projected.append(quakefit.Insar(table={"x": x, "y": y, "los": los * 100}, units="cm", crs=zone, **keys))
    first, second = (
        solve(make_job(d, sought, fit={}), tmp_path / str(n)).summary["fit"] for n, d in enumerate((plain, projected))
    )
    assert second["parameters"] == pytest.approx(first["parameters"], rel=1e-5)
    assert first["parameters"]["mogi.depth_km"] == pytest.approx(8, rel=0.1)


def test_points_without_a_look_angle_or_a_value_are_dropped_and_counted():
    incidence, los = np.full(50, INCIDENCE), LOS.copy()
    incidence[[3, 4]], los[10:15] = (np.nan, 0), 0
    data = insar({"incidence": incidence, "los_m": los}, heading=HEADING, nodata=0, covariance=SMOOTH)
    found = quakefit.check(make_job(data, FAULT))["data"][0]
    assert (found["n_data"], found["dropped"]) == (43, {"no value": 5, "no look direction": 2})
    kept = np.delete(np.arange(50), [3, 4, *range(10, 15)])
    assert np.array_equal(data.read().covariance_m2, SMOOTH[np.ix_(kept, kept)])


def test_many_zeros_are_kept_but_suspected():
    data = insar({"los_m": np.where(X > 0, LOS, 0)}, look=LOOK).read()
    assert data.n_data == 50
    assert "add nodata = 0" in data.warnings[0]


TWICE = SMOOTH[np.ix_(*[np.where(np.arange(50) == 20, 6, np.arange(50))] * 2)]


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({}, {"look": LOOK, "covariance": TWICE}, r"perfectly correlated: point 7 \(row 7\) with point 21 .* nugget"),
        (
            {},
            {"look": LOOK, "covariance": SMOOTH - 5e-6 * np.eye(50)},
            "not positive definite; it first fails at point",
        ),
        ({}, {"look": LOOK, "covariance": SMOOTH * (1 - np.eye(50))}, "covariance of point 1 .* zero, negative"),
        ({"sigma": np.arange(50.0)}, {"look": LOOK, "sigma_mm": None}, "row 1: sigma is 0.0"),
        ({}, {"look": -LOOK}, "does not point up"),
        ({}, {"look": 2 * LOOK}, "not of unit length"),
        ({"incidence": [0.67] * 50}, {"heading": 0}, "look like radians"),
        ({"incidence": [38] * 50, "azimuth": [100] * 50}, {}, r"no look direction .*not recognised: azimuth"),
        ({}, {"look": LOOK, "positive": None}, "positive is missing"),
        ({}, {"look": LOOK, "heading": 0}, "look and heading cannot both"),
        ({"los_m": None, "los_rad": LOS}, {"look": LOOK}, "wavelength_m"),
    ],
)
def test_bad_points_are_refused_with_their_cause(changes, keys, message):
    with pytest.raises(InputError, match=message):
        insar(changes, **keys).read()


@real_data
@pytest.mark.parametrize("track", ["ascending", "descending"])
def test_real_headings_give_the_look_vectors_beside_them(track):
    keys = {"file": SHARED / f"data/laquila-2009/{track}.csv", "positive": "toward", "sigma_mm": 5}
    angles = quakefit.Insar(columns=["lon", "lat", "los", "incidence", "heading", "-", "-", "-"], **keys)
    np.testing.assert_allclose(angles.read().directions, quakefit.Insar(**keys).read().directions, atol=1e-7)
