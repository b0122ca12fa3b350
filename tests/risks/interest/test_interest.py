import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.risks.interest.shocks import shock_sizes
from tests.risks.synthetic import (
    TENORS,
    assert_agrees,
    flows,
    rate_responses,
    revalued,
    run,
    tail_means,
    warnings,
    yields,
)
from tests.shared import shared

FLOWS, YIELDS = flows(), yields()
GAP = pl.DataFrame({"amount": [-800, 500, 500], "time": [0.375, 3.5, 9.5]})


def interest(folder, table=GAP, **settings):
    return run(folder, interest={"path": table, "rate": 0.03, "currency": "EUR", "history": YIELDS, **settings})


def figures(folder, table=GAP, **settings):
    return interest(folder, table, **settings).to_dict()["interest"]


def test_it_agrees_with_revaluing_every_flow(tmp_path):
    analysis = run(tmp_path, measure="es", interest={"path": FLOWS, "rate": 0.03, "currency": "EUR", "history": YIELDS})
    losses = revalued(FLOWS, 0.03, np.random.default_rng(0).standard_normal((200_000, 3)) @ rate_responses(YIELDS))
    result = analysis.to_dict()["interest"]
    assert_agrees(result["levels"][0], losses.sum(axis=1))
    assert result["std"] == pytest.approx(losses.sum(axis=1).std(), rel=0.01)
    assert result["expected_loss"] == pytest.approx(losses.sum(axis=1).mean(), abs=3 * result["std"] / 447)
    sides = analysis.contributions("side").sort("side").drop_nulls("side")
    means, errors = tail_means(losses.reshape(-1, 2, 15).sum(axis=2), 0.99)
    assert (np.abs(sides["es"].to_numpy() - means) <= 3 * np.hypot(errors, sides["capital_se"].to_numpy())).all()
    assert not warnings(analysis)


def test_the_nodes_miss_no_flow_by_a_thousandth():
    from tailcap.parts import CurveMoves
    from tailcap.risks.interest.model import Values, on_nodes

    time, moves = np.linspace(0, 60, 500), CurveMoves(TENORS, rate_responses(YIELDS))
    held, falls = on_nodes(Values(np.arange(500), np.zeros(500, int), time, np.ones(500)), [moves], 500)
    for factors in 3.5 * np.vstack([np.eye(3), -np.eye(3)]):
        assert held @ np.exp(-falls @ factors) == pytest.approx(np.exp(-time * (factors @ moves.at(time))), rel=1e-3)


def test_the_outlier_test_and_the_income(tmp_path):
    settings = {"path": GAP, "rate": 0.03, "currency": "EUR", "history": YIELDS}
    for tier1, is_outlier in ((660, True), (670, False)):
        result = run(tmp_path, interest=settings, capital={"tier1": tier1}).to_dict()["interest"]
        assert result["tier1_share"] == pytest.approx(99.8064 / tier1) and result["is_outlier"] is is_outlier
    cost = 800 * 0.0225 * 0.625
    assert result["income_shocks"] == pytest.approx({"parallel_up": cost, "parallel_down": -cost})


@pytest.mark.parametrize(("rule", "offset"), [("bcbs-2016", 0), ("eu-2024", 0.5)])
def test_a_gain_in_one_currency_offsets_as_the_rule_says(tmp_path, rule, offset):
    table = pl.DataFrame({"amount": [100, -50], "time": 5, "currency": ["eur", "USD"]})
    result = figures(tmp_path, table, rule=rule, currencies={"USD": {"rate": 0.04, "exchange_rate": 0.9}})
    euros, dollars = 100 * np.exp(-0.15), -45 * np.exp(-0.2)
    assert result["value"] == pytest.approx(euros + dollars)
    assert result["shocks"]["parallel_up"] == pytest.approx((euros + dollars) * -np.expm1(-0.1))
    assert result["worst_loss"] == pytest.approx((euros + offset * dollars) * -np.expm1(-0.1))


def test_the_floor_of_the_eu(tmp_path):
    result = figures(tmp_path, pl.DataFrame({"amount": [-100, 1], "time": [10, 0]}), rule="eu-2024", rate=0.0)
    assert result["shocks"]["parallel_down"] == pytest.approx(100 * np.expm1(0.012 * 10))


def test_currencies_move_together_as_they_did(tmp_path):
    table = pl.DataFrame({"amount": [1, -1], "time": 5, "currency": ["EUR", "USD"]})
    other = pl.concat(
        [YIELDS.select("date"), (YIELDS.drop("date") + yields(seed=9).drop("date")) / 2], how="horizontal"
    )
    result = figures(tmp_path, table, currencies={"USD": {"rate": 0.03, "exchange_rate": 1, "history": other}})
    spread = (YIELDS["5y (%)"] - other["5y (%)"]).diff(12).std() / 100
    assert result["std"] == pytest.approx(5 * np.exp(-0.15) * spread, rel=0.01)


