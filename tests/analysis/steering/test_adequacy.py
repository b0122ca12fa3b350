"""Adequacy against exact convolution and closed forms."""

import numpy as np
import pytest
from scipy import stats

import tailcap
from tests.analysis.steering.books import LOANS, LOSS, TABLES, codes, exact, run


def beyond(distribution, amount):
    return distribution.pmf[distribution.values > amount].sum()


@pytest.mark.parametrize("available", [0.2, 3, 14, 24, 33])
def test_the_shortfall_probability_is_that_of_convolution(available):
    section = run(capital={"available": available}, stress=[{"name": "x", "pd_scale": 3}]).sections["adequacy"]
    for cover, distribution in ((section, exact()), (section.stress["x"], exact(3))):
        wanted = beyond(distribution, exact().mean + available)
        assert not cover.shortfall_is_bound
        assert cover.shortfall_probability == pytest.approx(wanted, rel=0.05)
        assert abs(cover.shortfall_probability - wanted) < 4 * cover.shortfall_probability_se
        assert abs(cover.required - (distribution.es(0.999) - exact().mean)) < 4 * cover.required_se
        assert (cover.surplus, cover.ratio) == pytest.approx((available - cover.required, available / cover.required))


def test_a_remote_shortfall_gets_a_bound_and_an_impossible_one_is_zero():
    remote = run(capital={"available": LOSS.sum() - 2}).sections["adequacy"]
    assert (remote.shortfall_is_bound, remote.shortfall_probability_se) == (True, None)
    assert beyond(exact(), exact().mean + remote.available) < remote.shortfall_probability < 1e-6
    impossible = run(capital={"available": int(LOSS.sum())}).sections["adequacy"]
    assert (impossible.shortfall_probability, impossible.shortfall_is_bound) == (0, False)


def test_it_is_the_total_that_is_held_against_the_capital():
    market = {"std": 4, "factor_correlation": 0}
    analysis = run(capital={"available": 25}, market=market, aggregation={"methods": ["simulation"]})
    section, book = analysis.sections["adequacy"], exact()
    assert section.required == analysis.answer.capital
    wanted = book.pmf @ stats.norm.sf((25 + book.mean - book.values) / 4)
    assert section.shortfall_probability == pytest.approx(wanted, rel=0.05)


def test_a_bank_without_a_book():
    section = tailcap.run({"market": {"std": 10}, "capital": {"available": 55}}).sections["adequacy"]
    assert section.shortfall_probability == pytest.approx(stats.norm.sf(5.5), rel=0.05)


def test_too_little_capital_is_a_warning_also_without_a_simulation_in_the_run():
    analysis = run(capital={"available": 5}, run={"models": ["irb"], "measure": "es"})
    section = analysis.sections["adequacy"]
    assert "capital-short" in codes(analysis)
    assert np.abs(section.required - exact().es(0.999) + exact().mean) < 4 * section.required_se
    assert codes(run(capital={"available": 30})) == []


@pytest.mark.parametrize("method", ["sum", "square-root", "copula"])
def test_a_stress_needs_no_less_than_the_headline_by_any_method(method):
    stress = [{"name": "none", "pd_scale": 1}, {"name": "slump", "factor_quantiles": {"economy": 0.1}}]
    tables = {"market": {"std": 5, "factor_correlation": 0.2}, "aggregation": {"methods": [method]}}
    analysis = run(capital={"available": 100}, stress=stress, **tables)
    none, slump = analysis.sections["adequacy"].stress.values()
    assert (none.required, slump.capital_after) == pytest.approx([analysis.answer.capital] * 2)
    assert slump.required > analysis.answer.capital
    assert "headline-not-simulated" in codes(analysis)


def test_every_decision_warns_that_it_simulates_a_total_which_the_headline_adds_up():
    project = TABLES | {"book": {"path": LOANS}, "market": {"std": 5}, "aggregation": {"methods": ["sum"]}}
    project["simulation"] = {"scenarios": 4096}
    for found in (
        tailcap.what_if(project, remove=LOANS["id"][0]),
        tailcap.compare(project, project),
        tailcap.sensitivity(project),
        tailcap.optimise(project, "sector"),
    ):
        assert "headline-not-simulated" in codes(found)
