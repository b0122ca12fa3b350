from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from tests.risks.synthetic import assert_agrees, block_sums, daily_profit, run, tail_means, warnings
from tests.shared import shared

PROFIT = daily_profit()
LOSSES = -PROFIT.drop("date").to_numpy()


def trading(folder, table=PROFIT, **settings):
    return run(folder, trading={"path": table, **settings})


def capital(analysis):
    return analysis.to_dict()["trading"]["levels"][-1]["capital"]


@pytest.mark.parametrize(("days", "block"), [(250, 10), (25, 7), (10, 1)])
def test_it_agrees_with_drawn_blocks(tmp_path, days, block):
    analysis = run(tmp_path, measure="es", trading={"path": PROFIT, "days": days, "block": block})
    drawn = block_sums(LOSSES, days, block, 100_000, np.random.default_rng(0))
    result = analysis.to_dict()["trading"]
    assert result["std"] == pytest.approx(drawn.sum(axis=1).std(), rel=0.01)
    assert_agrees(result["levels"][0], drawn.sum(axis=1))
    desks = dict(analysis.contributions("desk").select("desk", "es").rows())
    means, errors = tail_means(drawn, 0.99)
    assert (np.abs([desks[name] for name in PROFIT.columns[1:]] - means) <= 3 * errors).all()
    assert desks["Hedge"] < 0 and sum(desks.values()) == pytest.approx(result["levels"][0]["es"])


def test_a_single_day_is_the_history(tmp_path):
    total = np.sort(LOSSES.sum(axis=1) - LOSSES.sum(axis=1).mean())
    analysis = run(tmp_path, levels=[0.975], measure="es", trading={"path": PROFIT, "days": 1})
    assert capital(analysis) == pytest.approx(total[-15:].mean(), rel=1e-4)
    assert "beyond-the-history" in warnings(run(tmp_path, levels=[0.999], trading={"path": PROFIT, "days": 1}))


def test_a_fitted_tail_agrees_with_redrawn_days(tmp_path):
    settings = {"path": PROFIT, "days": 20, "block": 5, "tail_share": 0.1}
    analysis = run(tmp_path, measure="es", trading=settings)
    result, generator = analysis.to_dict()["trading"], np.random.default_rng(0)
    start, shape, scale = (result["tail"][name] for name in ("tail_from", "shape", "scale"))
    days = (generator.integers(600, size=(100_000, 4, 1)) + np.arange(5)).reshape(-1, 20) % 600
    losses = LOSSES - LOSSES.mean(axis=0)
    total = losses.sum(axis=1)
    redrawn = start + scale * (generator.random(days.shape) ** -shape - 1) / shape
    drawn = np.einsum("sd,sdk->sk", np.where(total[days] > start, redrawn / total[days], 1), losses[days])
    drawn -= 20 * (losses * np.where(total > start, (start + scale / (1 - shape)) / total, 1)[:, None]).mean(axis=0)
    assert_agrees(result["levels"][0], drawn.sum(axis=1))
    desks, (means, errors) = dict(analysis.contributions("desk").select("desk", "es").rows()), tail_means(drawn, 0.99)
    assert (np.abs([desks[name] for name in PROFIT.columns[1:]] - means) <= 3 * errors).all()


def test_the_error_of_the_history_is_the_spread_between_histories(tmp_path):
    from tailcap.risks.trading.model import Period

    histories = (-daily_profit(seed=seed).drop("date").to_numpy() for seed in range(100))
    spread = np.std([Period(losses, 250, 10, None, 0.99).distribution.var(0.99) for losses in histories])
    [row] = trading(tmp_path).to_dict()["trading"]["comparison"]
    assert row["history_se"] == pytest.approx(spread, rel=0.4)
    assert row["root_time"] == pytest.approx(np.sort(LOSSES.sum(axis=1))[593] * 250**0.5)


def test_the_headline_comes_with_the_error_of_the_history(command):
    PROFIT.write_csv("pnl.csv")
    Path("p.toml").write_text('[trading]\npath = "pnl.csv"')
    assert "That rests on 600 days, which leave a standard error of" in command("run", "p.toml").out