def test_deposits_run_off_over_their_term(tmp_path):
    table = pl.DataFrame({"amount": [100, -100], "time": [0, None], "core_share": [None, 0.7], "core_term": [None, 8]})
    result = figures(tmp_path, table)

    def value(rate):
        return 70 - 70 * -np.expm1(-8 * rate) / (8 * rate)

    assert result["value"] == pytest.approx(value(0.03), rel=1e-4)
    assert result["shocks"]["parallel_up"] == pytest.approx(value(0.03) - value(0.0525), rel=1e-3)
    assert result["income_shocks"]["parallel_up"] == pytest.approx(-0.0225 * (70 - 70 / 16))
    by_default = figures(tmp_path, table.select("amount", "time"), defaults={"core_share": 0.7, "core_term": 8})
    assert by_default["shocks"] == result["shocks"]


def test_dates_months_and_curves_give_the_same(tmp_path):
    table = pl.DataFrame({"amount": [-80, 100], "time": [1, 2]})
    expected = figures(tmp_path, table)["shocks"]
    dated = table.select("amount", date=pl.Series(["2026-01-01", "2027-01-01"]))
    assert figures(tmp_path, dated, as_of="2025-01-01")["shocks"] == pytest.approx(expected)
    assert figures(tmp_path, table.select("amount", (12 * pl.col("time")).alias("time (months)")))["shocks"] == expected
    curve = pl.DataFrame({"maturity": ["30y", "6m"], "rate (%)": [3, 3]})
    assert figures(tmp_path, table, rate=None, curve=curve)["shocks"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"currency": "NOK"}, r'no shock sizes for the currency "NOK". Set interest.shock_sizes'),
        ({"currency": None}, "interest.currency"),
        ({"rate": None, "history": None}, "needs today's rates"),
        ({"history": YIELDS.head(30)}, "3 years at least"),
        ({"history": pl.concat([YIELDS, YIELDS[3]])}, "more than once"),
        ({"table": GAP.with_columns(time=pl.Series([1, None, 2]))}, "core_share and core_term"),
        ({"table": GAP.with_columns(time=pl.col("time") * 365)}, "days or months"),
        ({"table": GAP.select("amount", date=pl.lit("2030-01-01"))}, "interest.as_of"),
        ({"table": GAP.select("amount", date=pl.lit("2020-01-01")), "as_of": "2025-01-01"}, "before the reporting"),
    ],
)
def test_bad_input_is_refused(tmp_path, settings, message):
    with pytest.raises(tailcap.InputError, match=message):
        interest(tmp_path, **settings)


@pytest.mark.parametrize(
    ("settings", "codes"),
    [
        ({"history": None}, {"moves-assumed"}),
        ({"history": YIELDS.head(70)}, {"short-history"}),
        ({"history": pl.concat([YIELDS.head(100), YIELDS.tail(120)])}, {"history-gaps"}),
        ({"table": GAP.with_columns(pl.col("amount").abs())}, {"signs-doubtful"}),
        (
            {"table": GAP.with_columns(currency=pl.Series(["EUR", "USD", "EUR"]))},
            {"curve-borrowed", "mixed-currencies"},
        ),
        ({"currency": "NOK", "shock_sizes": [200, 300, 150]}, set()),
    ],
)
def test_doubtful_input_warns(tmp_path, settings, codes):
    assert warnings(interest(tmp_path, **settings)) == codes


def test_the_shock_sizes_are_those_of_the_rules():
    rules = {"bcbs_2016": "bcbs-2016", "bcbs_2024": "bcbs-2024", "eu_2024_856": "eu-2024"}
    for rule, currency, *sizes in pl.read_csv(shared("data/irrbb_shocks.csv")).rows():
        assert shock_sizes(rules[rule], currency) == tuple(sizes)


@pytest.mark.parametrize("history", [None, YIELDS])
def test_a_swap_that_hedges_the_bonds_lowers_the_total(tmp_path, history):
    cohort = {"name": "AAA", "notional": 100, "maturity": 8, "pd": 1e-4, "default_correlation": 0.001}
    bonds = {"vasicek": {"mean": 0.03, "kappa": 0.05, "sigma": 0.01}, "cohorts": [cohort]}

    def total(fixed):
        swap = pl.DataFrame({"amount": [fixed, -fixed], "time": [7, 0]})
        analysis = run(
            tmp_path, bonds=bonds, interest={"path": swap, "rate": 0.03, "currency": "EUR", "history": history}
        )
        assert "worst-case-link" not in warnings(analysis)
        return analysis.to_dict()["headline"]["capital"]

    alone = run(tmp_path, bonds=bonds).to_dict()["headline"]["capital"]
    assert total(-100) < (0.4 if history is not None else 0.05) * alone
    assert total(100) > 1.6 * alone
