import numpy as np
import pytest
from scipy.linalg import block_diag

import quakefit
from quakefit import InputError
from support import FAULT, SHARED, make_job, make_problem, peer_displacement, real_data, stations

X, Y = stations(6)
RNG = np.random.default_rng(3)
RESIDUAL = RNG.normal(0, 4e-3, (6, 3))
OFFSETS = peer_displacement(X, Y, FAULT) + RESIDUAL
SIGMAS = RNG.uniform(2e-3, 6e-3, (6, 3))
ROOT = RNG.normal(0, 2e-3, (18, 30))
FULL = ROOT @ ROOT.T


def gnss(changes=(), **keys):
    table = {"name": list("ABCDEF"), "x_km": X, "y_km": Y}
    for k, axis in enumerate(("east", "north", "up")):
        table |= {f"{axis}_m": OFFSETS[:, k], f"sigma_{axis}_mm": SIGMAS[:, k] * 1e3}
    table = {title: column for title, column in (table | dict(changes)).items() if column is not None}
    return quakefit.Gnss(table=table, **({"crs": "local"} | keys))


def chi2(data):
    problem = make_problem(data, FAULT)
    return problem.explain(problem.space.low)[0].chi2


def expected(covariance, kept=slice(None), operator=None):
    operator = np.eye(18)[kept] if operator is None else operator
    residual = operator @ RESIDUAL.ravel()
    return pytest.approx(residual @ np.linalg.solve(operator @ covariance @ operator.T, residual), rel=1e-7)


def test_sigmas_weigh_each_component():
    assert chi2(gnss()) == expected(np.diag(SIGMAS.ravel() ** 2))


def test_correlations_enter_the_misfit():
    correlation = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
    data = gnss({"corr_en": [0.6] * 6, "corr_eu": [-0.3] * 6, "corr_nu": [0.1] * 6})
    assert chi2(data) == expected(block_diag(*(correlation * np.outer(s, s) for s in SIGMAS)))


def test_a_full_covariance_runs_station_by_station():
    assert chi2(gnss(covariance=FULL)) == expected(FULL)
    assert chi2(gnss(covariance=FULL * 1e6, covariance_units="mm")) == expected(FULL)


def test_a_full_covariance_follows_exclusions_and_components():
    horizontal = np.arange(18) % 3 < 2
    kept = horizontal & (np.arange(18) // 3 != 2)
    for matrix in (FULL, FULL[np.ix_(horizontal, horizontal)]):
        assert chi2(gnss(covariance=matrix, exclude=["C"], components=["north", "east"])) == expected(FULL, kept)


def test_a_station_without_a_vertical_keeps_its_horizontals():
    up = np.where(np.arange(6) == 1, np.nan, OFFSETS[:, 2])
    assert chi2(gnss({"up_m": up}, covariance=FULL)) == expected(FULL, np.arange(18) != 5)
    assert chi2(gnss({"up_m": up})) == expected(np.diag(SIGMAS.ravel() ** 2), np.arange(18) != 5)
    assert "no value for B up" in quakefit.check(make_job(gnss({"up_m": up}), FAULT))["warnings"][0]


@pytest.mark.parametrize("reference", "ADF")
@pytest.mark.parametrize("full", [False, True])
def test_the_misfit_is_the_same_from_any_reference_and_ignores_a_common_shift(reference, full):
    successive = np.kron(np.diff(np.eye(6), axis=0), np.eye(3))
    data = gnss({"east_m": OFFSETS[:, 0] + 0.5}, reference=reference, covariance=FULL if full else None)
    assert chi2(data) == expected(FULL if full else np.diag(SIGMAS.ravel() ** 2), operator=successive)


def test_the_reference_station_alone_may_have_no_error():
    sigmas = np.vstack([np.zeros(3), SIGMAS[1:]])
    changes = {f"sigma_{axis}_mm": sigmas[:, k] * 1e3 for k, axis in enumerate(("east", "north", "up"))}
    differences = np.kron(np.eye(6)[1:] - np.eye(6)[0], np.eye(3))
    assert chi2(gnss(changes, reference="A")) == expected(np.diag(sigmas.ravel() ** 2), operator=differences)


def test_a_weight_scales_the_misfit_but_not_the_reported_chi2():
    problem = make_problem(gnss(weight=4), FAULT)
    residual = problem.target - problem.whitened(problem.predict(problem.space.low))
    assert residual @ residual == pytest.approx(4 * chi2(gnss()))
    assert chi2(gnss(weight=4)) == pytest.approx(chi2(gnss()))


def test_an_excluded_row_may_be_damaged():
    assert gnss({"sigma_up_mm": [1, 1, "?", 1, 1, 1]}, exclude=["C"]).read().sites == tuple("ABDEF")


def test_an_unrecognised_vertical_is_not_dropped_in_silence():
    assert "If Hoehe holds vertical" in gnss({"up_m": None, "Hoehe": OFFSETS[:, 2]}).read().warnings[0]


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"sigma_north_mm": [1, 1, -1.29, 1, 1, 1]}, {}, "row 3: sigma_north is -1.29, .* list C under exclude"),
        ({"sigma_up_mm": [1, 0, 1, 1, 1, 1]}, {}, "row 2: sigma_up is 0"),
        ({"sigma_up_mm": None}, {}, "no sigma_up.*sigma_mm or covariance"),
        ({"corr_en": [0, 0, 0, 1, 0, 0]}, {}, "row 4: corr_en is 1"),
        ({"east_m": None, "east": X}, {}, "nothing gives the unit of east"),
        ({}, {"units": "cm"}, 'header gives east_m, but the job says units = "cm"'),
        ({}, {"crs": None}, "x and y need crs"),
        ({}, {"crs": "EPSG:0"}, "crs 'EPSG:0' is unknown"),
        ({}, {"exclude": ["c"]}, "has no c, which exclude lists. Did you mean C"),
        ({}, {"reference": "Z"}, "no usable row for the reference Z"),
        ({}, {"reference": "A", "exclude": ["A"]}, "cannot be excluded"),
        ({}, {"sigma_mm": [1, 2]}, "sigma_mm has 2 values"),
        ({}, {"covariance": np.eye(5)}, "5 by 5.*needs 18 by 18"),
        ({}, {"covariance": np.triu(FULL)}, "not symmetric"),
        ({}, {"exclude": list("ABCDEF")}, "no row is left"),
    ],
)
def test_bad_offsets_are_refused_with_their_cause(changes, keys, message):
    with pytest.raises(InputError, match=message):
        gnss(changes, **keys).read()


@real_data
def test_the_damaged_landers_rows_are_refused_until_they_are_excluded():
    path = SHARED / "data/landers-1992/landers_coseis.dat"
    with pytest.raises(InputError, match=r"line 2: sigma_east is -0.71, .* list GOLD under exclude"):
        quakefit.Gnss(file=path).read()
    data = quakefit.Gnss(file=path, exclude=["GOLD", "JPLM"]).read()
    assert "0803" in data.sites
    assert "more than one row for PIN1" in " ".join(data.warnings)
