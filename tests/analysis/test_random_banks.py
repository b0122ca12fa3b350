"""What must hold for any mix of features."""

import dataclasses
import math
from functools import cache

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.analysis.inputs import open_inputs
from tailcap.analysis.run import check
from tailcap.core.montecarlo import runner
from tailcap.risks.loans.rows import reread
from tests.analysis.random_banks import ENTITIES, SEEDS, random_bank, write_rows

ERRORS = 4


@pytest.fixture(scope="module", params=SEEDS)
def case(request, tmp_path_factory):
    """The bank, a function that writes any version of it, and its run."""
    bank = random_bank(request.param)
    print(sorted(bank.features))

    def project(version=bank, without=("plan", "uncertainty")):  # these add sections, and change no other
        return {key: x for key, x in version.written(tmp_path_factory.mktemp("bank")).items() if key not in without}

    return bank, project, cache(lambda: tailcap.run(project(without=())))


def total(analysis):
    return analysis.results()[analysis.answer.source]


def assert_is_the_difference(change, error, old, new):
    noise = math.hypot(error, old.answer.capital_se, new.answer.capital_se)
    assert abs(change - (new.answer.capital - old.answer.capital)) <= ERRORS * noise + 1e-9


def test_what_if_and_compare_give_the_difference_of_two_runs(case, tmp_path):
    bank, project, run = case
    for part in open_inputs(project(), {}).bank.holdings.keys() & bank.rows.keys():
        edited = project(bank.after(part))
        old, new = run(), tailcap.run(edited, run={"group_by": []})
        deals = write_rows(bank.deals[part], tmp_path / "deals.csv")
        found = tailcap.what_if(project(), add=deals, remove=bank.exits[part], part=part, scenarios=8192)
        errors = [found.expected_loss.change_se, *[found.expected_loss.before_se] * 2]  # it is simulated after a sale
        assert found.expected_loss.change == pytest.approx(
            total(new).expected_loss - total(old).expected_loss,
            abs=1e-8 * abs(total(old).expected_loss) + ERRORS * math.hypot(*filter(None, errors)),
        )
        assert_is_the_difference(found.capital.change, found.capital.change_se, old, new)
        why = tailcap.compare(project(), edited, simulation={"contributions": False})
        assert_is_the_difference(why.change, why.change_se, old, new)
        assert sum(each.change for each in why.drivers) == pytest.approx(why.change)
        assert abs(why.change - found.capital.change) <= ERRORS * math.hypot(why.change_se, found.capital.change_se)


def test_a_neutral_change_is_exactly_nothing(case, tmp_path):
    bank, project, _ = case
    neutral = [{"pd_scale": 1, "lgd_scale": 1, "loss_scale": 1}]
    [scenario] = tailcap.run(project(), stress=neutral, run={"group_by": []}).sections["stress"].scenarios.values()
    assert {value for key, value in scenario.change.items() if key != "level"} == {0}
    same = tailcap.compare(project(), project())
    assert (same.change, same.change_se) == (0, 0)
    safe = {"lgd": 0.0, "lgd_sd": 0.0, "maturity": 0.5, "exposure": 100.0}
    deal = bank.deals["credit"][3]  # in a group, its exposure would move the members' average correlation
    safe = {key: safe.get(key, value) for key, value in deal.items() if not key.startswith(("guar", "group"))}
    found = tailcap.what_if(project(), add=write_rows([safe], tmp_path / "safe.csv"), scenarios=4096)
    assert (found.capital.change, found.capital.change_se) == pytest.approx((0, 0), abs=1e-9)


