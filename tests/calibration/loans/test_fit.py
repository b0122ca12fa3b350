import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom, kstest

import tailcap
from benchmarks import histories
from tailcap.calibration.loans.one_factor import OneFactor
from tailcap.calibration.loans.posterior import draw_parameters
from tailcap.calibration.loans.prudent import upper_bound
from tailcap.calibration.loans.transitions import fitted_generator
from tailcap.core.errors import InputError
from tests.shared import shared

DEFAULTS = histories.default_counts(np.random.default_rng(1), 15, 0.15)
COUNTS = histories.count_table(DEFAULTS)


def codes(fit):
    return {note.code for note in fit.notes}


def test_the_correlation_of_twenty_years_of_agency_defaults():
    fit = tailcap.calibrate_loans(shared("data/sp_defaults_1981_2000.csv"))
    estimate, low, high = fit.asset_correlation
    assert (round(estimate, 4), round(low, 3), round(high, 3)) == (0.0553, 0.027, 0.121)
    assert fit.log_likelihood == pytest.approx(-196.123, abs=5e-4)
    intercepts = np.array([-3.431, -2.918, -2.403, -1.688, -0.837])
    assert [each.pd for each in fit.grades] == pytest.approx(ndtr(intercepts * np.sqrt(1 - estimate)), rel=0.003)


def test_the_generator_of_a_year_of_agency_transitions_is_as_likely_as_pfeuffers():
    counts = pl.read_csv(shared("data/sp_2000_transition_counts.csv")).drop("from").to_numpy()[:-1].astype(float)
    generator, likelihood = fitted_generator({1.0: counts})
    assert likelihood == pytest.approx(-3194.25, abs=0.005)
    assert generator.sum(axis=1) == pytest.approx(0, abs=1e-12) and (generator * (1 - np.eye(8)) >= 0).all()


def test_it_finds_the_peak_of_calibrate_defaults_by_another_search():
    ours, theirs = tailcap.calibrate_loans(COUNTS), tailcap.calibrate_defaults(COUNTS, slopes="common")
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-4)
    assert [each.pd for each in ours.grades] == pytest.approx(theirs.implied()["pd"].to_list(), rel=2e-3)


def test_the_draws_follow_the_posterior_on_a_grid():
    obligors, defaults = np.full((6, 1), 300.0), np.array([[1.0], [9], [3], [0], [14], [4]])
    draws = draw_parameters(obligors, defaults, 0.1, False, np.random.default_rng(0))
    half = (defaults + 0.01) / (defaults + 0.01).sum()
    intercept, loading, cycle = np.linspace(-5, 0, 151), np.arange(0.005, 1, 0.01), np.linspace(-6, 6, 161)
    slope = loading / np.sqrt(1 - loading**2)
    rate = ndtr(intercept[:, None, None] + slope[:, None] * cycle).clip(1e-200, 1 - 1e-15)
    density = np.ones(rate.shape[:2])
    for failed, survived in zip(defaults + half / 2, obligors - defaults + half / 2, strict=True):
        density *= rate**failed * (1 - rate) ** survived @ np.exp(-(cycle**2) / 2)
    for values, drawn in (
        (np.broadcast_to(loading**2, density.shape), draws.correlation),
        (ndtr(intercept[:, None] * np.sqrt(1 - loading**2)), draws.pd[:, 0]),
    ):
        shares = [density[values < end].sum() / density.sum() for end in np.quantile(drawn, [0.05, 0.5, 0.95])]
        assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.04)


def test_with_a_known_correlation_a_fine_pools_threshold_is_normal():
    rates = ndtr((ndtri(0.01) + np.sqrt(0.2) * np.array([[-1.0], [-0.5], [0], [0.5], [1]])) / np.sqrt(0.8))
    draws = draw_parameters(np.full((5, 1), 1e7), 1e7 * rates, 0.2, True, np.random.default_rng(0))
    assert kstest(ndtri(draws.pd[:, 0]), "norm", (ndtri(0.01), np.sqrt(0.2 / 5))).pvalue > 0.01


def test_the_interval_of_the_correlation_covers():
    """`benchmarks/history.py` has all intervals, over 200 seeds."""
    covered = []
    for seed in range(30):
        defaults = histories.default_counts(np.random.default_rng(seed), 20, 0.12)[:, 2:].astype(float)
        model = OneFactor(histories.OBLIGORS[2:] + 0 * defaults, defaults)
        low, high = model.interval(model.best())
        covered.append(low < 0.12 < high)
    assert sum(covered) >= binom.ppf(0.005, 30, 0.95)


def test_a_bound_over_several_years_is_exceeded_as_often_as_it_says():
    obligors, generator = np.array([200, 500, 300, 800]), np.random.default_rng(0)
    bound = upper_bound(obligors.astype(float), 3, 0.2, 0.9)
    rates = ndtr((ndtri(bound) + np.sqrt(0.2) * generator.standard_normal((200_000, 4))) / np.sqrt(0.8))
    assert (generator.binomial(obligors, rates).sum(axis=1) > 3).mean() == pytest.approx(0.9, abs=0.002)


def test_a_grade_without_defaults_gets_a_pd_that_is_neither_zero_nor_above_the_next():
    fit = tailcap.calibrate_loans(COUNTS.with_columns(defaults=pl.col("defaults") * (pl.col("rating") != "A")))
    best, second = fit.grades[:2]
    assert best.pd == best.low == 0 < best.scale == best.prudent < second.scale == second.pd
    assert (fit.draws["pd_A"] > 0).all() and (fit.draws["pd_A"] <= fit.draws["pd_BBB"]).all()


