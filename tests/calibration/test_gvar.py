import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tailcap.calibration.gvar.country import fit_country, trace_p_value
from tailcap.calibration.gvar.estimate import fit_gvar
from tailcap.calibration.gvar.year_ahead import year_ahead
from tailcap.core.errors import InputError
from tailcap.inputs.macro_series import read_macro_series
from tailcap.risks.fx_loans.macro_factors import gvar_factors
from tests.gvar_data import COUNTRIES, TRADE, known_system, macro_frame, panel_of
from tests.shared import shared


def test_a_known_system_is_recovered():
    values, lags, covariance, truth = known_system(12_000)
    fit = fit_gvar(panel_of(values), rank=1)
    for country, model in fit.countries.items():
        # The foreign variables are cointegrated among themselves, which leaves β a standard error of about 0.02.
        assert model.relations[:-1, 0] == pytest.approx(truth["relation"][:-1], abs=0.06)
        assert model.relations[-1, 0] == pytest.approx(truth["relation"][-1], rel=0.2)
        assert model.loadings[:, 0] == pytest.approx(truth["loadings"], abs=0.02)
        assert model.domestic[0] == pytest.approx(truth["domestic"], abs=0.04)
        assert model.foreign[0] == pytest.approx(truth["impact"] * (country == "A"), abs=0.05)
    assert fit.model.lags == pytest.approx(lags, abs=0.05)
    assert fit.model.covariance == pytest.approx(covariance, abs=0.05 * covariance.max())
    assert fit.converged
    assert fit.tables()["stability"]["unit_roots"].to_list() == [3]


def test_the_trace_test_finds_the_known_rank_as_often_as_it_should():
    ranks = np.array([fit_gvar(panel_of(known_system(400, seed)[0])).summary["rank"] for seed in range(80)])
    assert ranks.min() == 1
    assert np.all(np.mean(ranks == 1, axis=0) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 80))


@pytest.mark.parametrize(("lags", "foreign_lags"), [(1, 1), (2, 1), (1, 3), (3, 2)])
def test_the_solved_model_retraces_the_data_from_its_residuals(lags, foreign_lags):
    values = known_system(150)[0]
    fit = fit_gvar(panel_of(values), lags=lags, foreign_lags=foreign_lags, rank=1)
    depth, count = max(lags, foreign_lags), fit.observations
    shocks = fit.shocks * np.sqrt(1 - fit.countries["A"].regressors / count)
    start = replace(fit.model, history=values[:depth], intercept=fit.model.intercept - count * fit.model.trend)
    assert start.paths(shocks[None])[0] == pytest.approx(values[depth - 1 :], abs=1e-9)


@pytest.mark.parametrize("rank", [1, 2])
def test_a_country_without_foreign_variables_is_statsmodels_vecm(rank):
    vecm = pytest.importorskip("statsmodels.tsa.vector_ar.vecm")
    values = known_system(300)[0][:, :3]
    ours = fit_country(values, np.empty((300, 0)), 3, 1, rank)
    theirs = vecm.VECM(values, k_ar_diff=2, coint_rank=rank, deterministic="coli").fit()
    assert ours.loadings == pytest.approx(theirs.alpha, abs=1e-7)
    assert ours.relations == pytest.approx(np.vstack([theirs.beta, theirs.det_coef_coint]), abs=1e-7)
    assert np.hstack(list(ours.domestic)) == pytest.approx(theirs.gamma, abs=1e-7)
    assert ours.residuals == pytest.approx(theirs.resid, abs=1e-9)


def test_a_country_with_foreign_variables_is_statsmodels_vecm_with_exogenous_terms():
    vecm = pytest.importorskip("statsmodels.tsa.vector_ar.vecm")
    own, foreign = np.hsplit(known_system(300)[0][:, :4], 2)
    ours = fit_country(own, foreign, 2, 1, 1)
    changes = np.diff(foreign, axis=0, prepend=0)
    theirs = vecm.VECM(own, changes, foreign, k_ar_diff=1, coint_rank=1, deterministic="coli").fit()
    assert ours.loadings == pytest.approx(theirs.alpha, abs=1e-7)
    assert ours.foreign[0] == pytest.approx(theirs.exog_coefs, abs=1e-7)
    assert ours.residuals == pytest.approx(theirs.resid, abs=1e-9)


