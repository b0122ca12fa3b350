"""Guarantees, short positions and pools in the simulation, against enumeration and against loans written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tailcap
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
