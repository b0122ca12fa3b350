import json
import math

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

from tailcap.aggregation.homogeneous import moment_estimate
from tailcap.aggregation.matrices import score_directions
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError
from tailcap.core.matrix import CorrelationMatrix
from tailcap.credit.simulation.model import simulation
from tailcap.interrisk import aggregate
from tailcap.risks.further.risk import Risk
from tailcap.risks.market.terms import Market
from tests.aggregation.books import MATRIX, PROFIT, SECTOR_CORRELATION, equal_loans, mixed_book

DEPENDENCE = Dependence(SECTOR_CORRELATION)


def close(row, var, es):
    return abs(row.var - var) <= 4 * row.var_se and abs(row.es - es) <= 4 * row.es_se


@pytest.mark.parametrize(
    ("risk", "reference"),
    [
        (Risk("x", mean=-1, std=2), stats.norm(-1, 2)),
        (Risk("x", "t", mean=1, std=2, degrees_of_freedom=3.5), stats.t(3.5, 1, 2 * math.sqrt(1.5 / 3.5))),
        (Risk("x", log_mean=1, log_std=0.8), stats.lognorm(0.8, scale=math.e)),
        (Risk("x", "lognormal", mean=2, std=2), stats.lognorm(math.log(2) ** 0.5, scale=2**0.5)),
    ],
)
def test_one_risk_has_its_own_figures_by_every_method(risk, reference):
    result = aggregate(risks=[risk], levels=(0.4, 0.999))
    assert list(result.methods) == ["sum", "square-root", "copula", "simulation"]
    for method in result.methods.values():
        assert (method.expected_loss, method.std) == pytest.approx((reference.mean(), reference.std()))
    for row in result.methods["copula"].levels:
        var = reference.ppf(row.level)
        assert (row.var, row.es) == pytest.approx((var, reference.expect(lb=var, conditional=True)), rel=1e-6)


@pytest.mark.parametrize("freedom", [None, 4])
def test_elliptical_risks_add_up_by_the_square_root(freedom):
    """There the formula and its allocation are exact, so they check the copula's."""
    std, mean = np.array([3.0, 2.0, 1.0]), (1, 0, -2)
    risks = [Risk(n, mean=m, std=s, degrees_of_freedom=freedom) for n, m, s in zip("abc", mean, std, strict=True)]
    copula = {"copula": "t", "degrees_of_freedom": freedom} if freedom else {}
    result = aggregate(
        risks=risks, correlation=SECTOR_CORRELATION, methods=("square-root", "copula"), scenarios=200_000, **copula
    )
    total = math.sqrt(std @ MATRIX @ std)
    unit = stats.t(freedom, scale=math.sqrt(1 - 2 / freedom)) if freedom else stats.norm
    for formula, row in zip(result.methods["square-root"].levels, result.methods["copula"].levels, strict=True):
        assert formula.capital == pytest.approx(total * unit.ppf(row.level))
        assert close(row, formula.var, formula.es)
    assert result.methods["copula"].std == (None if freedom else pytest.approx(total))
    exact, ours = (result.methods[name].details["allocation"] for name in ("square-root", "copula"))
    assert [row["capital"] for row in exact[3:]] == pytest.approx(std * (MATRIX @ std) / total * unit.ppf(0.999))
    for wanted, row in zip(exact, ours, strict=True):
        assert all(abs(row[key] - wanted[key]) < 4 * row[f"{key}_se"] < 0.1 * total for key in ("var", "es"))


def copula_figures(losses, score, weight, gamma, std, level):
    """Of a loss that is given on a grid of scores, plus a normal one."""
    centre, rest = losses + std * gamma * score, std * math.sqrt(1 - gamma**2)
    var = optimize.brentq(lambda x: weight @ stats.norm.sf(x, centre, rest) - (1 - level), 0, 100)
    return var, weight @ (centre * stats.norm.sf(var, centre, rest) + rest**2 * stats.norm.pdf(var, centre, rest)) / (
        1 - level
    )


