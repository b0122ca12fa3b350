import json
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.special import ndtr

from tailcap.core.obligors import OwnNoise
from tailcap.integrated.value_function import risk_interaction
from tailcap.risks.fx_loans.burden import Burden
from tailcap.risks.fx_loans.credit import CreditLoss
from tailcap.risks.fx_loans.integrated import IntegratedLoss
from tailcap.risks.fx_loans.loans import State, default_threshold
from tailcap.risks.fx_loans.macro_factors import lognormal_factors, read_scenarios
from tailcap.risks.fx_loans.market import MarketLoss
from tailcap.risks.fx_loans.pricing import price
from tailcap.risks.fx_loans.reader import read_loans
from tests.fx_books import BREUER, THREE_CURRENCIES, analyse, cohort, factor_values, mixed_book, profits


def franc_grid(*sizes):
    """GDP, the franc's rate and its price on a grid of normals, and the grid's weights."""
    names = [0, 2, 3]
    moments = {key: np.array(BREUER[key])[names] for key in ("names", "mean", "log_std")}
    grid = np.array([axis.ravel() for axis in np.meshgrid(*(np.linspace(-7, 7, size) for size in sizes))])
    macro = factor_values(moments | {"correlation": np.array(BREUER["correlation"])[np.ix_(names, names)]}, grid)
    density = np.exp(-np.sum(grid**2, axis=0) / 2)
    return macro, density / density.sum()


def test_one_loan_against_quadrature():
    result = analyse(cohort(count=1))
    sigma, spread = result.terms["sigma"][0], result.terms["spread"][0]
    macro, weights = franc_grid(29, 43, 43)
    owed, able = 1e4 * (1 + macro["rate_CHF"] + spread) * macro["fx_CHF"], 12e3 * macro["gdp"]
    income_loss = 1e4 * spread * (1 - macro["fx_CHF"])

    def beyond(loss):
        strike = owed + income_loss - loss
        z = np.log(strike / able) / sigma + sigma / 2
        return weights @ ndtr(z), weights @ (strike * ndtr(z) - able * ndtr(z - sigma))

    assert result.integrated.expected_loss == pytest.approx(beyond(income_loss)[1], rel=1e-7)
    for row in result.integrated.levels:
        var = brentq(lambda loss, level: beyond(loss)[0] - 1 + level, 50, 3000, (row.level,))
        assert row.var == pytest.approx(var, abs=4 * row.var_se)
        assert row.es == pytest.approx(var + beyond(var)[1] / (1 - row.level), abs=4 * row.es_se)
    assert result.contributions()["es"].to_list() == [pytest.approx(result.integrated.levels[-1].es)]


@pytest.mark.parametrize(("currency", "pd"), [("EUR", 0.02), ("EUR", 0.001), ("CHF", 0.001), ("EUR", 0.3)])
def test_credit_risk_against_a_convolution(currency, pd):
    result = analyse(cohort(currency, pd, count=64), scenarios=20_000, contributions=False)
    sigma, spread = result.terms["sigma"][0], result.terms["spread"][0]
    owed = 1e4 * (1 + BREUER["mean"][BREUER["names"].index(f"rate_{currency}")] + spread)
    step = 4 if pd > 0.1 else 0.25
    edges = (np.arange(30_000) + 0.5) * step
    above = ndtr(np.log(np.maximum(owed - edges, 1e-9) / (12e3 * 1.02)) / sigma + sigma / 2)
    mass = -np.diff(above, prepend=1)
    for _ in range(6):
        mass = fftconvolve(mass, mass)[: len(edges)]
    losses = edges - step / 2
    assert result.credit.expected_loss == pytest.approx(mass @ losses, rel=1e-3)
    assert result.credit.std == pytest.approx(np.sqrt(mass @ losses**2 - (mass @ losses) ** 2), rel=1e-3)
    for row in result.credit.levels:
        var = losses[np.searchsorted(np.cumsum(mass), row.level)]
        es = var + mass @ np.maximum(losses - var, 0) / (1 - row.level)
        assert row.es == pytest.approx(es, abs=4 * (row.es_se or 0) + 1e-3 * es)


