import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from tailcap.risks.loans.plan import model
from tests.plans import MATRIX, plan_of, random_loans, risk_weight, warnings

POOL = {"exposure": [1000], "pd": [0.01], "rating": ["BB"], "lgd": [0.4], "asset_correlation": [0.2], "count": [1e6]}
POOLED = {"columns": {"count": "count"}}
ACCOUNTS = {"cet1": 125, "profit": 6, "tax": 0.25, "payout": 0.4, "requirement": 0.1}


def pd_at(z):
    return ndtr((ndtri(0.01) - 0.2**0.5 * z) / 0.8**0.5)


def ratios(paths):
    """Of `POOL` without a matrix; `paths` has a row for each year."""
    alive, cet1, provisions, out = 1.0, 125.0, 4.0, []
    for z, next_pd in zip(paths, [*pd_at(paths[1:]), 0.01], strict=True):
        alive = alive * (1 - pd_at(z))
        gross = 6 + provisions - (provisions := 400 * (1 - alive + alive * next_pd))
        cet1 = cet1 + np.minimum(gross, 0.45 * gross)
        out.append(cet1 / (400 * alive * risk_weight(0.01, 2.5)))
    return np.array(out)


def test_one_draw_has_the_closed_form():
    plan = plan_of(POOL, ACCOUNTS, book=POOLED)
    edge = brentq(lambda z: ratios(np.full(3, z)).min() - 0.1, -4, 0)
    assert plan.reverse.economy == pytest.approx([edge] * 3, abs=1e-5)
    assert plan.reverse.distance == pytest.approx(-edge, abs=1e-5)
    assert plan.breach_probability == pytest.approx(ndtr(edge), abs=3 * plan.breach_probability_se)


@pytest.mark.parametrize("persistence", [-0.3, 0, 0.6])
def test_breach_and_fan_against_a_direct_simulation(persistence):
    plan = plan_of(POOL, ACCOUNTS, book=POOLED, economy={"persistence": persistence})
    paths = np.random.default_rng(1).standard_normal((3, 1_000_000))
    for year in (1, 2):
        paths[year] = persistence * paths[year - 1] + np.sqrt(1 - persistence**2) * paths[year]
    direct = ratios(paths)
    breached = direct.min(axis=0) < 0.1
    error = np.hypot(plan.breach_probability_se, breached.std() / 1000)
    assert plan.breach_probability == pytest.approx(breached.mean(), abs=3 * error)
    assert plan.breach_probability_se < 0.05 * plan.breach_probability
    for year, own in zip(plan.simulated, direct, strict=True):
        below = [np.mean(own < ratio) for ratio in year.cet1_ratio]
        assert below == pytest.approx(plan.quantiles, abs=0.04) and below[0] == pytest.approx(0.01, abs=0.005)
    inverse = np.linalg.inv(persistence ** np.abs(np.subtract.outer(range(3), range(3))))
    reverse, others = np.array(plan.reverse.economy), paths[:, breached]
    assert plan.reverse.distance == pytest.approx(np.sqrt(reverse @ inverse @ reverse))
    assert 0 < np.sqrt((others * (inverse @ others)).sum(axis=0).min()) - plan.reverse.distance < 0.03


def test_the_paths_average_to_the_expected_loss():
    plan = plan_of(POOL, ACCOUNTS, MATRIX, book=POOLED, economy={"persistence": 0})
    for year in plan.simulated:
        expected = 400 * np.linalg.matrix_power(MATRIX[:, :-1], year.year - 1)[1] @ MATRIX[:, -1]
        assert year.default_loss == pytest.approx(expected, abs=3 * year.default_loss_se)
        assert year.default_loss_se < 0.04 * expected


@pytest.mark.parametrize("seed", range(4))
def test_the_reverse_path_just_breaches(seed):
    loans = random_loans(seed, 300)
    loans["sector"] = np.random.default_rng(seed).choice(["Energy", "Retail", "Materials"], 300)
    tables = {"economy": {"persistence": 0.2 * seed}, "migration": {"pds": "book"}, "run": {"rollover": seed % 2 == 0}}
    accounts = ACCOUNTS | {"cet1": 5500, "profit": 400}
    reverse = plan_of(loans, accounts, MATRIX, **tables).reverse
    scenarios = [{"name": str(scale), "economy": [scale * z for z in reverse.economy]} for scale in (1, 0.999)]
    breaching, milder = plan_of(loans, accounts | {"scenarios": scenarios}, MATRIX, **tables).scenarios.values()
    assert 0.1 - 1e-6 < breaching.lowest_ratio < 0.1 < milder.lowest_ratio
    assert breaching.years[reverse.year - 1].headroom < 0


def test_merged_cohorts_keep_the_chance_of_a_breach(monkeypatch):
    tables = {"economy": {"persistence": 0.4}, "migration": {"pds": "book"}}
    arguments = random_loans(7, 500), ACCOUNTS | {"cet1": 9000, "profit": 700}, MATRIX
    merged = plan_of(*arguments, **tables)
    monkeypatch.setattr(model, "_MOST_SIMULATED", (500, 10_000))
    exact = plan_of(*arguments, **tables)
    assert merged.breach_probability == pytest.approx(exact.breach_probability, abs=exact.breach_probability_se)


def test_a_bank_that_is_safe_or_short_in_any_case():
    safe, short = (plan_of(POOL, ACCOUNTS | {"cet1": cet1}, economy={"persistence": 0.4}) for cet1 in (1000, 50))
    assert (safe.breach_probability, safe.reverse) == (0, None)
    assert short.breach_probability == pytest.approx(1) and short.reverse[:3] == ((0, 0, 0), 0, 1)


def test_a_lumpy_book_is_told_that_its_names_are_not_random():
    plan = plan_of(random_loans(0), ACCOUNTS)
    assert "plan-economy-only" in warnings(plan) and plan.start.capital is None
