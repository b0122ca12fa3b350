import tomllib
from functools import cache

import numpy as np
import polars as pl
import pytest

from tailcap.calibration.vasicek import Vasicek
from tailcap.core.errors import InputError
from tailcap.risks.bonds.calibration import calibrate_short_rate
from tests.calibration import synthetic
from tests.shared import shared

TABLE, RATE = synthetic.yields(240)
SHORT = {name: values[:40] for name, values in TABLE.items()}


@cache
def fitted():
    return calibrate_short_rate(TABLE)


def assert_recovers(fit):
    assert fit.converged
    for name, true in (synthetic.VASICEK | {"noise_2y": 0.001}).items():
        assert fit[name].value == pytest.approx(true, abs=3.5 * fit[name].se), name
    assert fit["kappa"].se < 0.02 and fit["sigma"].se < 0.001


def test_known_parameters_and_the_short_rate_are_recovered():
    assert_recovers(fitted())
    assert np.std(fitted().series.values[:, 0] - RATE) < 0.001


def test_the_trend_solves_hodrick_and_prescotts_equations():
    rate, trend, detrended, factor = fitted().series.values.T
    second = np.diff(np.eye(len(rate)), 2, axis=0)
    assert trend == pytest.approx(np.linalg.solve(np.eye(len(rate)) + 1600 * second.T @ second, rate), abs=1e-10)
    assert detrended == pytest.approx(rate - trend) and factor == pytest.approx(detrended / detrended.std())


def test_gaps_percent_and_any_order_of_rows():
    frame = pl.DataFrame(TABLE).with_row_index().filter(~pl.col("index").is_between(50, 57))
    frame = frame.with_columns(pl.when(pl.col("index") % 7 > 0).then("10y")).drop("index")
    fit = calibrate_short_rate(frame.with_columns(pl.exclude("date") * 100).reverse())
    assert_recovers(fit)
    assert len(fit.series) == 240 and fit.observations == frame.drop("date").count().sum_horizontal()[0]
    assert all(any(part in note for note in fit.notes) for part in ('"percent"', "are missing"))


def test_treasury_yields_give_the_recomputed_fit():
    maturities = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y"]
    path = shared("data/ust_cmt_monthly_1996_2010.csv")
    fit = calibrate_short_rate(path, maturities=maturities, frequency="quarterly")
    assert fit.converged and fit.observations == 540
    assert fit.log_likelihood == pytest.approx(2253.7, abs=0.05)  # and not the local maximum at 2249.2
    assert fit["kappa"].value == pytest.approx(0.172, abs=5e-4)
    assert (fit["sigma"].value, fit["risk_neutral_mean"].value) == pytest.approx((0.0139, 0.0645), abs=5e-5)
    assert fit.volatilities.row(-1) == pytest.approx((20, 0.0037, 0.0065), abs=1e-4)
    assert any(note.code == "calibration-mismatch" and "for 20y" in note for note in fit.warnings)


def test_a_model_that_fits_its_data_does_not_warn():
    changes = TABLE["10y"][4:] - TABLE["10y"][:-4]
    assert fitted().to_dict()["volatilities"][-1] == pytest.approx(
        {"maturity": 10, "model": np.sqrt(changes.var() - 2 * 0.001**2), "data": changes.std(ddof=1)}, rel=0.1
    )
    assert fitted().warnings == () and "warnings" not in fitted().files()["short-rate.toml"]


def test_two_factors_are_recovered_within_their_errors():
    table, rate = synthetic.two_factor_yields(120)
    fit, truth = calibrate_short_rate(table, factors=2), dict(synthetic.TWO_FACTORS)
    truth |= {f"second_factor.{name}": value for name, value in truth.pop("second_factor").items()}
    assert fit.converged
    for name, true in (truth | {"noise_5y": 0.0007}).items():
        assert fit[name].value == pytest.approx(true, abs=3 * fit[name].se), name
    assert fit["kappa"].se < 0.01 and fit["second_factor.sigma"].se < 0.003
    assert np.std(fit.series.values[:, 0] - rate) < 0.001
    written = Vasicek.parse(tomllib.loads(fit.files()["short-rate.toml"])["bonds"]["vasicek"])
    assert written == Vasicek.parse(fit.vasicek)
    assert -written.log_discount(np.array(10.0)) / 10 == pytest.approx(table["10y"][-1], abs=0.002)


def test_two_factors_give_treasury_yields_their_volatilities():
    fit = calibrate_short_rate(shared("data/ust_cmt_monthly_1996_2010.csv"), factors=2)
    rows = {row["maturity"]: row for row in fit.to_dict()["volatilities"]}
    assert fit.converged
    for maturity, data in {2: 0.0126, 10: 0.0075, 20: 0.0058}.items():
        assert rows[maturity]["data"] == pytest.approx(data, abs=1e-4)
        assert rows[maturity]["model"] == pytest.approx(data, rel=0.25)
    assert {note.code for note in fit.warnings} == {"calibration-mismatch", "calibration-at-bound"}


def test_a_search_that_was_cut_short_says_so():
    fit = calibrate_short_rate(SHORT, iterations=1)
    assert not fit.converged and "did not converge" in fit.notes[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"maturities": ["3m"]}, "at least two maturities"),
        ({}, {"maturities": ["3m", "20y"]}, 'has no series "20y"'),
        ({}, {"frequency": "yearly"}, "at least 12"),
        ({}, {"factors": 3}, "factors = 3"),
        ({}, {"factors": 2, "maturities": ["3m", "2y"]}, "at least three maturities"),
        ({}, {"lags": 40}, "less than the 40 periods"),
        ({"long": SHORT["10y"]}, {}, '"long" names no maturity'),
        ({"2y": np.full(40, 0.03)}, {}, "never changes"),
        ({"date": [*SHORT["date"][:-1], "1950Q1"]}, {}, "more than once"),
        ({name: 10 * SHORT[name] for name in synthetic.TENORS}, {}, "unit .* is unclear"),
        ({name: 100 * SHORT[name] for name in synthetic.TENORS}, {"unit": "fraction"}, "above 100%"),
        ({name: 5 * SHORT[name] - 0.2 for name in synthetic.TENORS}, {}, "unit .* is unclear"),  # percent, around 0
        ({"2y": 100 * SHORT["2y"]}, {}, "different units"),
    ],
)
def test_bad_input_names_its_cause(change, options, message):
    with pytest.raises(InputError, match=message):
        calibrate_short_rate(SHORT | change, **options)
