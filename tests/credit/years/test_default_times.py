"""Several years against exact convolution, and amortising loans against a direct simulation of default times."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import tailcap
from tailcap.analysis.inputs import open_inputs
from tailcap.core.basel import basel_correlation
from tests.exact import Exact, assert_agrees

RHO = 0.2
DEPENDENCE = tailcap.Dependence(asset_correlation=RHO)
_GENERATOR = np.random.default_rng(17)
LOSS = _GENERATOR.integers(1, 20, 40)
PD = _GENERATOR.choice([0.002, 0.01, 0.03, 0.08], 40)
MATURITY = _GENERATOR.choice([0.5, 1.0, 1.75, 2.5, 4.0, 10.0], 40)
COLUMNS = {"exposure": 1.0 * LOSS, "pd": PD, "lgd": np.ones(40), "maturity": MATURITY}


def exact(pd):
    return Exact(LOSS, pd, np.full(40, np.sqrt(RHO)), nodes=121)


def assert_path(result, horizon, cumulative):
    """Within 1% in ES at the horizon and 2% before it, and within the errors that the result states."""
    assert [each.year for each in result.years] == [*range(1, int(np.ceil(horizon))), horizon]
    assert result.years[-1].levels == result.levels
    for year in result.years:
        truth = exact(cumulative(year.year))
        assert_agrees(year, truth)
        assert year.levels[-1].es == pytest.approx(truth.es(0.999), rel=0.01 if year.year == horizon else 0.02)


def test_a_horizon_of_one_year_changes_no_figure():
    book = tailcap.read_book(COLUMNS)
    plain, one, three = (tailcap.simulation(book, **more) for more in ({}, {"horizon": 1}, {"horizon": 3}))
    assert one.levels == plain.levels
    assert one.notes == plain.notes
    assert three.years[0].expected_loss == plain.expected_loss
    assert three.years[0].levels[-1].es == pytest.approx(plain.levels[-1].es, rel=0.02)


@pytest.mark.parametrize("horizon", [0.25, 2.5, 3])
def test_a_constant_hazard_agrees_with_convolution(horizon):
    result = tailcap.simulation(tailcap.read_book(COLUMNS), DEPENDENCE, horizon=horizon)
    assert_path(result, horizon, lambda t: 1 - (1 - PD) ** t)
    assert result.std == pytest.approx(exact(1 - (1 - PD) ** horizon).std, rel=1e-6)


@pytest.mark.parametrize("horizon", [1, 3])
def test_run_off_agrees_with_convolution(horizon):
    result = tailcap.simulation(tailcap.read_book(COLUMNS), DEPENDENCE, horizon=horizon, rollover=False)
    assert_path(result, horizon, lambda t: 1 - (1 - PD) ** np.minimum(t, MATURITY))
    shares, truth = result.contributions(), exact(1 - (1 - PD) ** np.minimum(horizon, MATURITY))
    assert (abs(shares["es"] - truth.es_contributions(0.999)) < 5 * shares["es_se"] + 0.02).all()


def test_a_book_that_has_matured_loses_no_more():
    result = tailcap.simulation(
        tailcap.read_book(COLUMNS | {"maturity": MATURITY.clip(0, 2)}), horizon=4, rollover=False
    )
    assert result.years[1].levels == result.years[2].levels
    assert result.years[1].expected_loss == result.expected_loss


def test_pds_follow_the_powers_of_the_transition_matrix(tmp_path):
    matrix = np.array([[0.9, 0.09, 0.01, 0], [0.05, 0.85, 0.08, 0.02], [0, 0.1, 0.75, 0.15], [0, 0, 0, 1]])
    grades, grade = ["A", "BB", "CCC", "D"], np.arange(40) % 3
    rows = [",".join([name, *map(str, row)]) for name, row in zip(grades, matrix, strict=True)]
    (tmp_path / "matrix.csv").write_text("\n".join(["from,A,BB,CCC,D", *rows]))
    loans = [f"{loss},1,{grades[each]}" for loss, each in zip(LOSS, grade, strict=True)]
    (tmp_path / "book.csv").write_text("\n".join(["exposure,lgd,rating", *loans]))
    analysis = tailcap.run(
        tmp_path / "book.csv",
        migration={"transitions": tmp_path / "matrix.csv"},
        dependence={"asset_correlation": RHO},
        run={"horizon": 3, "models": ["simulation", "migration"]},
        stress=[{"name": "down", "downgrade": 1}],
    )

    def powers(grade):
        return lambda t: np.linalg.matrix_power(matrix, int(t))[grade, -1]

    assert_path(analysis.models["simulation"], 3, powers(grade))
    assert_path(analysis.sections["stress"].scenarios["down"], 3, powers(np.minimum(grade + 1, 2)))
    assert "migration" not in analysis.models
    assert any(note.severity == "warning" and "migration" in note for note in analysis.notes)


def test_asset_correlations_stay_those_of_the_one_year_pd():
    book = tailcap.read_book(COLUMNS)
    loading = np.sqrt(basel_correlation(PD, book.asset_class, book.turnover))
    models = tailcap.run(book, run={"horizon": 3}).models
    assert_agrees(models["simulation"], Exact(LOSS, 1 - (1 - PD) ** 3, loading, nodes=121))
    vasicek = LOSS @ ndtr(
        (stats.norm.ppf(1 - (1 - PD) ** 3) + loading * stats.norm.ppf(0.999)) / np.sqrt(1 - loading**2)
    )
    assert models["asrf"].levels[-1].var == pytest.approx(vasicek, rel=1e-9)
    assert models["pykhtin"].std == pytest.approx(models["simulation"].std, rel=1e-9)


def outstanding(kind, time, maturity, coupon=0.08):
    left = np.maximum(maturity - time, 0)
    annuity = (1 - (1 + coupon) ** -left) / (1 - (1 + coupon) ** -maturity)
    return np.where(kind == "bullet", left > 0, np.where(kind == "linear", left / maturity, annuity))


def direct(columns, dates, size=600_000):
    """Each position's loss by each date, and each scenario's weight. The factor is shifted to the tail."""
    generator, loans = np.random.default_rng(3), len(columns["pd"])
    factor = generator.standard_normal(size) - 0.7
    latent = np.sqrt(RHO) * factor[:, None] + np.sqrt(1 - RHO) * generator.standard_normal((size, loans))
    time = np.log(ndtr(-latent)) / np.log1p(-columns["pd"])
    lgd = np.broadcast_to(columns["lgd"], time.shape)
    if "lgd_sd" in columns:
        total = columns["lgd"] * (1 - columns["lgd"]) / columns["lgd_sd"] ** 2 - 1
        lgd = generator.beta(columns["lgd"] * total, (1 - columns["lgd"]) * total, time.shape)
    loss = columns["exposure"] * lgd * outstanding(np.array(columns["amortisation"]), time, columns["maturity"])
    return [loss * (time <= date) for date in dates], np.exp(0.7 * factor + 0.7**2 / 2) / size


def shortfall(losses, weights, level=0.99):
    """ES, each position's part of it, and the standard deviation."""
    total = losses.sum(axis=1)
    order = np.argsort(-total)
    tail = order[np.cumsum(weights[order]) <= 1 - level]
    parts = weights[tail] @ losses[tail] / weights[tail].sum()
    return parts.sum(), parts, np.sqrt(weights @ (total - weights @ total) ** 2)


