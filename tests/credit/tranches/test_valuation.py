"""Expected losses, probabilities of a hit and spreads, against convolution."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom, norm

import tailcap
from tests.credit.tranches.cases import CORRELATION, LOANS, assert_close, convolved, cut, project, run
from tests.exact import normal_nodes

ENDS = (0, 0.02, 0.06, 0.15, 0.3, 1)
STACK = [{"attachment": low, "detachment": high, "rate": 0.04} for low, high in pairwise(ENDS)]
EXPOSURE = LOANS["exposure"].sum()
NO_MODELS = {"models": []}


def valued(folder, loans=LOANS, tranches=STACK, **tables):
    analysis = run(folder, loans, tranches, **tables | {"run": NO_MODELS | tables.get("run", {})})
    return list(analysis.sections["tranches"].by_name.values()), analysis


def shares(exact, tranche, exposure=EXPOSURE):
    return exact.pmf @ cut(exact.values, tranche, exposure) / exposure / (tranche["detachment"] - tranche["attachment"])


def spread(dates, lost, rate, unpaid=1.0):
    """From the tranche's expected loss by each date."""
    dates, lost = np.r_[0, dates], np.r_[0, lost]
    lengths, middle = np.diff(dates), np.exp(-rate * (dates[1:] + dates[:-1]) / 2)
    premiums = unpaid * lengths * ((1 - lost[1:]) * np.exp(-rate * dates[1:]) + np.diff(lost) * middle / 2)
    return np.diff(lost) @ middle / premiums.sum()


@pytest.mark.parametrize("freedom", [None, 5])
def test_each_tranche_agrees_with_convolution_however_senior(tmp_path, freedom):
    copula = {"copula": "t", "degrees_of_freedom": freedom} if freedom else {}
    found, analysis = valued(tmp_path, dependence={"asset_correlation": CORRELATION, **copula})
    exact = convolved(LOANS, freedom=freedom)
    for ours, tranche in zip(found, STACK, strict=True):
        assert_close(ours.expected_loss, shares(exact, tranche), ours.expected_loss_se, 0.01)
        hit = exact.pmf[exact.values > EXPOSURE * tranche["attachment"] + 1e-9].sum()
        assert_close(ours.hit_probability, hit, ours.hit_probability_se)
    assert freedom or found[-1].hit_probability < 1e-5
    assert not [note for note in analysis.notes if note.severity == "warning"]


def test_tranches_from_nothing_to_all_add_up_to_the_pool(tmp_path):
    where = {"where": {"programme": ["SME", "trade"]}}
    found, _ = valued(tmp_path, tranches=[each | where for each in STACK])
    pool = LOANS.filter(pl.col("programme") != "Other")
    expected = (pool["exposure"] * pool["pd"] * pool["lgd"]).sum()
    assert sum(each.size for each in found) == pytest.approx(pool["exposure"].sum())
    assert sum(each.size * each.expected_loss for each in found) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("horizon", [0.2, 1, 1.6])
def test_spreads_agree_with_convolution_at_each_payment_date(tmp_path, horizon):
    found, _ = valued(tmp_path, tranches=STACK[:3], run={"horizon": horizon})
    dates = np.r_[np.arange(0.25, horizon - 1e-9, 0.25), horizon]
    by_date = [convolved(LOANS.with_columns(pd=1 - (1 - pl.col("pd")) ** date)) for date in dates]
    for ours, tranche in zip(found, STACK, strict=False):
        exact = spread(dates, [shares(each, tranche) for each in by_date], 0.04)
        assert_close(ours.fair_spread, exact, ours.fair_spread_se, 0.01)


def test_dates_that_do_not_fit_one_run_give_the_same_spread(tmp_path, monkeypatch):
    [together], _ = valued(tmp_path, tranches=STACK[1:2])
    monkeypatch.setattr("tailcap.risks.loans.tranches.valuation._MOST_CELLS", 4 * len(LOANS))
    [apart], _ = valued(tmp_path, tranches=STACK[1:2])
    assert apart.fair_spread != together.fair_spread
    assert_close(apart.fair_spread, together.fair_spread, apart.fair_spread_se)


def test_a_tranche_earns_no_premium_once_the_pool_has_repaid_it(tmp_path):
    loans = LOANS.with_columns(maturity=pl.when(pl.col("programme") == "SME").then(1.0).otherwise(1.5))
    tranche = {"attachment": 0.04, "detachment": 1}
    [ours], _ = valued(tmp_path, loans, [tranche], run={"horizon": 2, "rollover": False})
    dates = np.arange(1, 7) / 4
    by_date = [convolved(loans.with_columns(pd=1 - (1 - pl.col("pd")) ** pl.col("maturity").clip(0, t))) for t in dates]
    left = (loans.filter(pl.col("maturity") > 1)["exposure"].sum() / EXPOSURE - 0.04) / 0.96
    exact = spread(dates, [shares(each, tranche) for each in by_date], 0, np.where(dates > 1, left, 1))
    assert_close(ours.fair_spread, exact, ours.fair_spread_se)


