import re

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from tailcap.core.errors import InputError
from tailcap.risks.fx_loans.macro_factors import lognormal_factors, read_scenarios
from tailcap.risks.fx_loans.pricing import price
from tailcap.risks.fx_loans.reader import read_loans
from tests.fx_books import BREUER, THREE_CURRENCIES, cohort, factor_values, mixed_book


def priced(loans, factors, target=0.016):
    return price(loans, factors.for_book("EUR", loans.currencies), target)


def pd_and_profit(macro, weights, currency, cover, sigma, spread):
    rate, fx = macro[f"rate_{currency}"], macro.get(f"fx_{currency}", 1.0)
    owed, able = (1 + rate + spread) * fx, cover * macro["gdp"]
    z = np.log(owed / able) / sigma + sigma / 2
    return weights @ ndtr(z), weights @ (owed * ndtr(-z) + able * ndtr(z - sigma) - (1 + rate) * fx)


@pytest.mark.parametrize("currency", ["EUR", "CHF"])
@pytest.mark.parametrize(("pd", "ability"), [(0.001, 12_000), (0.02, 12_000), (0.3, 11_500), (1e-5, 30_000)])
def test_both_conditions_hold_by_tensor_quadrature(currency, pd, ability):
    rules = [hermegauss(size) for size in (12, 24, 70, 24)]
    grid = np.array([axis.ravel() for axis in np.meshgrid(*(nodes for nodes, _ in rules))])
    weights = np.prod([axis.ravel() for axis in np.meshgrid(*(w / w.sum() for _, w in rules))], axis=0)
    terms = priced(cohort(currency, pd, ability, 1), lognormal_factors(**BREUER)).terms
    found = pd_and_profit(
        factor_values(BREUER, grid), weights, currency, ability / 1e4, terms.sigma[0], terms.spread[0]
    )
    assert found == (pytest.approx(pd, rel=2e-3), pytest.approx(0.016, abs=1e-7))


@pytest.mark.parametrize(("size", "tolerance"), [(30, 1e-7), (900, 1e-3)], ids=["each scenario", "pooled"])
def test_conditions_hold_on_scenarios_and_given_spreads_stay(size, tolerance):
    generator = np.random.default_rng(1)
    macro, weights = factor_values(THREE_CURRENCIES, generator.standard_normal((6, 20_000))), generator.random(20_000)
    book = mixed_book(size)
    terms = priced(read_loans(book), read_scenarios(macro | {"probability": weights})).terms
    for i in range(30):
        loan = (book["currency"][i], terms.cover[i], terms.sigma[i], terms.spread[i])
        pd, profit = pd_and_profit(macro, weights / weights.sum(), *loan)
        assert pd == pytest.approx(book["pd"][i], rel=tolerance)
        if np.isnan(book["spread"][i]):
            assert profit == pytest.approx(0.016, rel=tolerance / 10)
        else:
            assert terms.spread[i] == book["spread"][i]


def test_the_lowest_attainable_pd_is_the_edge_of_what_can_be_calibrated():
    factors = lognormal_factors(**BREUER)
    with pytest.raises(InputError, match="unattainable") as error:
        priced(cohort("CHF", 0.001, 11_000, 1), factors)
    lowest = float(re.search(r"lowest attainable PD is ([\d.]+)%", str(error.value))[1]) / 100
    terms = priced(cohort("CHF", lowest * 1.001, 11_000, 1), factors).terms
    assert terms.sigma[0] < 0.002
    macro = factor_values(BREUER, np.random.default_rng(2).standard_normal((4, 400_000)))
    defaults = (1 + macro["rate_CHF"] + terms.spread[0]) * macro["fx_CHF"] > 1.1 * macro["gdp"]
    assert lowest == pytest.approx(defaults.mean(), abs=4 * np.sqrt(lowest / 400_000))
    with pytest.raises(InputError, match="unattainable"):
        priced(cohort("CHF", lowest * 0.999, 11_000, 1), factors)


def test_without_macro_risk_sigma_has_a_closed_form():
    factors = lognormal_factors(names=["gdp", "rate_EUR"], mean=[1, 0.03], log_std=[0, 0])
    generator = np.random.default_rng(3)
    pd, cover = 10 ** generator.uniform(-9, -0.31, 500), 1.05 + 10 ** generator.uniform(-4, 2, 500)
    book = {"amount": np.ones(500), "currency": ["EUR"] * 500, "payment_ability": cover, "pd": pd}
    sigma = priced(read_loans(book, defaults={"spread": 0.02}), factors, None).terms.sigma
    assert sigma == pytest.approx(ndtri(pd) + np.sqrt(ndtri(pd) ** 2 + 2 * np.log(cover / 1.05)), rel=1e-6)


@pytest.mark.parametrize("ability", [2_000, 10_100])
def test_an_ability_below_the_debt_is_named(ability):
    with pytest.raises(InputError, match="does not cover the loan"):
        priced(cohort("EUR", 0.02, ability, 1), lognormal_factors(**BREUER))


def test_a_spread_or_a_target_is_needed():
    with pytest.raises(InputError, match="target_profit"):
        priced(cohort(), lognormal_factors(**BREUER), None)
