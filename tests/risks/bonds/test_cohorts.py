from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import comb, ndtr, ndtri

from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import InputError
from tailcap.risks.bonds.plugin import bonds
from tests.published.lucas_verhoef import EXAMPLES, ZEROS, empirical_settings
from tests.risks.bonds.reference import COHORTS, VASICEK

MEDIUM = {"name": "medium", **ZEROS, **EXAMPLES["II"]}
SEVERAL = [{**COHORTS[0], "notional": 70, "maturity": 6.5, "coupon": 0.05}, {**COHORTS[1], **ZEROS}]
PURE_DEFAULT = {"name": "x", "notional": 1, "maturity": 2, "lgd": 1, "initial_risk_neutral_pd": 0}


def normal(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def test_pure_default_risk_has_vasiceks_distribution():
    intercept, slope = -2.0, 0.45
    result = bonds(rate=0.0, levels=0.9999, cohorts=[{**PURE_DEFAULT, "coefficients": [intercept, -slope]}]).credit
    worst = ndtri(0.9999)
    assert result.levels[0].var == pytest.approx(ndtr(intercept + slope * worst), rel=1e-7)
    shortfall = quad(lambda z: ndtr(intercept + slope * z) * normal(z), worst, 12, epsabs=0)[0] / 1e-4
    assert result.levels[0].es == pytest.approx(shortfall, rel=1e-6)
    loss = np.array([0.001, 0.02, 0.1, 0.5])
    place = (ndtri(loss) - intercept) / slope
    assert result.distribution.cdf(loss) == pytest.approx(ndtr(place), rel=1e-6)
    assert result.distribution.density(loss) == pytest.approx(normal(place) / slope / normal(ndtri(loss)), rel=1e-6)
    assert result.distribution.cdf([-1, 2]).tolist() == [0, 1] and result.distribution.density(2) == 0
    curve = result.details
    assert curve["cdf"] == pytest.approx(result.distribution.cdf(curve["loss"]))


def test_two_factors_that_act_as_one_give_the_same_distribution():
    one, two = (
        bonds(rate=0.02, cohorts=[{**PURE_DEFAULT, "coefficients": coefficients}]).integrated.levels[-1]
        for coefficients in ([-2, -0.5], [-2, -0.3, 0.4])
    )
    assert (two.var, two.es) == pytest.approx((one.var, one.es), rel=1e-4)


def test_a_loss_that_is_not_monotone_in_the_cycle():
    cohorts = [{**PURE_DEFAULT, "name": name, "coefficients": [-2, slope]} for name, slope in (("a", -0.5), ("b", 0.5))]
    result = bonds(rate=0.0, levels=0.99, cohorts=cohorts)
    place = ndtri(0.995)
    assert result.credit.levels[0].var == pytest.approx(ndtr(-2 + place / 2) + ndtr(-2 - place / 2), rel=1e-7)
    assert any("rises in good years" in note for note in result.notes)


@pytest.mark.parametrize(
    "model",
    [
        {"rate": 0.04, "cohorts": [MEDIUM], "link": "poisson"},
        {"vasicek": VASICEK, "cohorts": SEVERAL},
        empirical_settings("logit", "IG"),  # its tail has two causes: rising rates, and defaults as rates fall
    ],
)
def test_the_simulation_converges_to_the_asymptotic_result(model):
    limit = bonds(**model, method="asymptotic", levels=(0.99, 0.9999))
    many = [{**cohort, "issuers": 10**9} for cohort in model["cohorts"]]
    found = bonds(**model | {"cohorts": many}, levels=(0.99, 0.9999), simulation={"scenarios": 60_000})
    for exact, simulated in zip(limit.results().values(), found.results().values(), strict=True):
        assert (simulated.expected_loss, simulated.std) == pytest.approx((exact.expected_loss, exact.std), rel=1e-5)
        for known, row in zip(exact.levels, simulated.levels, strict=True):
            grid = 2e-4 * known.capital
            assert row.var == pytest.approx(known.var, abs=4 * row.var_se + grid)
            assert row.es == pytest.approx(known.es, abs=4 * row.es_se + grid)
    ours, known = found.integrated.contributions(), limit.integrated.contributions()
    for name in ("var", "es"):
        assert ours[name].to_list() == pytest.approx(known[name].to_list(), abs=0.01 * limit.levels[-1].integrated)


def test_the_gap_to_the_limit_closes_as_the_cohort_grows():
    def capital(issuers):
        result = bonds(
            rate=0.04, measure="es", cohorts=[{**MEDIUM, "issuers": issuers}], simulation={"precision": 0.001}
        )
        return result.levels[-1].credit

    gaps = np.array([capital(issuers) for issuers in (30, 300, 3000)]) - capital(None)
    assert (gaps > 0).all() and (gaps[1:] < gaps[:-1] / 5).all()


@pytest.mark.parametrize("issuers", [20, 400])
def test_a_finite_cohort_matches_the_mixed_binomial(issuers):
    cohort = {**PURE_DEFAULT, "coefficients": [-1.8, -0.4], "issuers": issuers, "maturity": 1}
    result = bonds(rate=0.0, levels=0.999, cohorts=[cohort]).integrated
    defaults, z = np.arange(issuers + 1), np.linspace(-9, 9, 2001)
    pd, k = ndtr(-1.8 + 0.4 * z), defaults[:, None]
    masses = np.trapezoid(comb(issuers, k) * pd**k * (1 - pd) ** (issuers - k) * normal(z), z)
    exact, row = LossDistribution(defaults / issuers, masses), result.levels[0]
    assert row.var == pytest.approx(exact.var(0.999), abs=4 * row.var_se + 1e-12)
    assert row.es == pytest.approx(exact.es(0.999), abs=4 * row.es_se)
    assert result.contributions()["es"].to_list() == pytest.approx([row.es])


def test_a_cohort_is_as_many_single_bonds():
    terms = {"maturity": 1.7, "coupon": 0.2, "frequency": 4}
    common = {"vasicek": VASICEK, "simulation": {"scenarios": 20_000}}
    pooled = bonds(cohorts=[{**COHORTS[1], **terms, "notional": 320, "issuers": 320}], **common).integrated
    holdings = {key: [value] * 320 for key, value in {"notional": 1, **terms}.items()}
    single = bonds(holdings, cohorts=COHORTS[1:], **common).integrated
    assert (pooled.expected_loss, pooled.std) == pytest.approx((single.expected_loss, single.std))
    first, second = pooled.levels[-1], single.levels[-1]
    assert first.es == pytest.approx(second.es, abs=4 * np.hypot(first.es_se, second.es_se))


def test_standard_errors_match_the_spread_between_seeds():
    model = empirical_settings("probit", "B")
    rows = [
        bonds(**model, simulation={"seed": seed, "contributions": False}).integrated.levels[-1] for seed in range(25)
    ]
    for name in ("var", "es"):
        spread = np.std([getattr(row, name) for row in rows], ddof=1)
        assert 0.6 < spread / np.mean([getattr(row, f"{name}_se") for row in rows]) < 1.6


@cache
def side_by_side():
    cohort = {"name": "B", **ZEROS, "coefficients": {"logit": [-3.65, -0.85, -0.25]}}
    return bonds(rate=0.04, link="all", cohorts=[cohort])


def test_coefficients_of_one_link_are_matched_for_the_others():
    result = side_by_side()
    links = [each.grades[0].physical for each in result.links.values()]
    for figure in (lambda link: link.pd, lambda link: link.default_correlation, lambda link: link.rate / link.cycle):
        assert [figure(link) for link in links] == pytest.approx([figure(links[1])] * 3)
    assert [each.value for each in result.links.values()] == pytest.approx([result.value] * 3)
    assert result.to_frame()["link"].to_list() == ["probit"] * 2 + ["logit"] * 2 + ["poisson"] * 2
    assert sum("was matched" in note for note in result.notes) == 2


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from([0, 1e-300, 1e-9, 0.003, 0.4, 0.999, 1]),
    st.sampled_from([0, 1e-6, 0.05, 0.9]),
    st.sampled_from(["probit", "logit", "poisson"]),
    st.floats(0.01, 60),
)
def test_figures_are_finite_and_ordered_for_any_cohort(pd, correlation, link, maturity):
    cohort = {"name": "x", "notional": 100, "maturity": maturity, "pd": pd, "default_correlation": correlation}
    result = bonds(rate=0.03, link=link, cohorts=[cohort])
    for part in result.results().values():
        low, high = part.levels
        assert low.var <= high.var + 1e-9 <= high.es + 2e-9 <= result.value + 1e-6
        assert part.expected_loss - 1e-6 <= low.es <= high.es + 1e-6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": None}, "either bonds.rate"),
        ({"vasicek": VASICEK}, "either bonds.rate"),
        ({"rate": None, "vasicek": VASICEK | {"sigma": 0.9}}, "implies a riskless yield of -"),
        ({"rate": 4}, "for 4% write 0.04"),
        ({"link": "cloglog"}, '"poisson", a list of these, or "all"'),
        ({"cohorts": []}, "bonds.cohorts is required"),
        ({"cohorts": [MEDIUM, MEDIUM]}, "more than once"),
        ({"cohorts": [{**MEDIUM, "notional": None}]}, "needs a notional and a maturity"),
        ({"cohorts": [{**MEDIUM, "coefficients": [-2, -1]}]}, "either both pd and default_correlation"),
        ({"cohorts": [{**MEDIUM, "default_correlation": None}]}, "either both pd and default_correlation"),
        ({"cohorts": [PURE_DEFAULT]}, "needs pd and default_correlation"),
        ({"cohorts": [{**PURE_DEFAULT, "coefficients": [-2]}]}, "intercept, cycle"),
        ({"cohorts": [{**PURE_DEFAULT, "coefficients": [-2, -0.3, -20]}]}, "standard deviation 1"),
        ({"cohorts": [{**PURE_DEFAULT, "coefficients": [-2, -0.3]}], "link": "all"}, "must say which one"),
        ({"where": {"a": 1}}, "bonds.path is required"),
        ({"levels": 1 - 1e-13}, "short of the levels"),
    ],
)
def test_bad_settings_name_their_cause(change, message):
    with pytest.raises(InputError, match=message):
        bonds(**{"rate": 0.04, "cohorts": [MEDIUM]} | change)
