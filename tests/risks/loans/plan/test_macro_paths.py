import json
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

from tailcap.calibration.history import History
from tailcap.calibration.macro import fit_macro, split_term
from tailcap.core.errors import InputError
from tests.macro_data import TERMS, history, in_rows
from tests.plans import MATRIX, one_loan, plan_of, random_loans, table, warnings

DATA = history().with_columns(calm=pl.col("rate").reverse())
YEARS = pl.DataFrame({"date": ["2025", "2026", "2027"], "unemployment": [7.0, 8.0, 7.5], "gdp": [-2.0, 0.0, 2.0]})
POOL = {"exposure": [1000], "pd": [0.01], "lgd": [0.4], "asset_correlation": [0.2], "count": [1e6]}


@cache
def fitted(series):
    """The text of `macro.json`, for pairs of a name and a column."""
    names, columns = zip(*series, strict=True)
    ends = 2 + 3 * np.arange(56, 220)
    rates = History(ends, 3, names, DATA.select(columns).to_numpy() / 100)
    variables = History(ends, 3, ("unemployment", "gdp"), DATA.select("unemployment", "gdp").to_numpy())
    return fit_macro(rates, variables, list(map(split_term, TERMS[1::2]))).files()["macro.json"]


@pytest.fixture
def planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(path=YEARS, loans=POOL, series=(("rate", "rate"),), scenario=(), matrix=None, **tables):
        path.write_csv("path.csv")
        Path("macro.json").write_text(fitted(series))
        plan = {"cet1": 100, "scenarios": [{"name": "Slump", "path": "path.csv", **dict(scenario)}]}
        return plan_of(loans, plan, matrix, economy={"model": "macro.json", "persistence": 0.5}, **tables)

    return run


def factor(column):
    """Its means on `YEARS`, and the variance that is left, by plain least squares."""
    level, gdp, rate = DATA.select("unemployment", "gdp", column).to_numpy().T
    design, probit = np.column_stack([np.ones(160), level[4:], level[4:] - level[:-4], gdp[4:]]), ndtri(rate[4:] / 100)
    coefficients, (squares,), *_ = np.linalg.lstsq(design, probit)
    path = YEARS["unemployment"].to_numpy()
    ahead = np.column_stack([np.ones(3), path, np.diff(path, prepend=level[-4:].mean()), YEARS["gdp"]])
    return (probit.mean() - ahead @ coefficients) / probit.std(), squares / 160 / probit.var()


def economy(plan):
    return [year.economy for year in plan.scenarios["Slump"].years]


def test_losses_average_over_what_the_variables_leave_open(planned):
    loans, (means, variance) = random_loans(1, 5), factor("rate")
    plan = planned(loans=loans, matrix=MATRIX, migration={"pds": "book"})
    assert economy(plan) == pytest.approx(means)
    rows = (one_loan(loan, means, 3, [loan["lgd"]] * 4, False, variance) for loan in pl.DataFrame(loans).to_dicts())
    assert table([plan.start, *plan.scenarios["Slump"].years]) == pytest.approx(sum(rows))


def test_a_path_may_have_any_frequency_and_layout(planned):
    quarters = YEARS[np.r_[np.repeat(range(3), 4), 2]].with_columns(
        pl.col("gdp") + np.resize([-1, 1], 13), date=pl.Series([f"{2025 + q // 4} Q{q % 4 + 1}" for q in range(13)])
    )
    for path in (in_rows(YEARS), quarters, in_rows(quarters)):
        assert economy(planned(path)) == pytest.approx(factor("rate")[0])


def test_a_table_may_begin_with_the_past(planned):
    past = DATA.tail(4).select(pl.lit("2024").alias("date"), pl.mean("unemployment", "gdp"))
    assert "plan-starts-in-history" in warnings(planned(pl.concat([past, YEARS])))
    later = pl.concat([past, YEARS]).with_columns(pl.col("date").cast(int) + 5)
    assert economy(planned(later, scenario={"start": 2030})) == pytest.approx(factor("rate")[0])


def test_each_sector_follows_its_own_series(planned):
    loans = {name: values * 2 for name, values in POOL.items()} | {"sector": ["Energy", "Retail"], "entity": ["e", "r"]}
    tables = {"loans": loans, "dependence": {"sector_correlation": 0.5}}
    for second, loadings in (("retail", (1, 1)), ("economy", (1, 0.75))):
        series = ("Energy", "rate"), (second, "calm")
        entities = planned(series=series, **tables).scenarios["Slump"].entities
        for own, column, square in zip(entities.values(), ("rate", "calm"), 0.2 * np.array(loadings), strict=True):
            means, variance = factor(column)
            pd = ndtr((ndtri(0.01) - square**0.5 * means[0]) / np.sqrt(1 - square * (1 - variance)))
            assert own.years[0].default_loss == pytest.approx(400 * pd)
    with pytest.raises(InputError, match='"calm" is none of "Energy", "Retail"'):
        planned(series=(("Energy", "rate"), ("calm", "calm")), **tables)


def test_the_reverse_path_is_told_in_variables_that_give_it_back(planned):
    reverse = planned().reverse
    assert economy(planned(YEARS.select("date", **{k: pl.Series(x) for k, x in reverse.variables.items()}))) == (
        pytest.approx(reverse.economy)
    )


def test_a_scenario_far_outside_the_history_gets_a_warning(planned):
    assert "plan-beyond-history" not in warnings(planned())
    assert "plan-beyond-history" in warnings(planned(YEARS.with_columns(pl.col("unemployment") / 100)))


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (YEARS.head(2), "path.csv: the path is shorter than the plan. From 2025-01 on it has 2 whole years"),
        (YEARS.drop("gdp"), 'path.csv: has no series "gdp"'),
        (YEARS.with_columns(gdp=pl.Series([1, None, 1])), 'it has 1 whole year of "gdp"'),
        (YEARS.with_columns(pl.col("date").cast(int) + 2), "needs the twelve months before 2027-01"),
    ],
)
def test_a_path_that_lacks_something_is_refused(planned, path, message):
    with pytest.raises(InputError, match=message):
        planned(path)


def test_a_damaged_model_is_refused(planned):
    planned()
    model = json.loads(Path("macro.json").read_text())
    for damaged in ("{", "[]", json.dumps(model | {"covariance": [[1]]}), json.dumps(model | {"format": 2})):
        Path("macro.json").write_text(damaged)
        with pytest.raises(InputError, match="or is damaged"):
            plan_of(POOL, {"cet1": 100}, economy={"model": "macro.json"})