def test_every_breakdown_adds_up(case, tmp_path):
    analysis = case[2]()
    capital = pytest.approx(analysis.answer.capital)
    tailcap.write_report(analysis, tmp_path)
    for each in (analysis, tailcap.load(tmp_path)):
        rows = each.contributions()
        assert rows["capital"].sum() == capital
        assert rows["expected_loss"].sum() == pytest.approx(total(each).expected_loss)
        assert each.contributions(["entity", "part", "line"])["capital"].sum() == capital
        assert sum(entity.contribution for entity in each.sections["entities"].by_name.values()) == capital
        for column, slices in each.sections["breakdown"].by_column.items():
            sums = dict(each.contributions(column).select(column, "capital").rows())
            assert {x.name: x.capital for x in slices} == pytest.approx(sums)
            assert {x.name: sum(x.parts.values()) for x in slices} == pytest.approx(sums)
            assert sum(sums.values()) == capital


def test_a_book_that_is_read_again_is_the_same_in_every_field(case):
    book = open_inputs(case[1](), {}).credit.book
    again = reread(book, np.ones(len(book), bool), [])
    for name in {each.name for each in dataclasses.fields(book)} - {"notes", "as_read"}:
        old, new = getattr(book, name), getattr(again, name)
        if isinstance(old, np.ndarray):
            np.testing.assert_allclose(new, old, rtol=1e-12, err_msg=name)
        elif name == "labels":
            assert pl.DataFrame(new).equals(pl.DataFrame(old))
        else:
            assert new == old, name


def test_an_entity_on_its_own_needs_what_a_run_of_its_positions_gives(case):
    bank, project, _ = case
    bank = random_bank(len(bank.features), bank.features - {"netting", "tranches"})  # these reach across entities
    entities = tailcap.run(project(bank)).sections["entities"]
    for name in ENTITIES:
        alone = tailcap.run(project(bank.of_entity(name)), run={"group_by": []}).answer
        noise = math.hypot(alone.capital_se, entities[name].standalone_se)
        assert abs(entities[name].standalone - alone.capital) <= ERRORS * noise, name


def test_a_deal_needs_none_of_the_books_optional_columns(case, tmp_path):
    bank, project, _ = case
    needed = ("obligor", "sector", "country", "rating", "pd", "exposure", "desk")
    needed += () if bank.tables["run"].get("rollover", True) else ("maturity",)
    deal = {key: value for key, value in bank.deals["credit"][3].items() if key in needed}
    found = tailcap.what_if(project(), add=write_rows([deal], tmp_path / "deal.csv"), scenarios=4096)
    assert found.exposure.change == pytest.approx(deal["exposure"])
    assert found.expected_loss.change > 0
    if deal.pop("maturity", None):
        with pytest.raises(tailcap.InputError, match=r"deal\.csv.*maturit"):
            tailcap.what_if(project(), add=write_rows([deal], tmp_path / "deal.csv"))


def test_a_check_simulates_nothing(case, monkeypatch):
    monkeypatch.setattr(runner.Run, "__init__", lambda *_, **__: pytest.fail("simulated"))
    tables = {"capital": {"available": 700}, "stress": [{"pd_scale": 2, "factor_quantiles": {"economy": 0.1}}]}
    for years in ({}, {"run": {"horizon": 2}, "economy": {"persistence": 0.4}}):
        years["run"] = years.get("run", {}) | {"models": ["simulation"]}
        assert check(open_inputs(case[1](without=()), tables | years))


def test_a_result_is_the_same_once_saved_and_its_plan_adds_up(case, tmp_path):
    analysis = case[2]()
    tailcap.write_report(analysis, tmp_path)
    assert tailcap.load(tmp_path).to_dict() == analysis.to_dict()
    if plan := analysis.sections.get("plan"):
        course = plan.scenarios["Slump"]
        for place, year in enumerate(course.years):
            own = [each.years[place] for each in course.entities.values()]
            assert year.provisions == pytest.approx(sum(each.provisions for each in own))
            assert year.rwa - 500 == pytest.approx(sum(each.rwa for each in own))
        impaired = sum(year.impairment for year in course.years)
        assert course.years[-1].provisions == pytest.approx(plan.start.provisions + impaired)
        assert course.years[-1].cet1 == pytest.approx(900 + 2 * 60 - impaired)
