import numpy as np
import pyproj
import pytest

import quakefit
from quakefit_engine.geodetic.frame import Frame
from support import BOUNDS, FAULT, make_job, peer_displacement, solve, stations

GLOBE = pyproj.Geod(ellps="WGS84")
SHAPE = {key: value for key, value in FAULT.items() if key not in ("east_km", "north_km")}


@pytest.mark.parametrize(
    "origin", [(13.4, 42.3), (180.0, -20.0), (-71.0, -31.0), (30.0, 85.0), (0.0, 0.0), (5.0, 90.0)]
)
def test_the_projection_and_its_convergence_match_proj(origin):
    frame, plane = Frame(origin), pyproj.Proj(proj="stere", lon_0=origin[0], lat_0=origin[1], ellps="WGS84", units="km")
    east, north = stations(30, reach_km=400)
    lon, lat = plane(east, north, inverse=True)
    np.testing.assert_allclose(frame.to_km(np.column_stack([lon, lat])).T, [east, north], rtol=0, atol=1e-6)
    turn = frame.north_bearing(east, north) + plane.get_factors(lon, lat).meridian_convergence
    np.testing.assert_allclose((turn + 180) % 360 - 180, 0, atol=1e-5)


def network_around(lon0, lat0):
    """Stations laid out along geodesics from the fault, with offsets turned to each one's own north."""
    x, y = stations(30) + np.array([[15], [0]])  # lopsided, so that the frame's north is not the fault's
    offsets = peer_displacement(x, y, FAULT | {"east_km": 0, "north_km": 0})
    outward = np.degrees(np.arctan2(x, y))
    lon, lat, back = GLOBE.fwd(np.full(30, lon0), np.full(30, lat0), outward, np.hypot(x, y) * 1e3)
    turn = np.radians(back + 180 - outward)
    east = offsets[:, 0] * np.cos(turn) + offsets[:, 1] * np.sin(turn)
    north = offsets[:, 1] * np.cos(turn) - offsets[:, 0] * np.sin(turn)
    lon[::2] %= 360
    return {"lon": lon, "lat": lat, "east_m": east, "north_m": north, "up_m": offsets[:, 2]}


@pytest.mark.parametrize(
    ("lon", "lat", "bounds"),
    [(10, 0, (9.5, 10.5)), (-179.95, 51, (179.5, -179.5)), (180.05, -20, (179.5, 180.5)), (40, 85, (36, 44))],
)
def test_a_network_gives_the_same_fault_anywhere_on_earth(tmp_path, lon, lat, bounds):
    source = {key: BOUNDS[key] for key in SHAPE} | {"lon": bounds, "lat": (lat - 0.3, lat + 0.3)}
    job = make_job(quakefit.Gnss(table=network_around(lon, lat), sigma_mm=1), source, fit={})
    found = solve(job, tmp_path).summary["fit"]
    assert found["chi2"] < 0.01
    assert (found["parameters"]["fault.lon"], found["parameters"]["fault.lat"]) == pytest.approx((lon, lat), abs=1e-4)
    assert {key: found["parameters"][f"fault.{key}"] for key in SHAPE} == pytest.approx(SHAPE, abs=2e-3)
    centroid = GLOBE.fwd(lon, lat, 130, 2500)[:2]
    assert found["parameters"]["fault.centroid_lon"] == pytest.approx(centroid[0] + 360 * (lon > 180), abs=1e-4)
    assert found["parameters"]["fault.centroid_lat"] == pytest.approx(centroid[1], abs=1e-4)


def test_kilometres_are_measured_from_the_jobs_origin():
    table = network_around(40, 85)
    job = make_job(quakefit.Gnss(table=table), SHAPE | {"east_km": 0, "north_km": 0}, origin=(40, 85))
    np.testing.assert_allclose([row["east_m"] for row in quakefit.forward(job)], table["east_m"], atol=1e-5)