@pytest.mark.parametrize(("source", "reference"), [("moments", None), ("scenarios", 1.08), ("moments", 1.04)])
def test_a_mixed_book_against_the_general_analysis_of_plain_draws(source, reference):
    generator, size, level = np.random.default_rng(4), 150_000, 0.97
    book = mixed_book(15)
    book["amount"][1], book["payment_ability"][1] = 6e5, 8e5
    macro = factor_values(THREE_CURRENCIES, generator.standard_normal((6, size)))
    factors, means = lognormal_factors(**THREE_CURRENCIES), THREE_CURRENCIES["mean"]
    if source == "scenarios":
        macro = {name: np.tile(values[:300], size // 300) for name, values in macro.items()}
        factors = read_scenarios({name: values[:300] for name, values in macro.items()})
        means = [values.mean() for values in macro.values()]
    ours = analyse(read_loans(book), factors, levels=[level], scenarios=50_000, reference_payment_ability=reference)

    sigma = ours.terms["sigma"].to_numpy()
    shocks = np.exp(sigma * generator.standard_normal((size, 15)) - sigma**2 / 2)
    start = (reference or np.inf) * book["amount"] / book["payment_ability"]

    def value(own, market):
        return profits(ours.terms, dict(zip(macro, market.T, strict=True)), own.T)

    market = np.column_stack(list(macro.values()))
    plain = risk_interaction(
        lambda *x: value(*x).sum(axis=0), shocks, market, (start, means), levels=[level], measure="es"
    )
    for name, result in ours.results().items():
        other = plain.results()[name]
        assert result.expected_loss == pytest.approx(other.expected_loss, abs=4 * other.std / np.sqrt(size))
        assert result.std == pytest.approx(other.std, rel=0.05)
        error = np.hypot(result.levels[0].es_se or 0, other.levels[0].es_se)
        assert result.levels[0].es == pytest.approx(other.levels[0].es, abs=4 * error)

    losses = value(start[None], np.array([means])) - value(shocks, market)
    ranked = losses[:, np.argsort(-losses.sum(axis=0))]
    edge, parts = round(size * (1 - level)), ours.contributions()
    for column, scenarios in (("es", ranked[:, :edge]), ("var", ranked[:, edge - 750 : edge + 750])):
        errors = np.maximum(scenarios.std(axis=1), losses.std(axis=1) / 10) / np.sqrt(scenarios.shape[1])
        assert np.all(np.abs(parts[column].to_numpy() - scenarios.mean(axis=1)) < 5 * errors)
    for frame in (parts, ours.currencies()):
        row = ours.integrated.levels[0]
        sums = frame.select("expected_loss", "var", "es", "capital").sum().row(0)
        assert sums == pytest.approx((ours.integrated.expected_loss, row.var, row.es, row.capital))


def test_small_loans_get_steady_contributions():
    loans, factors = read_loans(mixed_book(2100)), lognormal_factors(**THREE_CURRENCIES)
    first, second = (analyse(loans, factors, scenarios=8192, seed=seed).contributions()["es"] for seed in (0, 1))
    assert ((first - second).abs() / first).median() < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_no_threshold_exceeds_its_buckets_bound(seed):
    loans = read_loans(mixed_book(400, seed))
    factors = lognormal_factors(**THREE_CURRENCIES).for_book("EUR", loans.currencies)
    terms = price(loans, factors, 0.016).terms
    state = State.of(factors.values_at(2.5 * np.random.default_rng(seed).standard_normal((6, 300))))
    burden = Burden(terms, factors)
    crossings = burden.crossings(terms, OwnNoise.private(400))
    bound = np.transpose([crossings.expected_candidates(each) for each in burden.drivers(state).T])
    sizes = np.diff(crossings.start)
    pd = ndtr(default_threshold(*terms.positions(state), terms.sigma[:, None]))[crossings.order]
    assert np.all(pd <= np.repeat(bound / sizes[:, None], sizes, axis=0) * (1 + 1e-10))


def test_the_tail_of_good_ratings_is_found_although_it_lies_far_out():
    row = analyse(cohort(pd=0.001), scenarios=30_000, contributions=False).integrated.at(0.999)
    assert row.es_se < 0.01 * row.es


@pytest.mark.parametrize("cover", [1.2, 1.3, 1.4])
def test_remote_joint_defaults_are_not_missed_beside_the_spread_loss(cover):
    result = analyse(cohort(), reference_payment_ability=cover, contributions=False)
    (macro, weights), spread, row = franc_grid(15, 141, 141), result.terms["spread"][0], result.market.at(0.999)
    unpaid = np.maximum((1 + macro["rate_CHF"] + spread) * macro["fx_CHF"] - cover * macro["gdp"], 0)
    losses = 1e6 * (unpaid + spread * (1 - macro["fx_CHF"]))
    assert result.market.expected_loss == pytest.approx(1e6 * weights @ unpaid, rel=0.01)
    assert row.es == pytest.approx(row.var + weights @ np.maximum(losses - row.var, 0) / 0.001, abs=4 * row.es_se + 2)


def test_both_ways_to_the_contributions_agree(monkeypatch):
    loans, factors = read_loans(mixed_book(90)), lognormal_factors(**THREE_CURRENCIES)
    dense = analyse(loans, factors, levels=[0.95], scenarios=100_000).contributions()
    monkeypatch.setattr("tailcap.risks.fx_loans.contributions._DENSE_LOANS", 0)
    sparse = analyse(loans, factors, levels=[0.95], scenarios=100_000).contributions()
    for column, noise in (("es", 0.06), ("var", 0.15)):
        assert 0 < (dense[column] - sparse[column]).abs().sum() < noise * dense[column].sum()


def test_one_large_loan_among_many_is_aimed_at():
    book = {"amount": [1e7, *[1e4] * 200], "currency": ["EUR"] * 201, "pd": [0.0005, *[0.01] * 200]}
    book["payment_ability"] = [1.3 * amount for amount in book["amount"]]
    result = analyse(read_loans(book), scenarios=30_000)
    row = result.integrated.at(0.999)
    plain = np.sqrt(2 / (0.0005 * 30_000))  # the relative error from a few, about exponential, shortfalls
    assert row.es_se < plain / 10 * row.es
    assert result.contributions()["es"][0] > 0.9 * row.es


def test_a_low_reference_ability_makes_adding_up_conservative():
    rows = [analyse(cohort(), reference_payment_ability=cover, precision=0.01).at(0.999) for cover in (None, 1.2, 1.1)]
    assert rows[0].market < rows[1].market < rows[2].market
    assert [row.credit for row in rows] == pytest.approx([rows[0].credit] * 3)
    assert [rows[0].verdict, rows[2].verdict] == ["malign", "benign"]


@pytest.mark.parametrize("reference", [None, 1.1, 5])
def test_without_macro_risk_integrated_risk_is_credit_risk(reference):
    still = (
        lognormal_factors(**BREUER | {"log_std": [0] * 4}),
        read_scenarios({"gdp": [1], "rate_CHF": [0], "fx_CHF": [1]}),
    )
    for factors in still:
        row = analyse(cohort(), factors, scenarios=20_000, reference_payment_ability=reference).at(0.99)
        assert (row.market, row.index) == (0, pytest.approx(1, abs=4 * row.index_se))


@pytest.mark.parametrize("pd", [0.02, 0.001])
def test_a_tail_of_the_borrowers_own_making_is_aimed_at(pd):
    """Plain sampling has a relative error of about 4% here."""
    row = analyse(cohort("EUR", pd), scenarios=30_000, contributions=False).integrated.at(0.999)
    assert row.es_se < 0.01 * row.es


def test_threads_change_no_bit():
    loans, factors = read_loans(mixed_book(60)), lognormal_factors(**THREE_CURRENCIES)
    one, three = (analyse(loans, factors, scenarios=20_000, threads=threads) for threads in (1, 3))
    assert one.levels == three.levels
    assert one.contributions().equals(three.contributions())
    assert json.loads(json.dumps(one.to_dict(), allow_nan=False))["classes"] is None


def test_the_models_pickle():
    loans = cohort()
    factors = lognormal_factors(**BREUER).for_book("EUR", loans.currencies)
    terms = price(loans, factors, 0.016).terms
    for model in (
        IntegratedLoss(terms, factors, 0.99, np.zeros(len(terms.amount))),
        MarketLoss(terms, factors, 1.1, 0.99),
        CreditLoss(terms, factors.reference),
    ):
        point = np.ones((model.dimension, 1))
        assert pickle.loads(pickle.dumps(model)).guide(point) == model.guide(point)