AMORTISING = {name: values[:9] for name, values in COLUMNS.items()} | {
    "amortisation": ["linear", "annuity", "bullet"] * 3,
    "coupon": np.full(9, 0.08),
}
RANDOM_LGD = {"lgd": np.full(9, 0.4), "lgd_sd": np.full(9, 0.35)}


@pytest.mark.parametrize("more", [{}, RANDOM_LGD], ids=["fixed-lgd", "random-lgd"])
def test_amortising_loans_agree_with_a_direct_simulation(more):
    columns = AMORTISING | more
    result = tailcap.simulation(tailcap.read_book(columns), DEPENDENCE, horizon=3, rollover=False, levels=[0.99])
    losses, weights = direct(columns, [1, 2, 3])
    for year, own in zip(result.years, losses, strict=True):
        es, parts, std = shortfall(own, weights)
        assert year.levels[0].es == pytest.approx(es, rel=0.01 if year.year == 3 else 0.02)
    assert result.std == pytest.approx(std, rel=0.01)
    assert result.contributions()["es"].to_numpy() == pytest.approx(parts, abs=0.015 * es)


def test_the_expected_loss_of_amortising_loans_is_exact():
    result = tailcap.simulation(tailcap.read_book(AMORTISING), horizon=3, rollover=False, scenarios=1000)

    def expected(exposure, pd, maturity, kind):
        def density(t):
            return exposure * outstanding(kind, t, maturity) * -np.log1p(-pd) * (1 - pd) ** t

        return integrate.quad(density, 0, min(maturity, 3))[0]

    truth = map(expected, *(AMORTISING[name] for name in ("exposure", "pd", "maturity", "amortisation")))
    assert result.contributions()["expected_loss"].to_list() == pytest.approx(list(truth), rel=1e-9)