def test_the_tests_of_rank_and_exogeneity_keep_their_size_in_a_short_sample():
    walks = np.random.default_rng(0).standard_normal((500, 104, 7)).cumsum(axis=1)
    assert 0.02 < np.mean([fit_country(walk[:, :4], walk[:, 4:], 2, 1, None).rank > 0 for walk in walks]) < 0.09
    walks[:, :, 0] = walks[:, :, 4] + np.random.default_rng(1).standard_normal((500, 104))
    assert 0.03 < np.mean([fit_country(walk[:, :4], walk[:, 4:], 2, 1, 1).exogeneity < 0.05 for walk in walks]) < 0.08
    assert trace_p_value(0, 2, 1) == 1


def test_factors_are_nominal_cross_rates_and_rolled_over_interest():
    model = fit_gvar(read_macro_series(macro_frame(), TRADE), rank=0).model
    path = model.paths(0.01 * np.random.default_rng(0).standard_normal((1, 4, len(model.series))))
    level = dict(zip(model.series, path[0].T, strict=True))
    prices = {country: np.exp(np.cumsum(level[country, "Dp"])) for country in "ABC"}
    per_dollar = {country: np.exp(level[country, "ep"]) * prices[country] for country in "AB"}
    today = {
        "gdp": np.exp(level["A", "y"]) * prices["A"],
        "fx_CHF": per_dollar["A"] / per_dollar["B"],
        "fx_USD": per_dollar["A"],
    }
    expected = {name: values[4] / values[0] for name, values in today.items()}
    for currency, country in COUNTRIES.items():
        expected[f"rate_{currency}"] = np.prod(np.exp(4 * level[country, "r"][1:]) ** 0.25) - 1
    assert {name: x[0] for name, x in year_ahead(model, "EUR", COUNTRIES).values(path).items()} == pytest.approx(
        expected
    )
    real = year_ahead(model, "USD", COUNTRIES, "real").values(path)
    assert real["gdp"] == pytest.approx(np.exp(level["C", "y"][4] - level["C", "y"][0]))
    assert real["fx_EUR"] == pytest.approx(1 / expected["fx_USD"])


def test_nominal_exchange_rates_need_no_prices():
    panel = read_macro_series(macro_frame().rename({"ep": "e"}), TRADE, variables=["y", "r", "e"])
    model = fit_gvar(panel, rank=0).model
    path = model.paths(0.01 * np.random.default_rng(0).standard_normal((1, 4, len(model.series))))
    change = dict(zip(model.series, path[0, 4] - path[0, 0], strict=True))
    found = year_ahead(model, "EUR", COUNTRIES, "real").values(path)
    assert np.log(found["fx_CHF"]) == pytest.approx(change["A", "e"] - change["B", "e"])


@pytest.mark.parametrize("bootstrap", [False, True])
def test_simulated_paths_have_the_exact_moments(bootstrap, tmp_path):
    fit = fit_gvar(read_macro_series(macro_frame(), TRADE), rank=1)
    (tmp_path / "gvar.toml").write_text(fit.files()["gvar.toml"])
    exact = gvar_factors(tmp_path / "gvar.toml", "EUR", COUNTRIES)
    assert np.array_equal(exact.covariance, gvar_factors(fit, "EUR", COUNTRIES).covariance)
    drawn = fit.simulate("EUR", COUNTRIES, scenarios=30_000, bootstrap=bootstrap).scenarios.to_numpy()
    std = np.sqrt(np.diag(exact.covariance))
    assert np.all(np.abs(drawn.mean(axis=0) - exact.mean) < 4 * std / np.sqrt(30_000))
    assert np.all(np.abs(np.cov(drawn.T) - exact.covariance) < 0.035 * np.outer(std, std))