def test_no_default_at_all_gives_prudent_pds_and_no_correlation():
    fit = tailcap.calibrate_loans(COUNTS.with_columns(defaults=0))
    assert fit.asset_correlation.estimate is None and "calibration-thin-data" in codes(fit)
    assert all(0 < each.scale < 0.001 for each in fit.grades) and "[dependence]" not in fit.project_lines()


def test_defaults_that_vary_by_chance_alone_bring_a_warning():
    fit = tailcap.calibrate_loans(COUNTS.with_columns(pl.col("defaults").mean().over("rating").round()))
    assert fit.asset_correlation[:2] == (0, 0) and "calibration-at-bound" in codes(fit)


def test_sectors_get_their_own_correlations_and_draws():
    tables = [
        histories.count_table(histories.default_counts(np.random.default_rng(2), 25, correlation)).with_columns(
            sector=pl.lit(name)
        )
        for name, correlation in {"Food": 0.03, "Ships": 0.3}.items()
    ]
    fit = tailcap.calibrate_loans(
        pl.concat([*tables, tables[0].with_columns(sector=pl.lit("Gas"), defaults=0 * pl.col("defaults"))]), by="sector"
    )
    food, ships, gas = fit.correlations.values()
    assert food.low < 0.03 < food.high < ships.low < 0.3 < ships.high and gas == fit.asset_correlation
    assert fit.draws["asset_correlation_Ships"].median() == pytest.approx(ships.estimate, rel=0.15)


@pytest.mark.parametrize("calibrate", [tailcap.calibrate_loans, tailcap.calibrate_defaults])
def test_every_layout_of_the_same_counts_gives_the_same_fit(calibrate):
    wide = {"Year": range(2000, 2015)}
    for grade, size, defaults in zip(histories.GRADES, histories.OBLIGORS, DEFAULTS.T, strict=True):
        wide |= {f"{grade} issuers": [size] * 15, f"defaults_{grade}": defaults}
    rates = COUNTS.select(
        pl.exclude("defaults"), (100 * pl.col("defaults") / pl.col("obligors")).alias("Default rate %")
    )
    expected = calibrate(COUNTS).log_likelihood
    spelled = COUNTS.with_columns(pl.when(year=2003).then(pl.col("rating").str.to_lowercase()).otherwise("rating"))
    for table in (pl.DataFrame(wide).reverse(), rates, spelled, COUNTS.sample(fraction=1, shuffle=True, seed=0)):
        assert calibrate(table).log_likelihood == pytest.approx(expected, abs=1e-4)


def test_rates_without_counts_give_about_the_fit_of_the_counts():
    defaults = histories.default_counts(np.random.default_rng(3), 60, 0.12)
    percent = (100 * defaults / histories.OBLIGORS).round(3)
    fit = tailcap.calibrate_loans(
        {"year": list(range(2000, 2060)), "remark": ["checked"] * 60}
        | dict(zip(histories.GRADES, percent.T, strict=True))
    )
    known = tailcap.calibrate_loans(histories.count_table(defaults))
    assert fit.asset_correlation == pytest.approx(known.asset_correlation, rel=0.15)
    assert [each.pd for each in fit.grades] == pytest.approx([each.pd for each in known.grades], rel=0.1)
    assert "obligors-implied" in {note.code for note in fit.warnings}


def test_excels_day_numbers_are_dates():
    days = (pl.date("year", 12, 31) - pl.date(1899, 12, 30)).dt.total_days()
    assert tailcap.calibrate_loans(COUNTS.with_columns(year=days)).title.endswith("from 2000-01 to 2014-12")


def test_a_period_leaves_out_the_other_years():
    fit = tailcap.calibrate_loans(COUNTS, first="2003", last="2010")
    assert fit.grades == tailcap.calibrate_loans(COUNTS.filter(pl.col("year").is_between(2003, 2010))).grades


YEARS = {"year": [2001, 2002, 2003, 2004]}


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (YEARS | {"B": [3, 7, 0, 2]}, {}, "whole numbers"),
        (YEARS | {"B": [0.3, 0.7, 0.2, 0.25]}, {}, "unit of rates around 0.275 is unclear"),
        (YEARS | {"B": [3.5, 170, 2, 1]}, {}, "above 100%"),
        (YEARS | {"B defaults": [3, 7, 0, 2]}, {}, "lacks its other count"),
        (YEARS | {"B obligors": [90] * 4, "B defaults": ["3", "n/a", "-", "2"]}, {}, r"other count has[^-]*$"),
        (YEARS | {"B obligors": ["90", "NaN", "90", "90"], "B defaults": [3, 7, 0, 2]}, {}, "other count has"),
        ({"from": ["A", "B"], "A": [0.9, 0.1], "B": [0.1, 0.8], "D": [0, 0.1]}, {}, "numbers of obligors"),
        ({"from": ["A", "B"], "A": [9, 1], "B": [1, 8]}, {}, 'not so for "D"'),
        (COUNTS, {"by": "sector"}, "need a sector column"),
        (COUNTS, {"by": "grade", "asset_correlation": 0.1}, "none that is given"),
        (COUNTS, {"estimator": "duration"}, "do not apply"),
        (COUNTS, {"confidence": 75}, "confidence"),
        (COUNTS, {"first": "2030"}, "outside the period"),
    ],
)
def test_bad_input_names_its_cause(history, options, message):
    with pytest.raises(InputError, match=message):
        tailcap.calibrate_loans(history, **options)