def test_every_layout_gives_the_same(tmp_path):
    long = PROFIT.unpivot(index="date", variable_name="desk", value_name="profit")
    layouts = [
        PROFIT.reverse(),
        PROFIT.with_columns(Total=pl.sum_horizontal(pl.exclude("date"))),
        PROFIT.with_columns(Bank=pl.sum_horizontal(pl.exclude("date"))),
        PROFIT.with_columns(profit=pl.sum_horizontal(pl.exclude("date"))),
        PROFIT.select("date", loss=-pl.sum_horizontal(pl.exclude("date"))),
        long.sample(fraction=1, shuffle=True, seed=1),
        long.select("date", "desk", loss=-pl.col("profit"), entity=pl.col("desk").str.head(1)),
    ]
    expected = capital(trading(tmp_path))
    for table in layouts:
        analysis = trading(tmp_path, table)
        assert capital(analysis) == pytest.approx(expected, rel=1e-3) and not warnings(analysis)
    assert set(analysis.contributions("entity")["entity"]) == {"R", "E", "H"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pl.concat([PROFIT, PROFIT[5]]), "more than once"),
        (PROFIT.head(30), "needs at least 60"),
        (PROFIT.gather_every(5), "7 days apart"),
        (PROFIT.with_columns(pl.exclude("date").cum_sum()), "each day's own profit"),
        (PROFIT.select("date", profit=1), "no risk"),
        (PROFIT.select("date"), "column of daily profit"),
    ],
)
def test_bad_input_is_refused(tmp_path, table, message):
    with pytest.raises(tailcap.InputError, match=message):
        trading(tmp_path, table)


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (PROFIT.head(200), "short-history"),
        (pl.concat([PROFIT.head(300), PROFIT.tail(270)]), "history-gaps"),
        (PROFIT.with_columns(pl.exclude("date") - 0.5), "signs-doubtful"),
        (PROFIT.rename({"Rates": "Rates loss"}), "signs-doubtful"),
        (PROFIT.with_columns(pl.when(pl.int_range(pl.len()) > 50).then("Equity")), "desk-gaps"),
        (PROFIT.rename({"Rates": "profit"}), "unused-column"),
        (PROFIT.with_columns(comment=pl.lit("checked")), "unused-column"),
    ],
)
def test_doubtful_input_warns(tmp_path, table, code):
    assert warnings(trading(tmp_path, table)) == {code}


def test_a_tail_without_variance_is_refused(tmp_path):
    wild = PROFIT.select("date", profit=np.random.default_rng(0).standard_cauchy(600))
    with pytest.raises(tailcap.InputError, match="no variance"):
        trading(tmp_path, wild, tail_share=0.1)


def test_the_link_is_estimated_from_returns(tmp_path):
    months = PROFIT.group_by_dynamic("date", every="1mo").agg(profit=pl.sum_horizontal(pl.exclude("date")).sum())
    noise = np.random.default_rng(0).normal(0, 10, len(months))
    returns = months.select("date", Industry=(pl.col("profit") + noise) / 100)
    book = pl.DataFrame({"exposure": [10.0] * 50, "pd": 0.02, "sector": "Industry"})
    # The first month has no date before it, and the history ends within the last.
    correlation = np.corrcoef(returns["Industry"][1:-1], months["profit"][1:-1])[0, 1]
    estimated = run(tmp_path, book={"path": book}, trading={"path": PROFIT, "returns": returns})
    link = {"factor_correlation": {"Industry": {"trading": correlation}}}
    given = run(tmp_path, book={"path": book}, trading={"path": PROFIT}, aggregation=link)
    assert "worst-case-link" not in warnings(estimated)
    assert estimated.to_dict()["headline"]["capital"] == pytest.approx(given.to_dict()["headline"]["capital"])


def test_the_root_of_time_is_far_off_for_a_treasury_zero(tmp_path):
    """100 in a ten-year zero. Logarithms add up over the days, so they are the profit that is given."""
    yields = pl.read_csv(shared("data/us_zero_yields_2000_2015.csv"))
    [row] = (
        trading(tmp_path, yields.select("date", profit=-10 * pl.col("y10").diff()).tail(-1))
        .sections["trading"]
        .comparison
    )
    day, year = (-100 * np.expm1(-loss / 100) for loss in (row.one_day, row.observed))
    assert (round(day, 3), round(year, 2), round(row.root_time * day / row.one_day, 2)) == (1.636, 12.53, 25.87)