def test_ranks_that_were_left_open_are_lowered_until_the_model_is_stable():
    files = shared("data/gvar_quarterly_6.csv"), shared("data/gvar_trade_weights_1980_2016.csv")
    panel = read_macro_series(*files, start="1985Q1")
    fit = fit_gvar(panel, home="DE")
    [note] = [note for note in fit.notes if note.code == "gvar-ranks-lowered"]
    lowered = {country: int(rank) for country, rank in re.findall(r"(\w+) from (\d) to", note)}
    ranks = dict(fit.summary.select("country", "rank").rows())
    assert fit.converged and lowered
    assert np.array_equal(fit_gvar(panel, home="DE", rank=ranks).model.lags, fit.model.lags)
    assert not fit_gvar(panel, home="DE", rank=ranks | lowered).converged  # ranks that are given stay


def test_an_explosive_model_is_flagged_and_refused(tmp_path):
    values = known_system(120)[0]
    values[:, 0] += 0.01 * 1.06 ** np.arange(120)
    fit = fit_gvar(panel_of(values), rank=2)
    assert not fit.converged
    assert "explosive" in fit.notes[1]
    (tmp_path / "gvar.toml").write_text(fit.model.to_toml())
    for source in (fit, tmp_path / "gvar.toml"):
        with pytest.raises(InputError, match="explosive"):
            gvar_factors(source, "EUR", COUNTRIES)


@pytest.mark.parametrize(
    ("change", "reading", "fitting", "message"),
    [
        (lambda f: f.filter(pl.int_range(pl.len()) != 5), {}, {}, 'A has no y in "1991Q2"'),
        (lambda f: pl.concat([f, f.head(1)]), {}, {}, "more than once"),
        (lambda f: f.with_columns(pl.col("r") * 400), {}, {}, "in percent"),
        (lambda f: f.with_columns(pl.col("y").exp()), {}, {}, "looks like a level"),
        (lambda f: f.with_columns(r=0.01), {}, {}, "collinear"),
        (lambda f: f.filter(country="A"), {}, {}, "two countries"),
        (lambda f: f.with_columns(pl.col("country").replace("B", "X")), {}, {}, 'a row and a column for "X"'),
        (lambda f: f, {"end": "1993Q4"}, {}, "needs at least 32 quarters"),
        (lambda f: f, {"start": "2050Q1"}, {}, "has no quarter"),
        (lambda f: f, {"start": "soon"}, {}, "not a quarter"),
        (lambda f: f, {"variables": ["y", "oil"]}, {}, "no oil column"),
        (lambda f: f, {}, {"rank": 5}, "cannot be 5"),
        (lambda f: f, {}, {"rank": {"D": 1}}, 'no country "D"'),
        (lambda f: f, {}, {"lags": 0}, "lags = 0"),
    ],
)
def test_bad_input(change, reading, fitting, message):
    with pytest.raises(InputError, match=message):
        fit_gvar(read_macro_series(change(macro_frame()), TRADE, **reading), **{"rank": 1} | fitting)


def test_weights_by_column_are_recognised():
    turned = TRADE.drop("country").transpose(include_header=True, column_names=TRADE["country"])
    straight, other = (read_macro_series(macro_frame(), trade) for trade in (TRADE, turned))
    assert np.array_equal(straight.trade, other.trade)
    assert any("a column holds the partners" in note for note in other.notes)


def test_the_six_countries_give_a_stable_model():
    files = shared("data/gvar_quarterly_6.csv"), shared("data/gvar_trade_weights_1980_2016.csv")
    fit = fit_gvar(read_macro_series(*files, start="1980Q1", end="2005Q4"))
    assert (fit.converged, fit.observations, len(fit.model.series)) == (True, 102, 23)
    assert fit.tables()["stability"]["unit_roots"][0] == 23 - fit.summary["rank"].sum()
