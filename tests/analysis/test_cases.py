"""Synthetic banks in which two features meet. The right values come from closed forms or from enumeration."""

import math
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

import tailcap
from tailcap.report.document import Document
from tests.enumeration import Enumeration

CASES = Path(__file__).with_name("cases")
ONE_THREAD = {"simulation": {"threads": 1}}


def run(name, **tables):
    return tailcap.run(CASES / name, **ONE_THREAD | tables)


def what_if(name, add=None, **arguments):
    return tailcap.what_if(CASES / name, add=add and (CASES / name).with_name(add), threads=1, **arguments)


def warnings(result):
    return {note.code for note in result.notes if note.severity == "warning"}


def pd_in_a_bad_year(pd, quantile, correlation=None):
    """By Vasicek's formula, with Basel's correlation for corporates."""
    correlation = correlation or 0.12 + 0.12 * math.exp(-50 * pd)
    return ndtr((ndtri(pd) - math.sqrt(correlation) * ndtri(quantile)) / math.sqrt(1 - correlation))


def exact_capital(*loans):
    """Of ES at 99.9%. A loan is its obligor, exposure and PD, and perhaps its guarantor and that one's PD."""
    keys = ("obligor", "exposure", "pd", "guarantor", "guarantor_pd")
    loans = [dict(zip(keys, loan, strict=False), lgd=0.45) for loan in loans]
    names = {loan[key]: np.sqrt([0.2]) for loan in loans for key in ("obligor", "guarantor") if key in loan}
    exact = Enumeration(names, loans, nodes=81)
    return exact.es(0.999) - exact.mean


def test_the_entity_of_the_bonds_counts_on_the_boards_page():
    analysis = run("entities/p.toml")
    first, second = analysis.sections["breakdown"]["entity"]
    assert (first.name, first.capital) == ("Subsidiary", pytest.approx(575e6, rel=0.02))
    assert first.capital + second.capital == pytest.approx(analysis.answer.capital)
    said = " ".join(text for panel in Document.of(analysis).board.panels for text in panel.sentences)
    assert 'By entity, "Subsidiary" takes most: 95%' in said
    assert all(row.name.startswith("Issuer") for row in analysis.sections["largest_names"].rows)


def test_a_recession_needs_its_loss_and_the_capital_for_the_year_after():
    analysis = run("recession/p.toml")
    base = 4.5e9 * (pd_in_a_bad_year(0.01, 0.001) - 0.01)
    for name, quantile in (("1-in-25 recession", 0.04), ("1-in-100 depression", 0.01)):
        cover, loss = analysis.sections["adequacy"].stress[name], 4.5e9 * (pd_in_a_bad_year(0.01, quantile) - 0.01)
        assert cover.scenario_loss == pytest.approx(loss, rel=1e-4)
        assert (cover.capital_after, cover.required) == pytest.approx((base, base + loss), rel=0.005)
        assert cover.surplus == 400e6 - cover.required < 0
        assert analysis.sections["stress"].scenarios[name].required < cover.required  # it keeps the factor fixed


def test_where_no_factor_is_fixed_adequacy_asks_what_the_scenario_does():
    analysis = run("recession/p.toml", stress=[{"name": "worse", "pd_scale": 2}])
    cover, scenario = analysis.sections["adequacy"].stress["worse"], analysis.sections["stress"].scenarios["worse"]
    assert (cover.scenario_loss, cover.required) == pytest.approx((45e6, scenario.required))
    correlation = 0.12 + 0.12 * math.exp(-0.5)
    assert cover.required == pytest.approx(4.5e9 * (pd_in_a_bad_year(0.02, 0.001, correlation) - 0.01), rel=0.005)


@pytest.mark.parametrize(("model", "capital"), [("simulation", 2133), ("migration", 4950)])
def test_a_run_has_one_credit_loss(model, capital):
    analysis = run("two-models/mig.toml", run={"models": [model]})
    cover, stress = analysis.sections["adequacy"], analysis.sections["stress"]
    assert analysis.answer.capital == pytest.approx(capital, rel=0.02)
    others = cover.required, cover.stress["No change"].required, stress.scenarios["No change"].required
    assert others == pytest.approx([analysis.answer.capital] * 3)
    assert stress.change("No change")["capital"] == stress.change("No change")["capital_se"] == 0


def test_a_matrix_that_replaces_the_books_pds_warns_and_they_can_be_kept():
    assert "matrix-pds-differ" in warnings(run("own-pds/p.toml"))
    kept = run("own-pds/p.toml", migration={"pds": "book"})
    assert "matrix-pds-differ" not in warnings(kept)
    assert kept.models["migration"].details["default"]["expected_loss"] == pytest.approx(36e6)
    assert kept.answer.capital == pytest.approx(1.2e9 * (pd_in_a_bad_year(0.03, 0.001) - 0.03), rel=0.01)


