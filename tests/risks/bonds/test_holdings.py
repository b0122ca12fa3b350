import itertools
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from tailcap.core.distribution import LossDistribution
from tailcap.risks.bonds import model
from tailcap.risks.bonds.plugin import bonds
from tailcap.risks.bonds.strips import Flows, gather
from tests.risks.bonds import reference
from tests.risks.bonds.reference import COHORTS, HOLDINGS, VASICEK

RISKS = ("credit", "market", "integrated")
PARTS = ("expected_loss", "std", "var", "es")


@cache
def simulated(horizon=1.0, threads=1, importance_sampling=True):
    simulation = {"scenarios": 200_000, "threads": threads, "importance_sampling": importance_sampling}
    return bonds(HOLDINGS, levels=0.99, vasicek=VASICEK, cohorts=COHORTS, horizon=horizon, simulation=simulation)


@cache
def plain(risk):
    generator = np.random.default_rng(5)
    uniforms = {issuer: generator.random(250_000) for issuer in dict.fromkeys(HOLDINGS["issuer"])}
    return reference.losses(generator.standard_normal((2, 250_000)), uniforms, risk)


@pytest.mark.parametrize("horizon", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("risk", RISKS)
def test_mean_and_systematic_deviation_equal_those_of_pricing_every_payment(risk, horizon):
    nodes, weights = hermegauss(24)
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
    losses = reference.losses(np.array(list(itertools.product(nodes, nodes))).T, None, risk, horizon).sum(axis=0)
    mean = weights @ losses
    result = asymptotic(horizon).results()[risk]
    assert result.expected_loss == pytest.approx(mean, abs=1e-6)
    assert result.std == pytest.approx(np.sqrt(weights @ (losses - mean) ** 2), abs=1e-6)


@cache
def asymptotic(horizon):
    return bonds(HOLDINGS, levels=0.99, vasicek=VASICEK, cohorts=COHORTS, horizon=horizon, method="asymptotic")


@pytest.mark.parametrize("risk", RISKS)
def test_the_tail_agrees_with_a_plain_simulation(risk):
    total, ours = plain(risk).sum(axis=0), simulated().results()[risk]
    row, size = ours.levels[0], len(total)
    deviations = (total - total.mean()) ** 2
    assert ours.std**2 == pytest.approx(total.var(), abs=4 * deviations.std() / size**0.5)
    excess = np.maximum(total - row.var, 0) / 0.01
    assert row.es == pytest.approx(row.var + excess.mean(), abs=4 * np.hypot(excess.std() / size**0.5, row.es_se))


def test_contributions_agree_with_a_plain_simulation_and_add_up():
    by_bond, result = plain("integrated"), simulated().integrated
    total, ours, row = by_bond.sum(axis=0), result.contributions(), result.levels[0]
    products = (by_bond - by_bond.mean(axis=1, keepdims=True)) * (total - total.mean()) / total.std()
    near = np.argsort(np.abs(total - row.var))[:1000]
    for name, draws in (("std", products), ("es", by_bond[:, total > row.var]), ("var", by_bond[:, near])):
        error = draws.std(axis=1) / draws.shape[1] ** 0.5
        assert (np.abs(ours[name].to_numpy() - draws.mean(axis=1)) < 5 * error).all(), name
    assert ours[PARTS].sum().row(0) == pytest.approx((result.expected_loss, result.std, row.var, row.es), rel=1e-9)
    assert ours["exposure"].sum() == pytest.approx(simulated().value)


def test_asymptotic_contributions_add_up_and_the_missing_name_risk_is_noted():
    result = asymptotic(1.0).integrated
    totals = (result.expected_loss, result.std, result.levels[0].var, result.levels[0].es)
    assert result.contributions()[PARTS].sum().row(0) == pytest.approx(totals, rel=1e-9)
    assert any("misses the risk of single issuers" in note for note in asymptotic(1.0).notes)


def test_rare_defaults_of_large_issuers_match_exact_enumeration():
    notional, pd, slope = np.array([500.0, 230.0, 110.0, 70.0, 31.0, 17.0]), 0.0004, 0.4
    intercept = ndtri(pd) * np.sqrt(1 + slope**2)
    cohort = {"name": "A", "lgd": 1, "coefficients": [intercept, -slope], "initial_risk_neutral_pd": 0}
    holdings = {"issuer": list("abcdef"), "notional": notional, "maturity": [5] * 6}
    result = bonds(holdings, levels=0.9999, rate=0.0, cohorts=[cohort], simulation={"precision": 0.002}).credit

    nodes, weights = hermegauss(80)
    states, given_factor = np.array(list(itertools.product([0, 1], repeat=6))), ndtr(intercept - slope * nodes)
    count = states.sum(axis=1, keepdims=True)
    probabilities = (given_factor**count * (1 - given_factor) ** (6 - count)) @ weights / weights.sum()
    exact, row = LossDistribution.of_sample(states @ notional, probabilities), result.levels[0]
    assert row.var == pytest.approx(exact.var(0.9999))
    assert row.es == pytest.approx(exact.es(0.9999), abs=4 * row.es_se)
    assert result.std**2 == pytest.approx(probabilities @ (states @ notional - pd * notional.sum()) ** 2, rel=1e-8)
    assert result.scenarios < 1_000_000


def test_an_issuers_bonds_default_together():
    def credit(issuers, notional):
        holdings = {"issuer": issuers, "notional": notional, "maturity": [4] * len(issuers)}
        return bonds(holdings, levels=0.99, rate=0.03, cohorts=COHORTS[:1], simulation={"scenarios": 20_000}).credit

    whole, split, apart = credit(["a"], [100]), credit(["a", "a"], [60, 40]), credit(["a", "b"], [60, 40])
    assert (split.std, split.levels[0].var) == pytest.approx((whole.std, whole.levels[0].var))
    assert not whole.notes  # nothing lies beyond its VaR, and that is no lack of scenarios
    assert apart.std < 0.8 * whole.std and apart.levels[0].var < whole.levels[0].var


@pytest.mark.parametrize(("pd", "link"), [(0, "probit"), (1, "probit"), (1, "logit"), (1, "poisson")])
def test_riskless_and_defaulted_bonds_earn_the_riskless_rate_whatever_their_cash_flows(pd, link):
    cohort = {"name": "certain", "pd": pd, "default_correlation": 0}
    result = bonds({key: HOLDINGS[key] for key in HOLDINGS if key != "rating"}, rate=0.04, cohorts=[cohort], link=link)
    for part in (result.credit, result.integrated):
        assert part.expected_loss == pytest.approx(-result.value * np.expm1(0.04), rel=1e-8)
        assert (part.std, part.levels[-1].capital) == (0, 0)
    assert result.benefit(0.999) is None


def test_threads_change_no_bit():
    one, two = simulated(), simulated(threads=2)
    assert one.levels == two.levels
    assert one.integrated.contributions().equals(two.integrated.contributions())


def test_tail_sampling_cuts_the_error_and_moves_nothing():
    aimed, unaimed = simulated().integrated.levels[0], simulated(importance_sampling=False).integrated.levels[0]
    assert aimed.es == pytest.approx(unaimed.es, abs=4 * unaimed.es_se)
    assert aimed.es_se < unaimed.es_se / 2


def test_the_models_pickle(monkeypatch):
    simulate = model.simulate
    monkeypatch.setattr(model, "simulate", lambda loss, *rest: simulate(pickle.loads(pickle.dumps(loss)), *rest))
    options = {"vasicek": VASICEK, "cohorts": COHORTS, "simulation": {"scenarios": 2000}}
    copied = bonds(HOLDINGS, **options).levels
    monkeypatch.undo()
    assert copied == bonds(HOLDINGS, **options).levels


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.05, 150), st.floats(-0.02, 10), st.integers(0, 100))
def test_gathered_payments_keep_their_value(longest, rate, seed):
    times = longest * np.random.default_rng(seed).random(80) ** 2
    tenors, amounts = gather(Flows(np.arange(80), times, np.ones(80)), 80)
    assert len(tenors) < 50
    assert amounts @ np.exp(-rate * tenors) == pytest.approx(np.exp(-rate * times), abs=1e-8, rel=1e-8)
