"""Exchange rates against the home currency."""

import numpy as np
import polars as pl
import pytest

from tailcap.calibration.gvar.estimate import fit_gvar
from tailcap.core.errors import InputError
from tailcap.inputs.macro_series import read_macro_series
from tailcap.risks.fx_loans.macro_factors import gvar_factors, read_scenarios
from tests.gvar_data import COUNTRIES, TRADE, macro_frame
from tests.shared import shared


def nominal_rate(frame, country):
    rows = frame.filter(country=country)
    return (rows["ep"] + rows["Dp"].cum_sum()).fill_null(0).to_numpy()


def codes(factors):
    return {note.code for note in factors.notes if note.severity == "warning"}


@pytest.mark.parametrize(
    ("home", "foreign", "start", "end"),
    [
        ("AT", "CH", "1980Q1", "2005Q4"),
        ("AT", "CH", "1999Q1", "2019Q4"),
        ("DE", "CH", "1980Q1", "2019Q4"),
        ("FR", "CH", "1985Q1", "2010Q4"),
        ("IT", "CH", "1980Q1", "1998Q4"),
        ("CH", "DE", "1990Q1", "2019Q4"),
        ("AT", "US", "1980Q1", "2005Q4"),
    ],
)
def test_an_exchange_rate_has_the_volatility_of_its_sample(home, foreign, start, end):
    files = shared("data/gvar_quarterly_6.csv"), shared("data/gvar_trade_weights_1980_2016.csv")
    frame = pl.read_csv(files[0]).filter(pl.col("quarter").is_between(pl.lit(start), pl.lit(end)))
    rate = nominal_rate(frame, home) - nominal_rate(frame, foreign)
    fit = fit_gvar(read_macro_series(*files, start=start, end=end), home=home)
    factors = gvar_factors(fit, "HOM", {"HOM": home, "FOR": foreign})
    assert np.sqrt(factors.covariance[-1, -1]) == pytest.approx(np.std(rate[4:] - rate[:-4]), rel=0.25)
    euro = {"AT", "DE", "FR", "IT"}
    without = euro if home in euro and end > "2000" else {home}
    assert {country for country, name in fit.model.series if name == "e"} == (euro | {"CH", "US"}) - without


def test_rates_are_nominal_prices_of_the_home_currency():
    frame = macro_frame()
    panel = read_macro_series(frame, TRADE).quoted_against("A")
    columns = dict(zip(panel.series, panel.values.T, strict=True))
    assert [key for key in columns if key[1] in ("e", "ep")] == [("B", "e"), ("C", "e")]
    for country in "BC":
        assert columns[country, "e"] == pytest.approx(nominal_rate(frame, country) - nominal_rate(frame, "A"))


@pytest.mark.parametrize("fitted_for", [None, "B"])
def test_a_model_for_another_home_is_estimated_anew(fitted_for, tmp_path):
    panel = read_macro_series(macro_frame(), TRADE)
    (tmp_path / "gvar.toml").write_text(fit_gvar(panel, home=fitted_for, rank={"B": 1}).files()["gvar.toml"])
    stored = gvar_factors(tmp_path / "gvar.toml", "EUR", COUNTRIES)
    direct = gvar_factors(fit_gvar(panel, home="a", rank={"B": 1}), "EUR", COUNTRIES)
    assert np.array_equal(stored.covariance, direct.covariance) and np.array_equal(stored.mean, direct.mean)
    assert {note.code for note in stored.notes} - {note.code for note in direct.notes} == {"gvar-refitted"}


def test_a_country_that_joined_the_currency_has_no_exchange_rate_and_its_loans_warn():
    frame = macro_frame()
    pegged = np.r_[nominal_rate(frame, "B")[:80], nominal_rate(frame, "A")[80:] + 0.1]
    frame = frame.with_columns(frame["ep"].scatter(range(100, 200), pegged - frame["Dp"][100:200].cum_sum().to_numpy()))
    fit = fit_gvar(read_macro_series(frame, TRADE), home="A", rank=0)
    factors = gvar_factors(fit, "EUR", COUNTRIES)
    assert ("B", "e") not in fit.model.series and "gvar-fixed-rate" in codes(factors)
    assert factors.covariance.diagonal()[factors.names.index("fx_CHF")] == 0


def test_a_model_that_misses_its_data_warns_in_the_fit_and_wherever_it_is_used(tmp_path):
    """The franc jumps about and returns, so a random walk gives it twice its volatility."""
    frame = macro_frame()
    noise = 0.1 * np.random.default_rng(0).standard_normal(100)
    frame = frame.with_columns(frame["ep"].scatter(range(100, 200), frame["ep"][100:200].to_numpy() + noise))
    fit = fit_gvar(read_macro_series(frame, TRADE), lags=1, rank=0).simulate("EUR", COUNTRIES, scenarios=100)
    for name, text in fit.files().items():
        (tmp_path / name).write_text(text)
    for source in (
        fit,
        gvar_factors(tmp_path / "gvar.toml", "EUR", COUNTRIES),
        read_scenarios(tmp_path / "scenarios.csv"),
    ):
        assert any(note.code == "calibration-mismatch" and "for fx_CHF" in note for note in source.notes)


def test_an_unknown_home_and_a_damaged_sample(tmp_path):
    panel = read_macro_series(macro_frame(), TRADE)
    with pytest.raises(InputError, match='no country "X"'):
        fit_gvar(panel, home="X")
    text = fit_gvar(panel, home="A", rank=0).files()["gvar.toml"]
    (tmp_path / "gvar.toml").write_text(text.replace('home = "A"', 'home = "B"'))
    with pytest.raises(InputError, match="damaged"):
        gvar_factors(tmp_path / "gvar.toml", "EUR", COUNTRIES)
