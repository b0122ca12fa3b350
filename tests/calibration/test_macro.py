import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

from tailcap.calibration.history import History
from tailcap.calibration.macro import fit_macro
from tailcap.calibration.macro_model import MacroModel, period_means
from tailcap.inputs.macro_tables import read_variables
from tailcap.tables.files import Files
from tests.macro_data import TERMS, TRUE, history, in_rows
from tests.shared import shared

DATA = history()
FED = "data/as_published/fed_2025-Table_{}_Domestic.csv"


@pytest.fixture
def fit(command):
    def run(*options, rates=None, variables=None, terms=TERMS):
        (DATA.select("date", "rate") if rates is None else rates).write_csv("rates.csv")
        (DATA.drop("rate") if variables is None else variables).write_csv("macro.csv")
        return command("calibrate", "macro", "rates.csv", "--history", "macro.csv", *terms, *options, "--json")

    return run


def estimates(finished):
    return {row["parameter"]: row["estimate"] for row in finished.json["estimates"]}


def codes(finished):
    return {note["code"] for note in finished.json["diagnostics"] if note["severity"] == "warning"}


@pytest.mark.parametrize(("last", "r_squared", "peak"), [("2019Q4", 0.570, 0.1287), ("2024", 0.298, 0.0742)])
def test_the_federal_reserves_files_give_the_reference_fit(command, last, r_squared, peak):
    terms = ("--variable", "Unemployment rate", "--variable", "Unemployment rate:change")
    files = (shared("data/us_bank_loss_rates.csv"), "--history", shared(FED.format("1A_Historic")))
    options = ("--series", "chargeoff_card", "--from", "1991 Q1", "--to", last, "--out", "fit", "--json")
    finished = command("calibrate", "macro", *files, *terms, *options)
    *coefficients, found = estimates(finished).values()
    assert found == finished.json["r_squared"] == pytest.approx(r_squared, abs=5e-4)
    if last == "2019Q4":
        assert coefficients == pytest.approx([-1.85163, 0.027892, 0.090727], rel=2e-5)
    path = read_variables(
        str(shared(FED.format("3A_Supervisory_Severely_Adverse"))), ["unemployment_rate"], "", Files()
    )
    model = MacroModel.parse(json.loads(Path("fit/macro.json").read_text()))
    levels = np.vstack([model.past.history.values[-4:], path.values])
    equation, factor = model.equations[0], model.factors(model.regressors(levels[4:], levels[:-4]))
    assert ndtr(equation.mean - equation.std * factor.min()) == pytest.approx(peak, abs=5e-5)
    assert "Out of sample" in Path("fit/macro.html").read_text("utf-8")


def test_known_coefficients_are_recovered_without_a_warning(fit):
    finished = fit()
    for row in finished.json["estimates"][:-1]:
        assert row["estimate"] == pytest.approx(TRUE[row["parameter"]], abs=3 * row["se"])
    assert not codes(finished)
    assert finished.json["forecast"][0]["rmse"] < finished.json["forecast"][0]["rmse_of_mean"]


def test_errors_allow_for_autocorrelation():
    """With residuals this persistent, the plain errors would be less than half the true spread."""
    found = []
    for seed in range(150):
        frame, ends = history(seed, memory=0.8), 2 + 3 * np.arange(164)
        rates = History(ends, 3, ("rate",), frame.select("rate").to_numpy() / 100)
        variables = History(ends, 3, ("unemployment", "gdp"), frame.select("unemployment", "gdp").to_numpy())
        terms = [("unemployment", False), ("unemployment", True), ("gdp", False)]
        found.append(fit_macro(rates, variables, terms)["unemployment"][1:])
    values, errors = np.array(found).T
    assert 0.65 < np.sqrt(np.mean(errors**2)) / values.std() < 1.1


def test_every_layout_gives_the_same_fit(fit):
    variables, plain = DATA.drop("rate"), estimates(fit())
    monthly = variables[np.repeat(np.arange(164), 3)].with_columns(
        date=pl.Series([f"{1984 + month // 12}-{month % 12 + 1:02}" for month in range(492)])
    )
    for table in (
        in_rows(variables),
        variables.unpivot(index="date"),
        variables.reverse().rename({"date": "Quarter", "gdp": "gdp (%)"}),
        variables.with_columns(pl.col("unemployment").cast(str) + "%"),
        monthly,
    ):
        assert estimates(fit(variables=table)) == pytest.approx(plain)
    for table in (in_rows(DATA.select("date", "rate")), DATA.select("date", pl.col("rate") / 100)):
        assert estimates(fit(rates=table)) == pytest.approx(plain)


