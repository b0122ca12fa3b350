"""The plan in whole runs: beside the other features, on real files, in the reports, and as it was stored."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import tailcap
from tailcap.analysis.inputs import open_inputs
from tailcap.analysis.run import check
from tests.plans import GRADES, MATRIX, plan_of, random_loans, table, warnings
from tests.shared import shared
from tests.test_stored import leaves

ROOT = Path(__file__).parents[4]
STORED = ROOT / "tests/stored/schema-1-icaap/plan"
PLAN = {"cet1": 600, "profit": 40, "scenarios": [{"name": "Adverse", "economy": [-2, -1, 0]}]}
SPREADS = {"A": 0.01, "BB": 0.03, "B": 0.06}


def test_the_manuals_plan_by_hand():
    pool = {"exposure": [1000], "pd": [0.02], "lgd": [0.45], "asset_correlation": [0.36]}
    accounts = {"years": 2, "cet1": 170, "profit": 20, "tax": 0.25, "payout": 0.4}
    plan = plan_of(pool, accounts | {"scenarios": [{"name": "Adverse", "economy": [-2, 0]}]})
    rows = re.findall(r"^\| .*? \|([\d. |]+)\|$", (ROOT / "docs/plan.md").read_text("utf-8"), re.MULTILINE)
    printed = [[float(cell.strip() or 0) for cell in row.split("|")] for row in rows if row.count("|") == 2]
    years = plan.start, *plan.scenarios["Adverse"].years
    ours = [(year.stage_exposure[2], year.provisions, year.impairment, year.cet1, year.rwa) for year in years]
    assert np.array(printed) == pytest.approx(np.array(ours).T, abs=0.05)


def test_the_federal_reserves_scenarios_from_the_published_files(command):
    fed = "data/as_published/fed_2025-Table_{}_Domestic.csv"
    files = shared("data/us_bank_loss_rates.csv"), "--history", shared(fed.format("1A_Historic"))
    terms = "--variable", "Unemployment rate", "--variable", "Unemployment rate:change"
    options = "--series", "chargeoff_card", "--from", "1991", "--exclude", "2020:2024", "--out", "fit"
    assert command("calibrate", "macro", *files, *terms, *options).status == 0
    paths = {"Baseline": "2A_Supervisory_Baseline", "Severe": "3A_Supervisory_Severely_Adverse"}
    scenarios = [{"name": name, "path": str(shared(fed.format(path)))} for name, path in paths.items()]
    plan = tailcap.run(
        shared("data/book_a.csv"),
        run={"models": ["irb"]},
        economy={"model": "fit/macro.json", "persistence": 0.69},
        plan={"cet1": 1e9, "scenarios": scenarios},
    ).sections["plan"]
    baseline, severe = plan.scenarios.values()
    # Unemployment averages 7.425% in 2025, after 4.0% in 2024. The history's probits have this mean and deviation.
    fitted = -1.85163 + 0.027892 * 7.425 + 0.090727 * (7.425 - 4.0)
    assert severe.years[0].economy == pytest.approx((-1.69463 - fitted) / 0.146517, abs=0.02)
    assert severe.years[0].default_loss > 3 * baseline.years[0].default_loss
    assert severe.lowest_ratio < baseline.lowest_ratio and "plan-beyond-history" not in warnings(plan)


def test_a_stored_plan_opens_whole_and_runs_again(monkeypatch, tmp_path):
    monkeypatch.chdir(STORED)
    stored = json.loads(Path("result.json").read_text("utf-8"))
    expected = {path: value for path, value in leaves(stored["plan"]) if path[0] != "diagnostics"}
    loaded = tailcap.load("result.json")
    assert expected.items() <= dict(leaves(loaded.to_dict()["plan"])).items()
    certain = {path: value for path, value in expected.items() if path[0] in ("start", "entities", "scenarios")}
    for source in ("project.toml", stored["settings"]):
        again = dict(leaves(tailcap.run(source).to_dict()["plan"]))
        assert {path: again[path] for path in certain} == pytest.approx(certain)
    tailcap.write_report(loaded, tmp_path)
    page, lowest = (tmp_path / "report.html").read_text("utf-8"), loaded.sections["plan"].scenarios["Slump"]
    assert f"{lowest.lowest_ratio:.2%} in the worst scenario" in page and "marks the requirement" in page
    sheets = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert any(cell == "The plan by entity" for sheet in sheets for row in sheet.values for cell in row)


@pytest.mark.parametrize("seed", range(6))
def test_random_mixes_of_features_add_up(seed):
    random, loans = np.random.default_rng(seed), random_loans(seed, 40)
    sector = random.integers(3, size=40)
    loans |= {"obligor": [f"C{i}" for i in range(40)], "sector": np.array(["Energy", "Retail", "Materials"])[sector]}
    features = {
        "guarantor": ["C39"] * 5 + [None] * 35,
        "count": np.r_[np.ones(10), np.full(10, 50), np.ones(20)],
        "country": random.choice(["AT", "DE"], 40),
        "group": [None] * 25 + ["G"] * 4 + [None] * 11,
        "currency": random.choice(["EUR", "USD"], 40),
        "stage": random.choice([1, 1, 2], 40),
    }
    chosen = {name: values for name, values in features.items() if random.random() < 0.6}
    loans["pd"][7] = 1
    book = {"columns": {name: name for name in (*chosen, "collateral")}}
    book |= {"currency": "EUR", "exchange_rates": {"USD": 0.5}} if "currency" in chosen else {}
    tables = {"book": book, "dependence": {"country_weight": 0.3} if "country" in chosen else {}}
    tables["migration"] = {"pds": random.choice(["book", "matrix"])} | ({"spreads": SPREADS} if seed % 2 else {})
    plan = plan_of(loans | chosen, PLAN, MATRIX, **tables, run={"horizon": 1 + seed % 3})
    rate = np.where(chosen.get("currency") == "USD", 0.5, 1)
    course = plan.scenarios["Adverse"]
    assert table(course.years) == pytest.approx(sum(table(own.years) for own in course.entities.values()))
    assert [sum(year.stage_exposure) for year in course.years] == pytest.approx([(loans["exposure"] * rate).sum()] * 3)
    assert plan.start.provisions + sum(x.impairment for x in course.years) == pytest.approx(course.years[-1].provisions)


def test_today_has_the_runs_own_capital_and_the_books_label():
    analysis = tailcap.run(
        {"book": {"path": pl.DataFrame(random_loans(1, 200)).drop("entity"), "labels": {"entity": "Bank"}}},
        run={"models": ["simulation"]},
        simulation={"scenarios": 5000, "threads": 1, "contributions": False},
        plan=PLAN,
    )
    plan = analysis.sections["plan"]
    assert plan.start.capital == pytest.approx(analysis.answer.capital) == plan.entities["Bank"].capital


def test_what_the_plan_cannot_follow_gets_a_warning():
    dependence = {"copula": "t", "degrees_of_freedom": 8, "lgd_correlation": 0.1}
    tranches = [{"attachment": 0.01, "detachment": 0.05, "sold": True}]
    book = tailcap.read_book(random_loans(2) | {"ECL": np.ones(12)})
    notes = " ".join(check(open_inputs(book, {"plan": PLAN, "dependence": dependence, "tranches": tranches})))
    assert "leaves out the sale of tranches, dependence.copula and dependence.lgd_correlation" in notes
    assert 'does not use the column "ECL"' in notes


@pytest.mark.parametrize("rollover", [True, False])
def test_the_paths_average_to_the_expected_loss_of_the_simulation(rollover):
    loans = random_loans(3, 40) | {"pd": MATRIX[np.arange(40) % 3, -1], "rating": np.resize(GRADES, 40)}
    matrix = pl.DataFrame(MATRIX, [*GRADES, "D"], orient="row").insert_column(0, pl.Series("from", GRADES))
    analysis = tailcap.run(
        {"book": {"path": pl.DataFrame(loans)}, "migration": {"transitions": matrix}},
        run={"models": ["simulation"], "horizon": 3, "rollover": rollover},
        simulation={"scenarios": 2000, "threads": 1, "contributions": False},
        economy={"persistence": 0.5},
        plan={"cet1": 600},
    )
    years = analysis.sections["plan"].simulated
    assert sum(year.default_loss for year in years) == pytest.approx(
        analysis.models["simulation"].expected_loss, abs=3 * sum(year.default_loss_se for year in years)
    )