@pytest.mark.parametrize("distribution", ["own", "moment-matched"])
def test_copula_of_a_book_against_quadrature(distribution):
    """Over several seeds, so that the standard errors are checked too: most of them come from the credit loss."""
    score = np.linspace(-7, 7, 14001)
    weight = stats.norm.pdf(score) / 1000
    pd = stats.norm.cdf((stats.norm.ppf(0.02) + 0.5 * score[::50]) / math.sqrt(0.75))
    cdf = stats.binom.cdf(np.arange(80)[:, None], 80, pd) @ weight[::50] * 50
    losses = np.searchsorted(cdf, stats.norm.cdf(score))
    if distribution == "moment-matched":
        rho = moment_estimate(80, losses=losses, weights=weight).asset_correlation
        losses = 80 * stats.norm.cdf((stats.norm.ppf(0.02) + math.sqrt(rho) * score) / math.sqrt(1 - rho))
    settings = {"methods": "copula", "credit_distribution": distribution, "levels": 0.99, "scenarios": 16_000}
    results = [
        aggregate(equal_loans(80, 0.02), Dependence(None, 0.25), Market(4, 0.5), seed=seed, **settings)
        for seed in range(12)
    ]
    var, es = copula_figures(losses, score, weight, results[0].copula_parameter, 4, 0.99)
    rows = [result.methods["copula"].levels[0] for result in results]
    errors = np.array([((row.var - var) / row.var_se, (row.es - es) / row.es_se) for row in rows])
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.6


def test_credit_losses_of_another_system():
    score = np.linspace(-8, 8, 8001)
    weight = stats.norm.pdf(score) / 500
    losses = 18 * stats.norm.cdf((stats.norm.ppf(0.0054) + math.sqrt(0.2331) * score) / math.sqrt(1 - 0.2331))
    credit = Risk("Credit", losses=losses, weights=weight, exposure=18)
    result = aggregate(market=Market(0.18, 0.32), risks=[credit], levels=(0.9, 0.9998))
    assert result.link.moments.asset_correlation == pytest.approx(0.2331)
    assert result.correlation_bound == pytest.approx(0.69, abs=0.005)
    assert (result.correlation, result.copula_parameter) == pytest.approx((0.32 * result.correlation_bound, 0.32))
    for name in ("copula", "simulation"):
        for row in result.methods[name].levels:
            assert close(row, *copula_figures(losses, score, weight, 0.32, 0.18, row.level))


def test_scenarios_with_atoms_against_enumeration():
    risks = [Risk("a", losses=[0, 10], weights=[97, 3]), Risk("b", losses=[0, 4, 30], weights=[0.9, 0.098, 0.002])]
    result = aggregate(risks=risks, correlation=0, levels=0.99, methods="copula")
    # The worst 1%: 40 (0.006%), 30 (0.194%), 14 (0.294%), and 0.506% of the atom at 10.
    row, (a, b) = result.methods["copula"].levels[0], result.methods["copula"].details["allocation"]
    assert (row.var, a["var"], b["var"]) == pytest.approx((10, 10, 0))
    assert a["es"] == pytest.approx(10 * 0.806, abs=4 * a["es_se"])
    assert b["es"] == pytest.approx(30 * 0.2 + 4 * 0.294, abs=4 * b["es_se"])
    assert any("has 1 scenario beyond" in note for note in result.notes)


@pytest.mark.parametrize("measure", ["var", "es"])
def test_everything_adds_up(measure):
    book, risks = mixed_book(), [Risk("operational", "lognormal", mean=1, std=1.5)]
    result = aggregate(book, DEPENDENCE, Market(2, PROFIT, 6), risks, correlation=0.3, measure=measure, precision=0.01)
    totals = result.to_frame()
    sums = result.allocation().group_by("method", "level", maintain_order=True).agg(pl.exclude("risk").sum())
    for column in ("expected_loss", "var", "es", "capital"):
        assert sums[column].to_list() == pytest.approx(totals[column].to_list(), rel=1e-9)
    credit = simulation(book, DEPENDENCE, measure=measure, precision=0.01)
    others = sum(result.risks[name].levels[-1].capital for name in ("market", "operational"))
    whole = result.methods["sum"].levels[-1].capital
    assert whole == pytest.approx(credit.levels[-1].capital + others)
    top = totals.filter(level=0.999)
    assert (top["capital"] + top["benefit"]).to_list() == pytest.approx([whole] * 4)
    assert (top["benefit"][1:] > 0).all()
    assert result.correlation == result.link.correlation != 0.3
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_stated_correlation_is_used_by_every_method():
    result = aggregate(mixed_book(), DEPENDENCE, Market(2), correlation=0.25, precision=0.02)
    assert result.correlation == 0.25
    assert result.methods["simulation"].std == pytest.approx(result.methods["square-root"].std)
    assert not any("worst case" in note for note in result.notes)
    beyond = aggregate(mixed_book(), DEPENDENCE, Market(2), correlation=1, methods="square-root", precision=0.02)
    assert beyond.methods["square-root"].levels[0].var == pytest.approx(beyond.methods["sum"].levels[0].var)
    assert beyond.copula_parameter == 1
    assert any("No trading book can have more" in note for note in beyond.notes)


