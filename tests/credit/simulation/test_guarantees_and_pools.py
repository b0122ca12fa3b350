"""Guarantees, short positions and pools in the simulation, against enumeration and against loans written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tailcap
from tailcap.core.montecarlo.part import Aim, Scenarios
from tailcap.credit.guarantees.variance import guaranteed_covariances
from tailcap.credit.simulation import small_lgds
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.merton import Merton
from tailcap.numerics.streams import stream
from tests.exact import assert_agrees, normal_nodes
from tests.mitigated import DEPENDENCE, LOANS, POOLS, book_of, enumerated, read, written_out

LEVELS, SCENARIOS = [0.99, 0.999], 2**16
SHORT_ONLY = [{key: loan[key] for key in ("obligor", "exposure", "pd", "lgd")} for loan in LOANS]


def assert_alike(first, second, errors=4):
    """Two simulations of one model."""
    assert first.expected_loss == pytest.approx(second.expected_loss)
    for own, theirs in zip(first.levels, second.levels, strict=True):
        assert abs(own.es - theirs.es) < errors * np.hypot(own.es_se, theirs.es_se)


def assert_adds_up(result):
    frame = result.contributions()
    totals = [result.expected_loss, result.levels[-1].var, result.levels[-1].es]
    assert [frame[name].sum() for name in ("expected_loss", "var", "es")] == pytest.approx(totals)


@pytest.mark.parametrize(
    ("loans", "freedom", "sampling"),
    [(LOANS, None, True), (LOANS, None, False), (LOANS, 5, True), (SHORT_ONLY, None, True)],
)
def test_against_enumeration(loans, freedom, sampling):
    dependence = replace(DEPENDENCE, copula="t" if freedom else "gaussian", degrees_of_freedom=freedom)
    exact = enumerated(loans, freedom=freedom, nodes=27)
    result = tailcap.simulation(
        book_of(loans), dependence, levels=LEVELS, scenarios=SCENARIOS, importance_sampling=sampling
    )
    assert_agrees(result, exact)
    assert_adds_up(result)
    assert result.std == pytest.approx(exact.std, rel=1e-7)
    frame = result.contributions()
    assert (np.abs(frame["es"] - exact.es_contributions(0.999)) < 4 * frame["es_se"]).all()


def test_a_pool_of_a_million_loans_is_vasiceks_limit():
    book = read({"exposure": [1.0], "count": [1e6], "pd": [0.02], "lgd": [1.0], "lgd_sd": [0.0]})
    result = tailcap.simulation(book, tailcap.Dependence(asset_correlation=0.15), scenarios=2**14)
    limit = stats.norm.cdf((stats.norm.ppf(0.02) + 0.15**0.5 * stats.norm.ppf(0.999)) / 0.85**0.5)
    assert result.levels[-1].var == pytest.approx(limit, abs=4 * result.levels[-1].var_se + 1e-4)


def test_a_small_pool_is_binomial():
    book = read({"exposure": [12.0], "count": [12], "pd": [0.01], "lgd": [1.0]})
    result = tailcap.simulation(book, tailcap.Dependence(asset_correlation=0.1), levels=[0.9995], scenarios=2**15)
    nodes, weights = normal_nodes(101)
    pd = stats.norm.cdf((stats.norm.ppf(0.01) - 0.1**0.5 * nodes) / 0.9**0.5)
    beyond = stats.binom.sf(np.arange(13)[:, None], 12, pd) @ weights
    row, var = result.levels[0], np.argmax(beyond <= 0.0005)
    assert row.var == var
    assert row.es == pytest.approx(var + beyond[var:].sum() / 0.0005, abs=4 * row.es_se)


@pytest.mark.parametrize("settings", [{}, {"lgd_correlation": 0.3}, {"copula": "t", "degrees_of_freedom": 6}])
@pytest.mark.parametrize("guaranteed", [False, True])
def test_a_pool_equals_its_loans_written_out(settings, guaranteed):
    columns = POOLS | {"sector": ["X"] * 5}
    if guaranteed:
        columns |= {"guarantor": [None, "Fund", None, "Fund", None], "guarantor_pd": [0.02] * 5}
    dependence = tailcap.Dependence(asset_correlation=0.2, **settings)
    pooled, single = (
        tailcap.simulation(read(x), dependence, levels=LEVELS, scenarios=2**14, seed=seed)
        for seed, x in enumerate((columns, written_out(columns)))
    )
    assert_alike(pooled, single)
    assert_adds_up(pooled)
    assert pooled.std == pytest.approx(single.std, rel=1e-7)
    own, theirs = pooled.contributions("id").sort("id"), single.contributions("pool").sort("pool")
    assert (np.abs(own["es"] - theirs["es"]) <= 4 * np.hypot(own["es_se"], theirs["es_se"])).all()


@pytest.mark.parametrize("tie", [{"lgd_correlation": 0.4}, {"group": 0.6}])
def test_the_exact_moments_are_those_of_the_scenarios(tie):
    """With random LGDs on both sides of the book, and with an obligor and its guarantor in one group."""
    columns = {"lgd": [0.5] * len(LOANS), "lgd_sd": [0.2] * len(LOANS)}
    if sharing := tie.get("group"):
        members = [loan["obligor"] in ("Mill", "Bank", "Mine") for loan in LOANS]
        columns |= {"group": ["g" if x else None for x in members], "group_correlation": [sharing] * len(LOANS)}
    book = book_of(LOANS, **columns)
    result = tailcap.simulation(
        book,
        replace(DEPENDENCE, lgd_correlation=tie.get("lgd_correlation", 0)),
        levels=[0.5, 0.99],
        scenarios=2**20,
        importance_sampling=False,
    )
    losses, probabilities = result.distribution.losses, result.distribution.probabilities
    variance = probabilities @ (losses - result.expected_loss) ** 2
    assert probabilities @ losses == pytest.approx(result.expected_loss, abs=4 * np.sqrt(variance / 2**20))
    assert result.std is None if sharing else result.std**2 == pytest.approx(variance, rel=0.04)
    assert_adds_up(result)


def test_a_loan_in_default_is_as_safe_as_its_guarantor():
    columns = {"exposure": [10, 4], "pd": [1.0, 1.0], "lgd": [1.0] * 2, "guarantor": ["G", None]}
    result = tailcap.simulation(read(columns | {"guarantor_pd": [0.004, None]}), levels=LEVELS, scenarios=2**13)
    assert [result.expected_loss, *(row.var for row in result.levels)] == pytest.approx([4.04, 4, 14])
    assert result.contributions()["es"].to_list() == pytest.approx([10, 4])
    assert tailcap.simulation(read(columns | {"guarantor_pd": [0.0, None]})).levels[-1].es == 4


def test_small_guarantors_and_small_guaranteed_loans_get_steady_contributions():
    """Against the one-factor limit, in which the factor alone makes the tail. Their defaults are all but never seen."""
    columns = {
        "obligor": ["Pool", "Bank", "Shop"],
        "exposure": [1e6, 1, 1],
        "count": [1e9, 1, 1],
        "pd": [0.02, 1e-6, 0.001],
        "lgd": [1.0] * 3,
        "guarantor": [None, None, "Bank"],
    }
    result = tailcap.simulation(read(columns), tailcap.Dependence(asset_correlation=0.2), levels=[0.999])
    factor = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**8)
    bank, shop = (stats.norm.cdf((stats.norm.ppf(pd) - 0.2**0.5 * factor) / 0.8**0.5) for pd in (1e-6, 0.001))
    assert result.allocation.es[1:] == pytest.approx([bank.mean(), (bank * shop).mean()], rel=0.05)


def large_book(size=6000, guaranteed=0.05):
    generator = np.random.default_rng(0)
    obligor = generator.integers(size // 2, size=size)
    backed = (generator.random(size) < guaranteed) & (obligor >= 5)
    return read(
        {
            "obligor": [f"C{number}" for number in obligor],
            "exposure": generator.lognormal(size=size),
            "pd": np.where(obligor < 5, 0.002, np.array([0.003, 0.01, 0.05])[obligor % 3]),
            "lgd": generator.uniform(0.1, 0.6, size).round(2),
            "lgd_sd": np.full(size, 0.25),
            "guarantor": [f"C{number % 5}" if each else None for number, each in zip(obligor, backed, strict=True)],
        }
    )


def test_the_standard_deviation_by_equivalent_loans_keeps_its_bound():
    book, dependence = large_book(), tailcap.Dependence(asset_correlation=0.2)
    result = tailcap.simulation(book, dependence, scenarios=1024, contributions=False)
    [note] = [note for note in result.notes if note.code == "approximate-standard-deviation"]
    bound = float(str(note).split("less than ")[1].split("%")[0]) / 100
    exact = guaranteed_covariances(book, dependence.factor_model(book)).sum() ** 0.5
    assert result.std == pytest.approx(exact, rel=bound)
    backed = large_book(guaranteed=0.9)
    found = tailcap.simulation(backed, dependence, scenarios=1024, contributions=False)
    assert found.std**2 == pytest.approx(guaranteed_covariances(backed, dependence.factor_model(backed)).sum())


def test_small_lgds_by_their_variance_agree_with_drawing_each(monkeypatch):
    """On the same defaults, in outputs that are equal, apart and overlapping."""
    book = large_book()
    events = Events.of_defaults(book, tailcap.Dependence(asset_correlation=0.2).factor_model(book))
    even = np.arange(len(book)) % 2 == 0
    layers, scenarios = (
        np.array([even, even, ~even, even | ~even]) * 1.0,
        Scenarios(np.full((1, 8192), -3.0), np.full(8192, -1)),
    )

    def losses(events):
        part = Merton(events, Aim(0.999), layers)
        return part.outcome(scenarios, stream(0, 1, 0)).losses, part.layout.drawn.mean()

    summed, drawn = losses(events)
    monkeypatch.setattr(small_lgds, "TOLERANCE", 0)
    each, everything = losses(events)
    assert drawn < 0.5 < 0.99 < everything
    assert np.array_equal(summed[0], summed[1])
    assert summed[3] == pytest.approx(summed[0] + summed[2])
    assert summed.mean(axis=1) == pytest.approx(each.mean(axis=1), rel=1e-3)
    assert np.cov(summed) == pytest.approx(np.cov(each), abs=0.03 * each[3].var())
    assert np.quantile(summed[3], 0.99) == pytest.approx(np.quantile(each[3], 0.99), rel=0.005)


@pytest.mark.parametrize("open_amount", [0, 300])
def test_a_split_sees_a_rare_double_default_in_many_scenarios(open_amount):
    columns = {"exposure": [8000, open_amount], "pd": [0.05, 0.02], "lgd": [1.0] * 2, "guarantor": ["Fund", None]}
    book = read(columns | {"guarantor_pd": [1e-4, None]})
    events = Events.of_defaults(book, tailcap.Dependence(asset_correlation=0.2).factor_model(book))
    spared, hit, probability = Merton(events, Aim(0.999)).split(np.full((1, 2**15), -1.0), stream(0, 1, 0))
    own, other, fund = stats.norm.cdf((stats.norm.ppf([0.05, 0.02, 1e-4]) + 0.2**0.5) / 0.8**0.5)
    assert not spared.any()
    assert probability.max() <= 1
    assert np.mean(probability * (hit[0] >= 8000)) == pytest.approx(own * fund, rel=0.08)
    assert np.mean(probability * hit[0]) == pytest.approx(8000 * own * fund + open_amount * other, rel=0.08)