@pytest.mark.parametrize("pd", [0.002, 0.02, 0.2])
@pytest.mark.parametrize("maturity", [1, 5, 20])
def test_the_steps_of_a_loan_cost_little_accuracy_in_the_tail(pd, maturity):
    """On an infinitely fine pool, VaR is an integral over the default time."""
    columns = {"exposure": [1.0], "pd": [pd], "lgd": [1.0], "maturity": [maturity], "amortisation": ["linear"]}
    context = open_inputs(tailcap.read_book(columns), {"run": {"horizon": 5, "rollover": False}})

    def stressed(cumulative):
        return ndtr((stats.norm.ppf(cumulative) + np.sqrt(RHO) * stats.norm.ppf(0.999)) / np.sqrt(1 - RHO))

    end, steps = min(maturity, 5), context.credit.events.book
    var = integrate.quad(lambda t: stressed(1 - (1 - pd) ** t), 0, end)[0] / maturity
    var += (1 - end / maturity) * stressed(1 - (1 - pd) ** end)
    assert steps.exposure @ stressed(steps.pd) == pytest.approx(var, rel=0.003)


def test_a_pool_of_amortising_loans_is_its_single_loans():
    loan = {"pd": 0.05, "lgd": 0.4, "lgd_sd": 0.35, "maturity": 3.0, "amortisation": "linear"}
    single = tailcap.read_book({"exposure": [1.0] * 6} | {name: [value] * 6 for name, value in loan.items()})
    pool = {"exposure": [6.0], "count": [6]} | {name: [value] for name, value in loan.items()}
    pool = tailcap.read_book(pool, columns={"count": "count"})
    first, second = (tailcap.simulation(book, DEPENDENCE, horizon=2, rollover=False) for book in (single, pool))
    assert second.std == pytest.approx(first.std, rel=1e-9)
    assert second.levels[-1].es == pytest.approx(first.levels[-1].es, rel=0.012)


def test_a_guarantee_is_lost_if_both_names_default_before_the_loan_matures():
    columns = {"exposure": [100.0], "pd": [0.1], "lgd": [0.5], "lgd_sd": [0.3], "maturity": [2.0]}
    columns |= {"guarantor": ["G"], "guarantor_pd": [0.05]}
    both = stats.multivariate_normal.cdf(stats.norm.ppf([1 - 0.9**2, 1 - 0.95**2]), cov=[[1, RHO], [RHO, 1]])
    book = tailcap.read_book(columns, columns={"guarantor": "guarantor"})
    result = tailcap.simulation(book, DEPENDENCE, horizon=3, rollover=False, scenarios=2000)
    assert result.expected_loss == pytest.approx(50 * both, rel=1e-3)


def test_a_guarantee_by_a_name_in_default_changes_nothing_on_amortising_loans():
    columns = AMORTISING | RANDOM_LGD
    void = columns | {"guarantor": ["G"] * 9, "guarantor_pd": np.ones(9)}
    books = tailcap.read_book(columns), tailcap.read_book(void, columns={"guarantor": "guarantor"})
    first, second = (tailcap.simulation(book, DEPENDENCE, horizon=3, rollover=False) for book in books)
    assert second.expected_loss == pytest.approx(first.expected_loss, rel=1e-6)
    assert second.levels[-1].es == pytest.approx(first.levels[-1].es, rel=0.012)
    parts = first.contributions()["es"].to_numpy()
    assert second.contributions()["es"].to_numpy() == pytest.approx(parts, abs=0.015 * parts.sum())
