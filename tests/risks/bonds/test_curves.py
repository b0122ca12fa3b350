"""The two-factor curve and the unit of the rate factor, in the bond model."""

from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import tailcap
from tailcap.core.errors import InputError
from tailcap.risks.bonds.plugin import bonds
from tests.calibration.synthetic import TWO_FACTORS, integrated_yield
from tests.risks.bonds.reference import VASICEK

LEVEL, SCENARIOS = 0.99, 1_000_000
COHORT = {
    "name": "BB",
    "notional": 100,
    "maturity": 15,
    "coefficients": [-2.1, -0.3, -0.1],
    "risk_neutral_coefficients": [-1.9, -0.1, -0.12],
}


@cache
def plain_losses(issuers=None):
    """The two parts of the short rate are drawn directly, and the links see their standardised sum.

    Returns the losses, and the standardised change of a long yield that the short rate does not explain.
    """
    generator, second = np.random.default_rng(3), TWO_FACTORS["second_factor"]
    kappa, sigma = (np.array([TWO_FACTORS[key], second[key]]) for key in ("kappa", "sigma"))
    speeds, correlation = np.add.outer(kappa, kappa), [[1, second["correlation"]], [second["correlation"], 1]]
    covariance = np.outer(sigma, sigma) * correlation * (1 - np.exp(-speeds)) / speeds
    shocks = generator.multivariate_normal([0, 0], covariance, SCENARIOS).T
    factors = np.array(
        [np.ones(SCENARIOS), generator.standard_normal(SCENARIOS), shocks.sum(axis=0) / covariance.sum() ** 0.5]
    )
    pd, priced = (ndtr(COHORT[key] @ factors) for key in ("coefficients", "risk_neutral_coefficients"))
    lost = generator.binomial(issuers, pd) / issuers if issuers else pd
    today = np.exp(-15 * integrated_yield(TWO_FACTORS, 15, 0.04, 0)) * (0.4 + 0.6 * ndtr(1.9) ** 15)
    later = np.exp(-14 * integrated_yield(TWO_FACTORS, 14, 0.04 + shocks[0], shocks[1]))
    tilt = -np.log(later) - np.polyval(np.polyfit(factors[2], -np.log(later), 1), factors[2])
    return 100 * (today - later * (0.4 + 0.6 * (1 - lost) * (1 - priced) ** 14)), tilt / tilt.std()


def figures(losses):
    var = np.quantile(losses, LEVEL)
    return [losses.std(), var - losses.mean(), losses[losses > var].mean() - losses.mean()]


@pytest.mark.parametrize("issuers", [None, 20, 1000])
def test_two_factors_agree_with_drawing_both_parts_of_the_rate(issuers):
    result = bonds(vasicek=TWO_FACTORS, cohorts=[COHORT | {"issuers": issuers}], levels=LEVEL).integrated
    row, losses = result.levels[0], plain_losses(issuers)[0]
    assert result.expected_loss == pytest.approx(losses.mean(), abs=4 * losses.std() / 1000)
    assert [result.std, row.var - result.expected_loss, row.es - result.expected_loss] == pytest.approx(
        figures(losses), rel=0.015 if issuers else 0.005
    )
    assert result.contributions()["es"].sum() == pytest.approx(row.es)


@pytest.mark.parametrize("correlation", [-0.8, 0.8])
def test_the_slope_is_a_factor_of_the_banks_total(correlation, tmp_path):
    (tmp_path / "loans.csv").write_text("exposure,pd,lgd\n" + "0.5,0.02,1\n" * 400)
    project = {
        "book": {"path": str(tmp_path / "loans.csv")},
        "dependence": {"asset_correlation": 0.2},
        "run": {"models": ["simulation"], "levels": [LEVEL]},
        "bonds": {"vasicek": TWO_FACTORS, "cohorts": [COHORT | {"issuers": 1000}]},
        "aggregation": {"factor_correlation": {"economy": {"bonds.slope": correlation}}, "methods": ["simulation"]},
    }
    total = tailcap.run(project).to_dict()["aggregation"]["methods"]["simulation"]
    generator, (losses, slope) = np.random.default_rng(4), plain_losses(1000)
    economy = correlation * slope + 0.6 * generator.standard_normal(SCENARIOS)
    loans = 0.5 * generator.binomial(400, ndtr((ndtri(0.02) - 0.2**0.5 * economy) / 0.8**0.5))
    row = total["levels"][0]
    assert [row["capital"], row["es"] - total["expected_loss"]] == pytest.approx(figures(losses + loans)[1:], rel=0.02)


def test_a_second_factor_that_stands_still_changes_nothing():
    one, two = (
        bonds(vasicek=VASICEK | second, cohorts=[COHORT], levels=LEVEL).integrated.levels[0].var
        for second in ({}, {"second_factor": {"kappa": 1, "sigma": 0}})
    )
    assert two == pytest.approx(one, rel=1e-4)


def test_coefficients_in_percentage_points_are_scaled_by_the_rates_deviation():
    settings = {"vasicek": VASICEK | {"shock": "one-step"}, "cohorts": [COHORT], "levels": LEVEL}
    (grade,) = bonds(rate_factor="percentage-points", **settings).grades
    assert (grade.physical.rate, grade.risk_neutral.rate) == pytest.approx((-0.12, -0.144))


def test_percentage_points_neither_reinterpret_a_calibration_nor_go_with_a_flat_rate(tmp_path):
    (tmp_path / "fit.toml").write_text('[[bonds.cohorts]]\nname = "BB"\ncoefficients = { probit = [-2, -0.3, -0.1] }')
    with pytest.raises(InputError, match="standardised rate factor"):
        bonds(vasicek=VASICEK, cohorts=[COHORT], calibration=tmp_path / "fit.toml", rate_factor="percentage-points")
    with pytest.raises(InputError, match="needs a short rate that moves"):
        bonds(rate=0.03, cohorts=[COHORT], rate_factor="percentage-points")
