"""Joint simulation against quadrature. Equal loans are binomial given the factors, and the market loss is normal."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from tailcap.aggregation.joint import covariances
from tailcap.aggregation.linking import by_name, linked_bank
from tailcap.aggregation.settings import AggregationTerms
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.proposal import Proposal
from tailcap.interrisk import aggregate, inter_risk_correlation
from tailcap.risks.further.risk import Risk
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.market.terms import Market
from tests.aggregation.books import PROFIT, SECTOR_CORRELATION, equal_loans, mixed_book

LEVELS = (0.95, 0.999)
GRID = np.linspace(-7.5, 7.5, 61)
FIRST, SECOND = (axis.ravel() for axis in np.meshgrid(GRID, GRID))
WEIGHT = stats.norm.pdf(FIRST) * stats.norm.pdf(SECOND) * 0.25**2


def exact(mass, parts, mean, std, level):
    """VaR, ES, and the contributions of `parts` to both, of a mixture of normal distributions around their sum."""
    mass, mean, std, *parts = (array.ravel() for array in np.broadcast_arrays(mass, mean, std, *parts))
    kept = mass > 1e-15
    mass, std, parts = mass[kept], std[kept], np.array(parts)[:, kept]
    centre = parts.sum(axis=0) + mean[kept]
    var = optimize.brentq(lambda x: mass @ stats.norm.sf(x, centre, std) - (1 - level), 0, 500, xtol=1e-7)
    density, beyond = mass * stats.norm.pdf(var, centre, std), mass * stats.norm.sf(var, centre, std)
    es = (beyond @ centre + density @ std**2) / (1 - level)
    return var, es, parts @ density / density.sum(), parts @ beyond / (1 - level)


def binomial(size, threshold, factor, rho):
    pd = np.clip(stats.norm.cdf((threshold - np.sqrt(rho) * factor) / np.sqrt(1 - rho)), 1e-100, 1)
    return stats.binom.pmf(np.arange(size + 1)[:, None], size, pd)


def check(result, reference):
    """Returns the parts' contributions to VaR and ES at the highest level."""
    method = result.methods["simulation"]
    for row, credit in zip(method.levels, method.details["allocation"][::2], strict=True):
        var, es, var_parts, es_parts = reference(row.level)
        assert row.var == pytest.approx(var, abs=4 * row.var_se)
        assert row.es == pytest.approx(es, abs=4 * row.es_se)
        assert credit["var"] == pytest.approx(var_parts.sum(), abs=4 * credit["var_se"] + 1e-6)  # too rare to be drawn
        assert credit["es"] == pytest.approx(es_parts.sum(), abs=4 * credit["es_se"])
    assert row.es_se < 0.0025 * row.es
    return var_parts, es_parts


def test_two_sectors_and_their_positions():
    rho, between, profit, std = 0.3, 0.4, np.array([0.6, -0.1]), 2.5
    sector = np.repeat([0, 1], [20, 6])
    book = Book.of(1.0 + 2 * sector, 0.03 - 0.01 * sector, lgd=np.ones(26), sector=sector, sectors=("a", "b"))
    root = np.linalg.cholesky([[1, between], [between, 1]])
    factors, gamma = root @ [FIRST, SECOND], np.linalg.solve(root, profit)
    a, b = (binomial(n, stats.norm.ppf(p), y, rho) for n, p, y in zip((20, 6), (0.03, 0.02), factors, strict=True))
    parts = np.arange(21.0)[:, None, None], 3 * np.arange(7.0)[:, None]
    market = 1 - std * gamma @ [FIRST, SECOND], std * np.sqrt(1 - gamma @ gamma)

    trading = Market(std, {"a": 0.6, "b": -0.1}, mean=1)
    result = aggregate(book, Dependence(between, rho), trading, levels=LEVELS, methods="simulation", scenarios=800_000)
    var_parts, es_parts = check(result, lambda level: exact(a[:, None] * b * WEIGHT, parts, *market, level))
    by_sector = result.methods["simulation"].contributions("pd").sort("pd", descending=True)
    assert by_sector["es"].to_list() == pytest.approx(es_parts, rel=0.02)
    assert by_sector["var"].to_list() == pytest.approx(var_parts, rel=0.03)
    credit = result.methods["simulation"].details["allocation"][-2]
    assert by_sector.select("var", "es", "capital").sum().row(0) == pytest.approx(
        (credit["var"], credit["es"], credit["capital"])
    )


