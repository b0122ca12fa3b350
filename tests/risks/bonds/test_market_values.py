import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from tailcap.core.errors import InputError
from tailcap.risks.bonds.plugin import bonds
from tests.risks.bonds.reference import HOLDINGS
from tests.shared import shared

SAFE = {"name": "IG", "pd": 0, "default_correlation": 0, "risk_neutral_pd": 0, "risk_neutral_correlation": 0}
COHORTS = [
    {"name": "BB", "coefficients": [-2.1, -0.3], "risk_neutral_coefficients": [-1.6, -0.1]},
    {"name": "B", "coefficients": [-1.3, -0.35], "risk_neutral_coefficients": [-1.1, -0.2]},
]
VALUES = [90.0, 45.0, 59.0, 60.0, 170.0, 31.0, 49.0]
FUND = "data/as_published/LQD_holdings.csv"
BOND = {"notional": [200.0], "coupon": [0.06], "maturity": [4.2], "frequency": [2]}


def run(holdings, **settings):
    settings = {"cohorts": COHORTS, "rate": None if "vasicek" in settings else 0.04, "levels": 0.99} | settings
    return bonds(holdings, method="asymptotic", **settings)


def codes(result, severity="warning"):
    return {note.code for note in result.notes if note.severity == severity}


def fund(**settings):
    columns = {"issuer": "Name", "notional": "Par Value"} | settings.pop("columns", {})
    table = {"where": {"Asset Class": "Fixed Income"}, "defaults": {"frequency": 2}, "as_of": "2025-12-23"}
    cohort = {
        "name": "IG",
        "pd": 0.001,
        "default_correlation": 0,
        "risk_neutral_pd": 0.012,
        "risk_neutral_correlation": 0,
    }
    return run(shared(FUND), columns=columns, cohorts=[cohort], **table, **settings)


def test_each_bond_has_its_market_value_under_every_link():
    cohorts = [
        cohort
        | {
            "coefficients": {"probit": [-2, -0.3]},
            "risk_neutral_coefficients": {"probit": [-1.6, -0.1], "logit": [-2.2, -0.2]},
        }
        for cohort in COHORTS
    ]
    result = run(HOLDINGS | {"mv": VALUES}, columns={"market_value": "mv"}, cohorts=cohorts, link=["probit", "logit"])
    assert result.integrated.contributions()["exposure"].to_list() == pytest.approx(VALUES, rel=1e-12)
    assert [link.value for link in result.links.values()] == pytest.approx([sum(VALUES)] * 2, rel=1e-12)


def test_the_models_own_values_change_nothing():
    plain = run(HOLDINGS)
    again = run(HOLDINGS | {"mv": plain.integrated.contributions()["exposure"]}, columns={"market_value": "mv"})
    for ours, theirs in zip(again.results().values(), plain.results().values(), strict=True):
        assert (ours.expected_loss, ours.levels[0].var) == pytest.approx((theirs.expected_loss, theirs.levels[0].var))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(price=st.floats(8, 250))
def test_a_bond_without_risk_earns_its_own_yield(price):
    """Coupons of 6 fall due in 0.2, 0.7, ... years, so 0.6 of the next has accrued."""
    times, amounts, value = np.arange(0.2, 4.3, 0.5), np.r_[np.full(8, 6.0), 206], 2 * price + 3.6
    own_yield = brentq(lambda rate: amounts @ np.exp(-rate * times) - value, -1, 5, xtol=1e-14)
    later = amounts @ np.exp(np.where(times < 1, 0.04, own_yield) * (1 - times))
    result = run(BOND | {"price": [price]}, columns={"price": "price"}, cohorts=[SAFE])
    assert (result.value, result.integrated.expected_loss) == pytest.approx((value, value - later))


def test_the_fund_has_its_market_value_and_each_bond_its_duration():
    """With almost no mean reversion a shock is a parallel shift, here of 1 bp within nine hours."""
    shift, horizon = 1e-4, 1e-3
    curve = {"mean": 0.04, "kappa": 1e-4, "sigma": shift / horizon**0.5}
    result = fund(columns={"market_value": "Market Value"}, vasicek=curve, horizon=horizon)
    assert result.value == pytest.approx(30_771_061_907.52, rel=1e-12)
    parts = result.integrated.contributions()
    ours = (parts["std"] / parts["exposure"] / shift).to_numpy()
    rows = pl.read_csv(shared(FUND), infer_schema=False).filter(pl.col("Asset Class") == "Fixed Income")
    stated = rows["Mod. Duration"].cast(pl.Float64) * (1 + rows["YTM (%)"].cast(pl.Float64) / 200)
    # The fund's durations are to the first call, which for most bonds is three to twelve months before the maturity.
    assert np.median(ours / stated.to_numpy()) == pytest.approx(1, abs=0.02)
    assert result.market.std / result.value / shift == pytest.approx(
        np.average(stated, weights=parts["exposure"]), rel=0.04
    )


def test_the_funds_prices_give_its_value_and_unnamed_columns_check_the_models():
    assert fund(columns={"price": "Price"}).value == pytest.approx(30_771_061_907.52, rel=1e-3)
    assert "bonds-off-market" in codes(fund(rate=0.03))


def test_a_column_that_is_not_named_changes_nothing_and_warns_only_if_far():
    plain = run(HOLDINGS)
    far = run(HOLDINGS | {"Market Value": VALUES})
    near = run(HOLDINGS | {"Market Value": 1.01 * plain.integrated.contributions()["exposure"]})
    assert far.value == near.value == plain.value
    assert "bonds-off-market" in codes(far) & codes(near, "info")
    assert any('bonds.columns.market_value = "Market Value"' in note for note in far.notes)
    assert run(HOLDINGS | {"Market Value": VALUES}, columns={"market_value": ""}).notes == plain.notes
    assert "unused-column" in codes(run(HOLDINGS | {"Price": [0.98] * 7}))


@pytest.mark.parametrize(
    ("header", "cell", "name"),
    [
        ("Price", 98.0, "price"),
        ("Price (%)", 98.0, "price"),
        ("Kurs", "98%", "price"),
        ("Value (000s)", 0.1996, "market_value"),
    ],
)
def test_units(header, cell, name):
    assert run(BOND | {header: [cell]}, columns={name: header}, cohorts=[SAFE]).value == pytest.approx(199.6)


def test_gaps_distressed_prices_and_columns_that_disagree_warn():
    result = run(
        HOLDINGS | {"mv": [None, 10, *VALUES[2:]], "price": [None] + [100] * 6},
        columns={"market_value": "mv", "price": "price"},
    )
    assert {"bonds-without-market-value", "bonds-wide-spread", "bonds-price-disagrees"} <= codes(result)
    assert result.integrated.contributions()["exposure"][0] == run(HOLDINGS).integrated.contributions()["exposure"][0]


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("price", 0.98, "percent of par"),
        ("price", 0, "above 0"),
        ("market_value", -5, "above 0"),
        ("market_value", 2e5, "more than 10 times"),
        ("market_value", "ask", "number"),
    ],
)
def test_bad_values(name, cell, message):
    with pytest.raises(InputError, match=message):
        run(BOND | {"x": [cell]}, columns={name: "x"}, cohorts=[SAFE])