def test_positions_that_are_not_marked_lose_only_by_default_at_their_own_pds():
    def migrated(rows, **settings):
        loans = {"desk": ["Trading", "Banking"], "rating": "BBB", "pd": 0.03, "maturity": 8, "coupon": 0.02}
        book = tailcap.read_book(pl.DataFrame({**loans, "exposure": [100, 300], "lgd": 0.5}), where={"desk": rows})
        terms = {"transitions": CASES / "two-models/t.csv", "spreads": {"A": 0.007, "BBB": 0.02, "BB": 0.06}}
        return tailcap.migration(book, **terms, **settings, scenarios=4096, threads=1)

    both, marked = migrated(["Trading", "Banking"], where={"desk": "Trading"}), migrated("Trading")
    assert both.contributions()["expected_loss"].to_list() == pytest.approx([marked.expected_loss, 300 * 0.5 * 0.03])
    assert "differs for 1 position" in next(note for note in both.notes if note.code == "migration-pds")
    with pytest.raises(tailcap.InputError, match="Tarding"):
        migrated("Trading", where={"desk": "Tarding"})


@pytest.mark.parametrize(("spread", "warned"), [("2.1%", False), ("210", False), ("5%", True), ("500", True)])
def test_a_book_with_other_spreads_than_its_marking_is_warned_of(spread, warned):
    loans = pl.DataFrame({"rating": ["BBB"] * 2, "exposure": 100, "pd": 0.005, "maturity": 5, "spread": spread})
    book = tailcap.read_book(loans)
    terms = {"transitions": CASES / "two-models/t.csv", "spreads": {"A": 0.007, "BBB": 0.02, "BB": 0.06}}
    assert ("other-spreads" in warnings(tailcap.migration(book, **terms, scenarios=4096, threads=1))) == warned


def test_retail_loans_in_several_regions_are_diversified_only_once():
    analysis = run("retail/p.toml")
    assert analysis.answer.capital == pytest.approx(1.5e9 * (pd_in_a_bad_year(0.01, 0.001, 0.15) - 0.01), rel=0.1)
    assert any("21.7%" in note and "retail" in note for note in analysis.notes)
    stated = run("retail/p.toml", dependence={"asset_correlation": 0.217})
    assert stated.answer.capital == pytest.approx(analysis.answer.capital, rel=0.01)


def test_a_downgrade_moves_a_positions_own_pd():
    pd = ndtr(ndtri(0.04) + ndtri(0.0376) - ndtri(0.0072))
    assert run("downgrade/p.toml").sections["stress"].scenarios["down"].expected_loss == pytest.approx(4.5e8 * pd)


def test_the_transition_matrix_gives_the_scale_of_a_downgrade():
    analysis = run("matrix-downgrade/p.toml")
    assert "stress-not-applied" not in warnings(analysis)
    assert analysis.sections["stress"].change("d")["expected_loss"] > analysis.sections["stress"].base.expected_loss / 2


def test_a_deal_that_raises_a_guarantors_pd_reaches_its_guarantees():
    others = ("Bank", 100, 0.001), ("Shop", 500, 0.02)
    after = exact_capital(("Mill", 8000, 0.05, "Bank", 0.02), *others, ("Bank", 100, 0.02))
    exact = after - exact_capital(("Mill", 8000, 0.05, "Bank", 0.001), *others)
    found = what_if("guarantor/g1.toml", "gd.csv").capital
    assert exact == pytest.approx(2907, rel=0.01)
    assert abs(found.change - exact) < 4 * found.change_se < 0.02 * exact


def test_a_deal_that_contradicts_the_book_is_refused_as_a_run_would_refuse_it():
    for attempt in (lambda: what_if("guarantor/z1.toml", "zd.csv"), lambda: run("guarantor/z2.toml")):
        with pytest.raises(tailcap.InputError, match="differs between the guarantees of one guarantor"):
            attempt()


def test_the_intervals_of_what_if_cover_the_exact_change_under_double_default():
    book = ("Mill", 8000, 0.05, "Fund", 0.001), ("Shop", 500, 0.02)
    exact = exact_capital(*book, ("New", 8000, 0.05, "Fund", 0.001)) - exact_capital(*book)
    assert exact == pytest.approx(554.4, abs=0.05)
    changes = (what_if("double-default/z1.toml", "zd2.csv", seed=seed, scenarios=4096).capital for seed in range(100))
    assert sum(abs(each.change - exact) <= 1.96 * each.change_se for each in changes) >= 90


def test_deals_and_exits_are_netted_as_the_book_is():
    gap = run("netting/nn2.toml").answer.capital - run("netting/nn.toml").answer.capital
    assert what_if("netting/nn.toml", remove="L2").capital.change == pytest.approx(gap) == 800 * 0.45 * 0.98
    assert what_if("netting/nn2.toml", "nd.csv").expected_loss.change == pytest.approx(-490 * 0.45 * 0.02)


def test_a_stress_with_a_slash_in_its_name_is_saved_and_opened(command):
    assert command("run", CASES / "slash/p.toml", "--out", "now").status == 0
    for folder in ("now", shutil.copytree(CASES / "slash/released", "released")):
        assert "EUR/USD shock" in command("report", folder, "--out", "again").out


def test_the_table_by_year_keeps_income_apart_from_loss(command):
    changes = ["--set", "run.horizon=3", "--set", "simulation.scenarios=4096"]
    finished = command("run", CASES / "entities/p.toml", *changes, "--out", "years")
    years = tailcap.load("years").sections["aggregation"].total.years
    losses = [year.expected_loss + year.income for year in years]
    assert 0 < losses[0] < losses[1] < losses[2]
    assert 0 < years[0].income < years[1].income < years[2].income
    assert "Year Expected loss Income Net loss" in " ".join(finished.out.split())