@pytest.mark.parametrize("common", [False, True])
def test_one_factor_and_a_shock(common):
    nu, rho, gamma, std = 5, 0.2, 0.5, 3.0
    shock = np.sqrt(
        nu / np.where(SECOND < 0, stats.chi2.ppf(stats.norm.cdf(SECOND), nu), stats.chi2.isf(stats.norm.sf(SECOND), nu))
    )
    threshold = stats.t.ppf(0.02, nu) / shock if common else stats.norm.ppf(0.02)
    mass, scale = binomial(60, threshold, FIRST, rho) * WEIGHT, std * np.sqrt(1 - 2 / nu) * shock
    dependence = Dependence(None, rho, copula="t", degrees_of_freedom=nu) if common else Dependence(None, rho)
    market = Market(std, gamma, nu, "common" if common else "independent")
    result = aggregate(equal_loans(60, 0.02), dependence, market, levels=LEVELS, methods="simulation", precision=0.002)
    parts = [np.arange(61.0)[:, None]]
    check(result, lambda level: exact(mass, parts, -scale * gamma * FIRST, scale * np.sqrt(1 - gamma**2), level))


def test_one_huge_name_beside_the_market():
    """The tail has two causes, and the name's default is forced."""
    book = Book.of(np.array([60.0]), np.array([0.0008]), lgd=np.ones(1))
    mass = binomial(1, stats.norm.ppf(0.0008), FIRST, 0.2) * WEIGHT
    result = aggregate(
        book, Dependence(None, 0.2), Market(10, 0.6), levels=LEVELS, methods="simulation", precision=0.002
    )
    check(result, lambda level: exact(mass, [np.array([[0.0], [60]])], -6 * FIRST, 8, level))


@pytest.mark.parametrize(
    ("credit", "market", "shock", "downturn"),
    [
        (None, None, "independent", 0),
        (4, 9, "independent", 0),
        (9, 9, "common", 0),
        (None, 9, "independent", 0.4),
        (9, 9, "common", 0.4),
    ],
)
def test_closed_forms_are_those_of_the_simulated_model(credit, market, shock, downturn):
    copula = {"copula": "t", "degrees_of_freedom": credit} if credit else {}
    book, dependence = mixed_book(), Dependence(SECTOR_CORRELATION, lgd_correlation=downturn, **copula)
    risks = [Risk("business", std=2), Risk("property", std=1.5)]
    correlation = {
        "business": {"credit": 0.5, "market": 0.3, "property": 0.4},
        "property": {"credit": 0.3, "market": 0.1},
    }
    loans = CreditRisk.of(book, dependence, Aim(0.99, importance_sampling=False))
    parts = [("credit", loans), ("market", Market(2, PROFIT, market, shock).holding)]
    bank = linked_bank(by_name([*parts, *((x.name, x.holding(0.99)) for x in risks)]), AggregationTerms(), correlation)
    draw = Proposal.plain().draw(pickle.loads(pickle.dumps(bank.total)), np.array([200_000]), np.random.default_rng(3))
    parts = draw.losses[1:]
    by_position, variance = covariances(bank)
    assert variance == pytest.approx(draw.losses[0].var(), rel=0.02)
    assert by_position.sum() == pytest.approx(np.cov(parts[0], draw.losses[0])[0, 1], rel=0.03)
    sample = np.corrcoef(parts)
    assert sample[0, 1] == pytest.approx(bank.credit_market.link.correlation, abs=0.01)
    assert sample[2, 3] == pytest.approx(0.4, abs=0.01)
    assert sample[0, 2] > sample[0, 3] > 0.1


def test_threads_change_no_bit():
    def figures(threads):
        risks = [Risk("operational", "lognormal", mean=1, std=2)]
        result = aggregate(
            mixed_book(), None, Market(2, 0.3, 5), risks, correlation=0.2, threads=threads, scenarios=20_000
        )
        return result.to_frame(), result.allocation(), result.methods["simulation"].contributions()

    assert all(a.equals(b) for a, b in zip(figures(1), figures(3), strict=True))


def test_a_variance_out_of_reach_is_simulated(monkeypatch):
    book, dependence, market = mixed_book(), Dependence(SECTOR_CORRELATION), Market(2, PROFIT)
    exact_link = inter_risk_correlation(book, dependence, market)
    monkeypatch.setattr("tailcap.credit.variance._MOST_PAIRS", 0)
    result = aggregate(book, dependence, market, precision=0.02)
    assert result.correlation == pytest.approx(exact_link.correlation, rel=0.01)
    assert [method.std for method in result.methods.values()] == [None] * 4
    assert any("simulated standard deviation" in note for note in result.notes)
