import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

import tailcap
from tailcap.core.errors import InputError
from tailcap.risks.loans.plan import model
from tailcap.risks.loans.plan.result import Plan
from tests.plans import MATRIX, one_loan, plan_of, random_loans, table, warnings

PATH, FALL = [-2.0, -1.0, 0.5, -0.3], [-0.1, -0.3, -0.2, -0.25]
ADVERSE = {"name": "Adverse", "economy": PATH}
PLAN = {"cet1": 150, "scenarios": [ADVERSE]}
SECURED = {"columns": {"collateral": "collateral", "count": "count"}}
OWN_PDS = {"pds": "book"}
POOL = {"exposure": [1000], "pd": [0.01], "rating": ["BB"], "lgd": [0.4], "asset_correlation": [0.2], "count": [1e6]}
POOLED = {"columns": {"count": "count"}}


def lgd_after(loan, change):
    secured, change = (0.2, change) if loan["collateral_type"] == "real-estate" else (0.25, 0)
    share = min(0.6 * loan["collateral"] * (1 + change) / loan["exposure"], 1)
    return share * secured + (1 - share) * loan["lgd"]


@pytest.mark.parametrize("runs_off", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_scenario_is_the_sum_of_its_loans_worked_one_by_one(seed, runs_off):
    loans, scenario = random_loans(seed), ADVERSE | {"collateral": {"real-estate": FALL}}
    loans["count"] = np.full(12, 1000)
    tables = {"book": SECURED, "migration": OWN_PDS, "run": {"rollover": not runs_off}}
    plan = plan_of(loans, PLAN | {"scenarios": [scenario]}, MATRIX, **tables)
    rows, course = pl.DataFrame(loans).to_dicts(), plan.scenarios["Adverse"]
    expected = np.array([one_loan(x, PATH, 3, [lgd_after(x, fall) for fall in (0, *FALL)], runs_off) for x in rows])
    assert table([plan.start, *course.years]) == pytest.approx(expected.sum(axis=0), rel=1e-8)
    for name, own in course.entities.items():
        assert table([plan.entities[name], *own.years]) == pytest.approx(expected[loans["entity"] == name].sum(axis=0))
    for place, (before, year) in enumerate(zip([plan.start, *course.years], course.years, strict=False)):
        assert year.provisions == pytest.approx(before.provisions + year.impairment)
        assert year.capital == pytest.approx(sum(own.years[place].capital for own in course.entities.values()))
        assert runs_off or sum(year.stage_exposure) == pytest.approx(loans["exposure"].sum())
    assert Plan.from_dict(plan.to_dict()).to_dict() == plan.to_dict()


def test_tax_and_payout_are_shares_of_a_profit_and_the_bridge_adds_up():
    accounts = {"profit": [5, 40, 30], "tax": 0.25, "payout": 0.4, "other_rwa": 200, "requirement": 0.105}
    own = {"parent": {"cet1": 90, "profit": 20, "payout": 0}}
    plan = plan_of(random_loans(4), PLAN | accounts | {"entities": own}, MATRIX, migration=OWN_PDS)
    course, cet1 = plan.scenarios["Adverse"], 150
    assert course.years[0].impairment > 5 and course.years[1].impairment < 40
    for year, profit in zip(course.years, accounts["profit"], strict=True):
        gross = profit - year.impairment
        cet1 += min(gross, 0.75 * 0.6 * gross)
        assert (year.cet1, year.cet1_ratio) == pytest.approx((cet1, cet1 / year.rwa))
        assert year.headroom == pytest.approx(cet1 - 0.105 * year.rwa)
        assert year.rwa == pytest.approx(200 + sum(x.years[year.year - 1].rwa for x in course.entities.values()))
    assert course.lowest_ratio == min(year.cet1_ratio for year in course.years)
    assert plan.start.cet1_ratio + sum(course.bridge[1:]) == pytest.approx(course.lowest_ratio)
    *_, second, third = course.entities["Parent"].years
    assert third.cet1 - second.cet1 == pytest.approx(0.75 * (20 - third.impairment))
    assert course.entities["Leasing"].lowest_ratio is None


def test_without_a_matrix_a_pool_follows_vasicek_and_keeps_its_capital_for_each_unit():
    plan = plan_of(POOL, PLAN, book=POOLED)
    pds = ndtr((ndtri(0.01) - 0.2**0.5 * np.array([*PATH[:3], ndtri(0.001)])) / 0.8**0.5)
    alive, years = np.cumprod(np.r_[1, 1 - pds[:3]]), plan.scenarios["Adverse"].years
    assert [year.default_loss for year in years] == pytest.approx(400 * alive[:3] * pds[:3])
    assert [year.capital for year in (plan.start, *years)] == pytest.approx(400 * alive * (pds[3] - 0.01), rel=1e-4)
    assert not warnings(plan) and warnings(plan_of(POOL, PLAN | {"cet1": 70}, book=POOLED)) == {"plan-breached"}


def test_capital_is_that_of_the_migrated_book():
    year = plan_of(POOL, PLAN, MATRIX, book=POOLED).scenarios["Adverse"].years[0]
    at_or_worse = ndtr((ndtri([1, 0.94, 0.11, 0.01]) + 2 * 0.2**0.5) / 0.8**0.5)
    stressed = ndtr((ndtri(MATRIX[:, -1]) + 0.2**0.5 * ndtri(0.999)) / 0.8**0.5)
    assert year.capital == pytest.approx(400 * -np.diff(at_or_worse) @ (stressed - MATRIX[:, -1]), rel=1e-4)


def test_today_has_the_rwa_of_irb_with_guarantees_and_defaults():
    loans = random_loans(5) | {"obligor": list("abcdefghijkl"), "guarantor": ["b", "State", *[None] * 10]}
    loans |= {"pd": np.r_[0.05, 0.01, 1, loans["pd"][3:]], "guarantor_pd": [None, 0.001, *[None] * 10]}
    loans |= {"elbe": [0.2] * 12}
    columns = {"guarantor": "guarantor"}
    plan = plan_of(loans, PLAN, MATRIX, book={"columns": columns}, migration=OWN_PDS)
    assert plan.start.rwa == pytest.approx(tailcap.irb(tailcap.read_book(loans, columns=columns)).details["rwa"])
    assert plan.start.stage_exposure[2] == loans["exposure"][2]
    assert sum(plan.scenarios["Adverse"].years[-1].stage_exposure) == pytest.approx(loans["exposure"].sum())


def test_stages_and_provisions_may_come_from_the_tape():
    loans = {"exposure": [100, 200, 50], "pd": [0.01] * 3, "origination_pd": [0.001, 0.01, 0.01], "maturity": [2] * 3}
    loans |= {"stage": ["1", "Stage 2", "3"], "provisions": [1, 2, 7]}
    plan = plan_of(loans, PLAN)
    assert (plan.start.stage_exposure, plan.start.provisions) == ((100, 200, 50), 10)
    first = plan.scenarios["Adverse"].years[0]
    assert first.impairment == pytest.approx(first.provisions - 10)
    assert {"plan-stage-differs", "plan-provisions-differ"} <= warnings(plan)
    own = plan_of({name: values for name, values in loans.items() if name != "provisions"}, PLAN).start
    assert own.provisions == pytest.approx(0.45 * (100 * 0.01 + 200 * (1 - 0.99**2) + 50))


def test_a_grade_that_never_defaults_in_the_matrix_keeps_the_books_pd():
    matrix = np.vstack([[0.9, 0.1, 0, 0], MATRIX[1:]])
    loans = POOL | {"rating": ["A"], "pd": [0.001]}
    kept, replaced = (plan_of(loans, PLAN, matrix, migration={"pds": pds}) for pds in ("book", "matrix"))
    assert (kept.start.provisions, replaced.start.provisions) == pytest.approx((0.4, 0))
    assert replaced.start.stage_exposure == (1000, 0, 0) and "plan-matrix-pds" in warnings(replaced)
    assert kept.scenarios["Adverse"].years[0].default_loss == pytest.approx(
        400 * ndtr((ndtri(0.001) + 2 * 0.2**0.5) / 0.8**0.5)
    )


def test_merging_close_pds_moves_no_figure_by_more_than_half_a_percent(monkeypatch):
    loans = random_loans(6, 3000)
    exact = plan_of(loans, PLAN | {"cet1": 1e6}, MATRIX, migration=OWN_PDS)
    monkeypatch.setattr(model, "_MOST_COHORTS", (1, 1))
    merged = plan_of(loans, PLAN | {"cet1": 1e6}, MATRIX, migration=OWN_PDS)
    own, other = (table(plan.scenarios["Adverse"].years) for plan in (merged, exact))
    assert own == pytest.approx(other, rel=0.005) and (own != other).any()


def test_collateral_that_the_book_lacks_gets_a_warning():
    scenario = ADVERSE | {"collateral": {"property": FALL}}
    assert "plan-collateral-unused" in warnings(plan_of(POOL, PLAN | {"scenarios": [scenario]}))


@pytest.mark.parametrize(
    ("plan", "tables", "message"),
    [
        ({"years": 5}, {}, 'economy of the scenario "Adverse" is shorter than the plan: 4 years, not 5'),
        ({"profit": [1, 2]}, {}, "profit is shorter than the plan"),
        ({"scenarios": [ADVERSE, ADVERSE]}, {}, "the same name"),
        ({"scenarios": [{"name": "None"}]}, {}, "give either economy"),
        ({"scenarios": [{"name": "Fed", "path": "fed.csv"}]}, {}, "needs economy.model"),
        ({"scenarios": [ADVERSE | {"collateral": {"land": FALL}}]}, {}, "is not a type of collateral"),
        ({"scenarios": [ADVERSE | {"collateral": {"other": [-15, -20, -20]}}]}, {}, "write -0.15"),
        ({"entities": {"Parent": {"cet1": 1}}}, {}, "It has no column entity"),
        ({}, {"economy": {"persistence": 1.2}}, "persistence = 1.2: should be less than or equal to 1"),
    ],
)
def test_bad_input_names_its_cause(plan, tables, message):
    with pytest.raises(InputError, match=message):
        plan_of(POOL, PLAN | plan, **tables)
