import math

import numpy as np
import pytest
from scipy import stats

from tailcap.aggregation.homogeneous import homogeneous_correlation, moment_estimate
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError
from tailcap.interrisk import inter_risk_correlation
from tailcap.risks.market.terms import Market
from tests.aggregation.books import MATRIX, PROFIT, SECTOR_CORRELATION, equal_loans, mixed_book

# Name, then the degrees of freedom of credit and market.
MODELS = [
    ("normal", None, None),
    ("hybrid", None, 6),
    ("independent-shock", 4, 7),
    ("independent-shock", 1.5, None),
    ("common-shock", 6, 6),
]


def setting(name, credit, market, profit=PROFIT, sectors=SECTOR_CORRELATION, asset_correlation=None):
    dependence = Dependence(sectors, asset_correlation, copula="t" if credit else "gaussian", degrees_of_freedom=credit)
    return dependence, Market(3, profit, market, "common" if name == "common-shock" else "independent")


@pytest.mark.parametrize("model", MODELS)
def test_closed_form_agrees_with_plain_joint_simulation(model):
    """The simulation shares no code with the product. Two loans belong to each obligor, and LGDs are random."""
    name, credit, market = model
    base, size = mixed_book(12), 400_000
    twice = np.repeat(np.arange(12), 2)
    book = Book.of(
        np.tile(base.exposure, 2),
        np.tile(base.pd, 2),
        lgd=np.full(24, 0.5),
        lgd_sd=np.full(24, 12**-0.5),  # uniform
        obligor=twice,
        sector=base.sector[twice],
        sectors=base.sectors,
        asset_correlation=base.asset_correlation[twice],
    )
    generator = np.random.default_rng(5)
    profit = np.array([list(PROFIT.values())])
    factors = generator.multivariate_normal(np.zeros(4), np.block([[MATRIX, profit.T], [profit, 1]]), size)
    shocks = [np.sqrt(nu / generator.chisquare(nu, size)) if nu else np.ones(size) for nu in (credit, market)]
    rho = base.asset_correlation
    latent = np.sqrt(rho) * factors[:, base.sector] + np.sqrt(1 - rho) * generator.standard_normal((size, 12))
    threshold = stats.t.ppf(book.pd, credit) if credit else stats.norm.ppf(book.pd)
    scenario, loan = np.nonzero((latent * shocks[0][:, None])[:, twice] < threshold)
    loss = np.bincount(scenario, book.exposure[loan] * generator.random(len(loan)), size)
    trading = -factors[:, 3] * shocks[name != "common-shock"]
    parts = [np.corrcoef(a, b)[0, 1] for a, b in zip(np.split(loss, 40), np.split(trading, 40), strict=True)]

    link = inter_risk_correlation(book, *setting(*model))
    assert link.model == name
    assert link.correlation == pytest.approx(np.corrcoef(loss, trading)[0, 1], abs=4 * stats.sem(parts))
    assert stats.sem(parts) < 0.003


def test_normal_model_equals_the_double_sum():
    book = mixed_book(9)
    amount, threshold, loading = book.default_loss, stats.norm.ppf(book.pd), np.sqrt(book.asset_correlation)
    x, weights = np.polynomial.legendre.leggauss(60)
    rho = np.outer(loading, loading) * MATRIX[np.ix_(book.sector, book.sector)]
    a, b, r = threshold[:, None, None], threshold[None, :, None], rho[..., None] * (x + 1) / 2
    density = np.exp(-(a * a - 2 * r * a * b + b * b) / (2 * (1 - r * r))) / (2 * np.pi * np.sqrt(1 - r * r))
    covariance = rho / 2 * (density @ weights)
    np.fill_diagonal(covariance, book.pd * (1 - book.pd))
    terms = amount * loading * stats.norm.pdf(threshold) / math.sqrt(amount @ covariance @ amount)
    by_sector, profit = np.bincount(book.sector, terms), np.array(list(PROFIT.values()))

    link = inter_risk_correlation(book, *setting("normal", None, None))
    assert link.correlation == pytest.approx(by_sector @ profit, rel=1e-10)
    assert link.loose_bound == pytest.approx(terms.sum(), rel=1e-10)
    assert link.bound == pytest.approx(math.sqrt(by_sector @ MATRIX @ by_sector), rel=1e-10)
    assert link.copula_estimates["direct"] == pytest.approx(by_sector @ profit / terms.sum(), rel=1e-10)
    assert link.explained_variance == pytest.approx(profit @ np.linalg.solve(MATRIX, profit))


