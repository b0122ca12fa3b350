import datetime

import numpy as np
import pytest

from tailcap.core.errors import InputError
from tailcap.risks.bonds.holdings import read_holdings
from tailcap.risks.bonds.plugin import bonds
from tailcap.risks.bonds.settings import Cohort
from tailcap.risks.bonds.strips import cash_flows
from tailcap.tables.files import Files
from tailcap.tables.options import TableSettings
from tests.published.lucas_verhoef import TABLE_4
from tests.shared import shared

COHORTS = [Cohort(name="IG", ratings=("A", "BBB")), Cohort(name="BB")]
HEADER = "issuer,rating,notional,coupon,maturity\n"


@pytest.fixture
def read(tmp_path):
    def read(text, as_of=datetime.date(2026, 6, 30), **settings):
        (tmp_path / "bonds.csv").write_text(text)
        return read_holdings(TableSettings(path="bonds.csv", **settings), COHORTS, as_of, Files(tmp_path))

    return read


def test_ratings_issuers_and_coupons_as_people_write_them(read):
    portfolio = read(HEADER + "Ash plc,Baa1,100,4.5%,3\nASH  PLC,A-,50,0%,2\nElm,Ba2,70,6%,0.5\n,IG,10,1%,9\n")
    assert portfolio.cohort.tolist() == [0, 0, 1, 0]
    assert portfolio.issuer.tolist() == [0, 0, 1, 2]
    assert portfolio.labels["obligor"].to_list() == ["Ash plc", "Ash plc", "Elm", None]
    assert portfolio.coupon.tolist() == [0.045, 0, 0.06, 0.01]
    assert all(any(part in note for note in portfolio.notes) for part in ("joined", "once a year", "stands alone"))


def test_a_default_in_years_fills_the_gaps_between_dates(read):
    portfolio = read(HEADER + "a,A,100,5%,\nb,A,100,5%,2028-06-30\n", defaults={"maturity": 7})
    assert portfolio.maturity.tolist() == [7, 2]


def test_a_maturity_on_an_anniversary_has_no_coupon_today(read):
    portfolio = read(HEADER + "a,A,100,0.05,2029-06-30\nb,A,100,0.05,2027-07-01\n")
    bond, time, amount = cash_flows(portfolio)
    assert time[bond == 0].tolist() == [1, 2, 3] and amount[bond == 0].tolist() == pytest.approx([5, 5, 105])
    assert time[bond == 1] == pytest.approx([1 / 365, 1 + 1 / 365], abs=1 / 365)


def test_without_a_reporting_date_today_is_used_and_noted(read):
    portfolio = read(HEADER + f"a,A,100,0,{datetime.date.today() + datetime.timedelta(730)}\n", None)
    assert portfolio.maturity == pytest.approx([2], abs=0.01)
    assert any("bonds.as_of" in note for note in portfolio.notes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,CCC,100,0.05,3", "is not a rating of bonds.cohorts"),
        ("a,A,-100,0.05,3", "must not be negative"),
        ("a,A,0,0.05,3", "every notional is 0"),
        ("a,A,100,4.5,3", "bonds.percent"),
        ("a,A,100,0.75,3", "bonds.percent"),
        ("a,A,100,,3\nb,A,100,0.05,3", "has no value"),
        ("a,A,100,0.05,0", "more than 0 years"),
        ("a,A,100,0.05,2031", "full date"),
        ("a,A,100,0.05,2026-06-30", "have matured"),
        ("a,A,100,0.05,03/04/2030", "day or month first"),
    ],
)
def test_bad_rows_name_their_cause(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(HEADER + rows + "\n")


def test_missing_columns_name_the_remedy(read):
    with pytest.raises(InputError, match=r"bonds\.defaults\.rating"):
        read("notional,maturity\n100,3\n")
    with pytest.raises(InputError, match="payments a year"):
        read(HEADER + "a,A,100,0.05,3\n", defaults={"frequency": 5})


def test_a_real_fund_export():
    result = bonds(
        shared("data/as_published/LQD_holdings.csv"),
        where={"Asset Class": "Fixed Income"},
        columns={"issuer": "Name", "notional": "Par Value"},
        defaults={"rating": "IG", "frequency": 2},
        as_of="2025-12-31",
        vasicek=TABLE_4,
        cohorts=[
            {"name": "IG", "coefficients": [-3.27, -0.28, -0.23], "risk_neutral_coefficients": [-1.95, -0.04, -0.08]}
        ],
        simulation={"precision": 0.01},
    )
    parts = result.integrated.contributions()
    assert (parts.height, parts["obligor"].n_unique()) == (3002, 561)
    assert parts["es"].sum() == pytest.approx(result.integrated.levels[-1].es)
    assert np.isfinite(parts["var"].to_numpy()).all() and (parts["capital"] > 0).mean() > 0.99


def test_month_ends_are_whole_months_apart(read):
    assert read(HEADER + "a,A,100,5%,2027-12-31\nb,A,100,5%,2027-02-28\n").maturity == pytest.approx([1.5, 8 / 12])


def test_low_coupons_in_percent_are_noted(read):
    assert any("most coupons" in note for note in read(HEADER + "a,A,100,0.25,3\nb,A,100,0.1,3\n").notes)


def test_one_cohorts_link_does_not_claim_anothers_coefficients():
    cohorts = [
        {"name": name, "notional": 1, "maturity": 3, "coefficients": coefficients}
        for name, coefficients in (("a", {"logit": [-4, -0.5]}), ("b", [-2, -0.3]))
    ]
    with pytest.raises(InputError, match="others name no link"):
        bonds(cohorts=cohorts, rate=0.03)