def test_a_row_that_stands_for_many_loans(tmp_path):
    loans = pl.DataFrame({"exposure": [500.0], "pd": [0.02], "lgd": [0.4], "count": [500]})
    tables = project(tmp_path, loans, STACK[1:4], run=NO_MODELS)
    found = tailcap.run(tables, book={"columns": {"count": "count"}}).sections["tranches"].by_name.values()
    nodes, weights = normal_nodes(801)
    pds = norm.cdf((norm.ppf(0.02) - CORRELATION**0.5 * nodes) / (1 - CORRELATION) ** 0.5)
    pmf = binom.pmf(np.arange(501)[:, None], 500, pds) @ weights
    for ours, tranche in zip(found, STACK[1:4], strict=True):
        assert_close(
            ours.expected_loss, pmf @ cut(0.4 * np.arange(501), tranche, 500) / ours.size, ours.expected_loss_se
        )


def test_the_errors_are_those_between_seeds(tmp_path):
    exact = convolved(LOANS)
    truth = [shares(exact, tranche) for tranche in STACK[:4]]
    scores = [
        [(ours.expected_loss - each) / ours.expected_loss_se for ours, each in zip(found, truth, strict=True)]
        for found, _ in (
            valued(tmp_path, tranches=STACK[:4], simulation={"seed": seed, "scenarios": 8192}) for seed in range(20)
        )
    ]
    assert np.abs(np.mean(scores, axis=0)).max() < 0.7
    assert 0.75 < np.std(scores) < 1.3


def test_a_tranche_above_all_that_can_be_lost_says_so(tmp_path):
    [ours], analysis = valued(tmp_path, tranches=[{"attachment": 0.5, "detachment": 1}])
    assert (ours.expected_loss, ours.hit_probability, ours.fair_spread) == (0, 0, 0)
    assert "tranche-out-of-reach" in {note.code for note in analysis.notes}


def test_a_pool_in_default_hits_its_tranches_for_certain(tmp_path):
    loans = LOANS.with_columns(pd=pl.when(pl.col("programme") == "SME").then(1.0).otherwise("pd"))
    [ours], analysis = valued(tmp_path, loans, [{"attachment": 0.4, "detachment": 0.8, "where": {"programme": "SME"}}])
    assert (ours.expected_loss, ours.hit_probability) == pytest.approx((0.25, 1))
    assert "pool-in-default" in {note.code for note in analysis.notes}


def test_the_threads_change_no_figure(tmp_path):
    one, two = (valued(tmp_path, tranches=STACK[:2], simulation={"threads": count})[0] for count in (1, 2))
    assert one == two


SOLD = {"attachment": 0, "detachment": 0.1, "sold": True}


@pytest.mark.parametrize(
    ("tranches", "message"),
    [
        ([{"attachment": 0.06, "detachment": 0.03}], "attachment = 0.06 must be below detachment = 0.03"),
        ([{"attachment": 0.03, "detachment": 0.03}], "must be below"),
        ([{"attachment": 3, "detachment": 6}], "for 3% write 0.03"),
        ([{"attachment": -0.1, "detachment": 0.1}], "attachment"),
        ([SOLD | {"rate": 5}], "for 5% write 0.05"),
        ([SOLD | {"sold": False, "spread": 0.1}], "needs sold = true"),
        ([SOLD | {"where": {"programme": "SMEs"}}], 'Tranche "0-10%": no row has "SMEs".*"SME"'),
        ([SOLD | {"where": {"program": "SME"}}], 'no column "program"'),
        ([SOLD | {"where": {"programme": "Trade", "id": "L0"}}], "the pool is empty"),
        ([SOLD, SOLD | {"attachment": 0.05, "detachment": 0.2}], '"0-10%" and "5-20%" overlap from 0.05 to 0.1'),
        ([SOLD, SOLD | {"name": "B", "where": {"programme": "SME"}}], "their pools differ but share 30 positions"),
        ([SOLD | {"sold": False}] * 2, 'More than one tranche is named "0-10%"'),
    ],
)
def test_what_is_no_tranche_is_a_clear_error(tmp_path, tranches, message):
    with pytest.raises(tailcap.InputError, match=message):
        run(tmp_path, LOANS, tranches)


def test_tranches_need_a_book():
    with pytest.raises(tailcap.InputError, match=r"\[\[tranches\]\] needs a \[book\]"):
        tailcap.run({"tranches": [SOLD], "market": {"std": 1}})