def test_a_certain_book_only_shifts_the_total():
    result = aggregate(equal_loans(5, 1.0), None, Market(2))
    for method in result.methods.values():
        assert method.levels[-1].var == pytest.approx(5 + 2 * stats.norm.ppf(0.999), rel=2e-3)


@pytest.mark.parametrize("between", [0.2, 0.9, 0.999, 1.0, -1.0])
def test_further_scores_keep_their_correlations_where_they_can(between):
    values = np.array([[1, 0.3, 0.6, 0.2], [0.3, 1, 0.1, 0.2], [0.6, 0.1, 1, 0.3], [0.2, 0.2, 0.3, 1]])
    anchors = np.array([[1, 0], [between, math.sqrt(1 - between**2)]])
    directions, notes = score_directions(anchors, CorrelationMatrix(tuple("cmxy"), values, ""), "copula", "cmxy")
    attained = directions @ directions.T
    assert attained[0, 1] == pytest.approx(between)
    assert attained[2:, 2:] == pytest.approx(values[2:, 2:], abs=1e-8)
    assert bool(notes) == (between != 0.2) == (not np.allclose(attained[2:], values[2:]))
    if between > 0:
        assert attained[2, :2].mean() == pytest.approx(0.35, abs=0.005)


THREE = [Risk(name, std=1) for name in "abc"]


def test_repair_is_asked_for_and_noted():
    correlation = {"a": {"b": 1, "c": 0}, "b": {"c": 1}}
    with pytest.raises(InputError, match=r"not positive semidefinite.*aggregation.repair"):
        aggregate(risks=THREE, correlation=correlation)
    result = aggregate(risks=THREE, correlation=correlation, repair=True)
    assert result.matrix.values[0, 1:] == pytest.approx([0.76069, 0.15730], abs=1e-5)
    assert any("repaired" in note for note in result.notes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aggregate(), "nothing to aggregate"),
        (lambda: aggregate(risks=THREE, correlation={"a": {"b": 0.1, "c": 0.2}}), 'no value for "b / c"'),
        (lambda: aggregate(risks=THREE, correlation={"a": {"bb": 0.1}}), 'no risk "bb". Did you mean "b"'),
        (lambda: aggregate(risks=THREE[:2], correlation={"a": {"b": 0.1}, "b": {"a": 0.2}}), "symmetric"),
        (lambda: aggregate(risks=THREE, correlation=30), "between -1 and 1"),
        (lambda: aggregate(mixed_book(), risks=[Risk("Credit", std=1)]), 'More than one risk is named "Credit"'),
        (lambda: aggregate(mixed_book(), None, Market(1, 0.7), THREE[:1], correlation=-0.9), "with the model's"),
        (lambda: aggregate(risks=THREE, correlation=0, copula="t"), "needs degrees_of_freedom"),
        (lambda: aggregate(risks=THREE, correlation=0, copula_parameter=0.3), "aggregation.copula_parameter"),
        (lambda: aggregate(market=Market(1), credit_distribution="moment-matched"), "with an exposure"),
        (lambda: aggregate(market=1), "must be a tailcap.Market"),
        (lambda: Risk("x", "t", std=1), "needs degrees_of_freedom"),
        (lambda: Risk("x", "t", std=1, degrees_of_freedom=2), "must exceed 2"),
        (lambda: Risk("x", "normal", std=1, degrees_of_freedom=5), "remove degrees_of_freedom"),
        (lambda: Risk("x", "lognormal", mean=-1, std=1), "positive mean"),
        (lambda: Risk("x", std=1, losses=[1, 2]), "remove std"),
        (lambda: Risk("x", std=1, exposure=5), 'only a risk named "credit"'),
        (lambda: Risk("x", losses=[1, math.nan]), "finite"),
        (lambda: Risk("x", losses=[1, 2], weights=[1, -1]), "none negative"),
        (lambda: Risk("x", losses=[1, 1]), "all losses are equal"),
    ],
)
def test_impossible_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_profit_that_offsets_es_does_not_prolong_the_run():
    def simulated(mean):
        risks = [Risk(name, distribution="normal", mean=mean, std=1) for name in "ab"]
        return aggregate(risks=risks, correlation=0.0, methods=["copula"]).methods["copula"]

    offset = simulated(-3.367 / 2**0.5)
    assert abs(offset.levels[-1].es) < 0.05
    assert offset.scenarios <= 8 * simulated(0).scenarios