@pytest.mark.parametrize("yearly", ["rates", "variables"])
def test_the_longer_period_decides(fit, yearly):
    years = DATA.group_by(pl.col("date").str.slice(0, 4), maintain_order=True).mean()
    table = years.select("date", "rate") if yearly == "rates" else in_rows(years.drop("rate"))
    level, gdp, rate = years.drop("date").to_numpy().T
    design = np.column_stack([np.ones(40), level[1:], np.diff(level), gdp[1:]])
    expected = np.linalg.lstsq(design, ndtri(rate[1:] / 100))[0]
    assert list(estimates(fit(**{yearly: table})).values())[:-1] == pytest.approx(expected)


def test_periods_are_left_out(fit):
    spoiled = DATA.select("date", rate=pl.when(pl.col("date").str.contains("^202[01]")).then(30).otherwise("rate"))
    options = ("--exclude", "2020Q1:2020-12", "--exclude", "2021", "--from", "1990", "--to", "2023Q2")
    assert estimates(fit(*options, rates=spoiled)) == pytest.approx(estimates(fit(*options)))
    assert fit(*options).json["observations"] == 4 * 33 + 2 - 8


def test_a_gap_is_named(fit):
    notes = fit(variables=DATA.filter(pl.col("date") != "2000Q2")).json["notes"]
    assert any('without "2000 Q2", "2001 Q2"' in note for note in notes)


def test_each_sector_has_its_own_equation(fit):
    rates = DATA.select("date", "rate", other=pl.col("rate") * 2)
    both = estimates(fit("--series", "Retail=rate", "--series", "other", rates=rates))
    assert both["Retail.gdp"] == pytest.approx(estimates(fit())["gdp"])
    assert both["other.constant"] > both["Retail.constant"]


def test_the_fit_doubts_itself(fit):
    assert "macro-sign" in codes(fit(variables=DATA.drop("rate").with_columns(-pl.col("gdp"))))
    assert "calibration-thin-data" in codes(fit("--from", "2015"))
    turned = pl.when(pl.col("date") >= "2015").then(3 / pl.col("rate")).otherwise("rate")
    assert "macro-forecast-poor" in codes(fit(rates=DATA.select("date", rate=turned)))
    assert "macro-zero-rates" in codes(fit(rates=DATA.select("date", pl.col("rate") * (pl.col("date") != "2000Q1"))))


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        (("--from", "2023"), {}, 'the history is too short. "rate" has 8 periods'),
        (("--variable", "gpd"), {}, 'has no series "gpd". Did you mean "gdp"?'),
        (("--exclude", "spring"), {}, "--exclude takes a period"),
        (("--exclude", "2021:2020"), {}, "ends before it begins"),
        ((), {"rates": DATA}, "Choose with --series"),
        ((), {"variables": pl.concat([DATA, DATA])}, "has 2 values for 1984-01-01"),
        ((), {"variables": DATA.with_columns(gdp=pl.col("unemployment") * 2)}, "follows from the others"),
        ((), {"rates": DATA.select("date", pl.col("rate") * (pl.col("date") > "2010"))}, "Fit a broader series"),
    ],
)
def test_bad_input_names_its_cause(fit, options, tables, message):
    finished = fit(*options, **tables)
    assert finished.status == 2 and message in finished.err


def test_the_likeliest_variables_give_the_economy_back(fit):
    fit("--out", "fit")
    model = MacroModel.parse(json.loads(Path("fit/macro.json").read_text()))
    levels, past = model.likeliest_levels([-2.0, -1.0, 0.5], np.ones(1)), model.past.history
    before = np.vstack([period_means(past, past.ends[-1:], 12), levels[:-1]])
    assert model.factors(model.regressors(levels, before))[:, 0] == pytest.approx([-2.0, -1.0, 0.5])
    assert levels[0, 0] > before[0, 0] and levels[0, 1] < 2