@pytest.mark.parametrize("model", MODELS)
def test_no_loadings_exceed_the_bounds_and_the_worst_attain_the_sharp_one(model):
    generator = np.random.default_rng(2)
    names = ("x", "y", "z", "w")
    betas = generator.uniform(-0.2, 0.45, (4, 30))
    book = Book.of(
        generator.lognormal(size=30), generator.uniform(0, 0.1, 30), loadings=dict(zip(names, betas, strict=True))
    )

    def link(profit):
        return inter_risk_correlation(book, *setting(*model, profit, None))

    worst = link(None)
    assert worst.correlation == worst.bound < min(worst.loose_bound, 1)
    assert any("worst case" in note for note in worst.notes)
    assert link(worst.worst_factor_correlation).correlation == pytest.approx(worst.bound, rel=1e-12)
    for spread in (0.01, 0.1, 1, 1, 100, 100):
        gamma = generator.choice([-1, 1]) * worst.worst_loadings + spread * generator.standard_normal(4)
        assert abs(link(dict(zip(names, gamma / np.linalg.norm(gamma), strict=True))).correlation) < worst.bound


@pytest.mark.parametrize("model", MODELS)
def test_homogeneous_form_is_that_of_equal_loans(model):
    name, credit, market = model
    link = inter_risk_correlation(equal_loans(70, 0.03), *setting(*model, 0.6, None, 0.2))
    terms = {"credit_degrees_of_freedom": credit, "market_degrees_of_freedom": market}
    terms["shock"] = "common" if name == "common-shock" else "independent"
    assert homogeneous_correlation(0.03, 0.2, 0.6, obligors=70, **terms) == pytest.approx(link.correlation, rel=1e-9)
    assert homogeneous_correlation(0.03, 0.2, obligors=70, **terms) == pytest.approx(link.bound, rel=1e-9)
    assert link.bound == pytest.approx(link.loose_bound)
    large = homogeneous_correlation(0.03, 0.2, obligors=10**10, **terms)
    assert homogeneous_correlation(0.03, 0.2, **terms) == pytest.approx(large, rel=1e-7)


@pytest.mark.parametrize(("pd", "rho"), [(0.002, 0.15), (0.3, 0.001), (1e-5, 0.6), (0.05, 0.99)])
def test_moment_estimator_recovers_a_large_portfolio_from_its_losses(pd, rho):
    factor = np.linspace(-9, 9, 4001)
    losses = 50 * stats.norm.cdf((stats.norm.ppf(pd) + math.sqrt(rho) * factor) / math.sqrt(1 - rho))
    weights = stats.norm.pdf(factor)
    covariance = np.cov(losses, factor, aweights=weights)
    estimate = moment_estimate(50, losses=losses, weights=weights)
    assert (estimate.pd, estimate.asset_correlation) == pytest.approx((pd, rho), rel=1e-7)
    assert estimate.bound == pytest.approx(covariance[0, 1] / np.sqrt(np.diag(covariance).prod()), rel=1e-7)


def test_defaulted_loans_change_no_figure():
    book = mixed_book()
    defaulted = Book.of(
        np.r_[book.exposure, 50],
        np.r_[book.pd, 1],
        lgd=np.r_[book.lgd, 1],
        sector=np.r_[book.sector, 0],
        sectors=book.sectors,
        asset_correlation=np.r_[book.asset_correlation, 0.2],
    )
    for model in MODELS:
        ours, theirs = (inter_risk_correlation(one, *setting(*model)).to_frame()["value"] for one in (book, defaulted))
        assert ours.to_list() == pytest.approx(theirs.to_list(), rel=1e-8)


def link_with(market, **dependence):
    return inter_risk_correlation(mixed_book(), Dependence(**({"sector_correlation": 0.0} | dependence)), market)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: link_with(Market(1, 0.6)), r"explain 108.00% .* at most ±0.5773"),
        (lambda: link_with(Market(1, {"a": 0.9, "b": 0.9, "c": 0})), "explain 162.00%"),
        (lambda: link_with(Market(1, PROFIT), sector_correlation=1.0), "contradicts dependence.sector_correlation"),
        (lambda: link_with(Market(1, {"a": 0.1, "B": 0.1})), 'no value for the sector "c"'),
        (lambda: link_with(Market(1, 0.1, 5, "common")), 'Set dependence.copula = "t"'),
        (lambda: link_with(Market(1, 0.1, 5, "common"), copula="t", degrees_of_freedom=4), "Make them equal"),
        (lambda: link_with(Market(1, shock="common"), copula="t", degrees_of_freedom=2), "needs more than 2"),
        (lambda: Market(1, degrees_of_freedom=2), "degrees_of_freedom = 2: must exceed 2"),
        (lambda: Market(0), "std = 0"),
        (lambda: Market(1, 1.2), "factor_correlation = 1.2"),
        (lambda: inter_risk_correlation(equal_loans(3, 0.0)), "is certain"),
        (lambda: homogeneous_correlation(0.01, 0), "certain loss"),
        (lambda: moment_estimate(1, expected_loss=0.01, std=0.2), "same unit"),
        (lambda: moment_estimate(1, expected_loss=2, std=0.2), "same unit"),
        (lambda: moment_estimate(1, std=0.2), "either expected_loss and std, or losses"),
    ],
)
def test_impossible_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
