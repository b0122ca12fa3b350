"""What the app does beyond the loan book: calibration, other risks, the plan and sensitivity."""

import json
import re

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.app.screens import download, drill
from tests.app.conftest import Steps
from tests.app.tapes import QUICK, SMALL

YEARS = range(1990, 2020)


def test_pds_from_a_history_are_those_of_the_library(do, tmp_path):
    generator = np.random.default_rng(3)
    counts = "year,grade,obligors,defaults\n" + "".join(
        f"{year},{grade},1000,{generator.binomial(1000, pd * swing)}\n"
        for year, swing in zip(YEARS, generator.lognormal(0, 0.5, len(YEARS)), strict=True)
        for grade, pd in (("A", 0.005), ("B", 0.03))
    )
    (tmp_path / "counts.csv").write_text(counts)
    fit = tailcap.calibrate_loans(tmp_path / "counts.csv")
    do("open_files", files={"book.csv": "exposure,rating,lgd\n100,A,1\n200,B,1\n"})
    do.upload({"counts.csv": counts})
    assert do("estimate", "loans", {"loans.history": "counts.csv"}) == ""
    assert "Use the estimates" in do.text("assumptions", "loans")
    assert do("use_fit", "loans") == ""
    draft = do.session.draft.ready()
    assert draft.reading.totals.expected_loss == pytest.approx(100 * fit.grades[0].scale + 200 * fit.grades[1].scale)
    assert draft.get("uncertainty.draws") == "draws.csv"
    assert draft.get("dependence.asset_correlation") == pytest.approx(fit.asset_correlation.estimate, rel=1e-4)


def test_a_macro_fit_becomes_the_model_of_the_economy(do):
    generator = np.random.default_rng(3)
    growth = generator.normal(2, 2, len(YEARS))
    rates = 0.01 * np.exp(-0.2 * growth + generator.normal(0, 0.1, len(YEARS)))
    do("open_files", files={"book.csv": SMALL})
    do.upload(
        {
            f"{name}.csv": f"date,{name}\n"
            + "".join(f"{year},{x:.5f}\n" for year, x in zip(YEARS, values, strict=True))
            for name, values in (("losses", rates), ("growth", growth))
        }
    )
    typed = {"macro.rates": "losses.csv", "macro.history": "growth.csv", "macro.variable": "growth"}
    assert "“Exclude” 2005:2001 ends before" in do("estimate", "macro", typed | {"macro.exclude": "2005:2001"})
    assert do("estimate", "macro", typed) == ""
    assert do.session.fits["macro"]["growth"].value < 0
    assert "Use the estimates" in do.text("assumptions", "macro")


def test_sensitivity_is_that_of_the_library(do):
    do("open_files", files={"book.csv": SMALL})
    do.session.change(QUICK)
    assert do.set({"sensitivity.pd_scale": "0.5, 2"}) == do("try_sensitivity") == ""
    (project := do.session.workspace.folder / "project.toml").write_text(do.session.draft.text)
    shown = [cell for row in do.session.trials["sensitivity"].report.chapters[0].tables[0].rows for cell in row]
    assert tailcap.sensitivity(project).to_frame().select(pl.selectors.float()).max_horizontal().max() in shown


def test_each_tab_drills_down_on_its_own_and_a_search_finds_any_obligor(do):
    def shown(tab):
        return drill.rows(do.session, tab.tab, {"startRow": 0, "endRow": 100})["rowData"]

    do("open_files", files={"book.csv": SMALL.replace(",C,", ",Cider Ltd,")})
    do.session.change(QUICK)
    assert do("run") == ""
    other, (trade, farms) = Steps(do.session), shown(do)
    do("drill_into", [1, trade["row"]])
    other("drill_into", [1, farms["row"]])
    assert ([row["0"] for row in shown(do)], [row["0"] for row in shown(other)]) == (["B", "A"], ["Cider Ltd"])
    share = do.session.run.top.frame["share"][0]
    assert re.search(f"capital of sector: Trade is .*, or {share:.1%} of the bank's", do.text("drill"))
    do("drill_up", 0)
    do("drill_search", fields={"search": "cider"})
    assert [row["0"] for row in shown(do)] == ["Cider Ltd"]


BOOK = "obligor,group,sector,exposure,pd\nA,Holding,Trade,100,0.01\nB,,Trade,250,0.02\nC,,,50,0.03\n"


@pytest.mark.parametrize(
    "default", [{"lgd": 0.6}, {"lgd_sd": 0.2}, {"maturity": 4}, {"asset_correlation": 0.4}, {"asset_class": "bank"}]
)
def test_a_typed_deal_equals_its_row_as_a_file_under_each_default(do, default):
    do("open_files", files={"book.csv": BOOK})
    do.session.change(QUICK | {"book.defaults": {"sector": "Other"} | default})
    row = {"obligor": "New", "group": "Holding", "sector": "Trade", "exposure": "80", "pd": "2%"}
    assert {*row, *default} <= {*do.fields("deal")}
    answers = []
    for sent in ({"fields": row}, {"files": {"deal.csv": f"{','.join(row)}\n{','.join(row.values())}\n"}}):
        assert do("try_deal", **sent) == ""
        answers.append(do.session.trials["deal"].report.chapters[0].tables[0].rows)
    assert answers[0] == answers[1]


def test_a_deal_takes_what_it_leaves_out_from_its_obligor_and_says_that_a_breach_widens(do):
    do("open_files", files={"book.csv": BOOK})
    do.session.change(QUICK | {"limits": [{"by": "obligor", "measure": "exposure", "max": 200}]})
    assert do("try_deal", fields={"obligor": "b", "exposure": "50"}) == ""
    answer = " ".join(do.session.trials["deal"].report.summary.verdict)
    assert re.search(r'widen a breach that the bank has already: "B" from 250\S* to 300\S*, against 200', answer)
    assert "no limit" not in answer
    assert (
        do("price_each", files={"deals.csv": "obligor,sector,exposure,pd\nNew,Trade,5,0.01\nOther,Trade,9,0.02\n"})
        == ""
    )
    assert len(do.session.trials["deal"].report.chapters[0].tables[0].rows) == 2


def test_entities_a_further_risk_a_plan_and_a_backtest_are_set_up_by_their_forms(do):
    do("open_files", files={"book.csv": SMALL})
    do.session.change(QUICK)
    steps = [
        do.set({"book.labels": "entity = Parent", "capital.entities": "Parent = 300; Broker = 100"}),
        do.set({"market.std": "20", "market.labels": "entity = Broker", "run.group_by": "entity"}),
        do.set({"plan.cet1": "200", "plan.profit": "10; 12", "plan.years": "2", "plan.tax": "25"}),
        do("add_entry", "plan.scenarios", {"plan.scenarios.name": "Adverse", "plan.scenarios.economy": "-2, -1"}),
        *(
            do("add_entry", "plan.entities", {"plan.entities.name": name, "plan.entities.cet1": "150"})
            for name in ("Typo", "Parent")
        ),
        do("remove_entry", ["plan.entities", {"name": "Typo", "cet1": 150}]),
        do("run"),
    ]
    assert steps == [""] * 8
    assert do.session.draft.get("plan.entities") == {"Parent": {"cet1": 150}}
    assert "needs a name" in do("add_entry", "plan.entities", {"plan.entities.cet1": "1"})
    page = download.file(do.session, "report.html").partition("<h4>Settings")[0]
    assert "“Other risk-weighted assets”" in page
    assert re.findall(r"\b(?:plan|market|book|run|capital)\.(?!csv)[a-z_]+", page) == []
    saved = json.loads(download.file(do.session, "result.json"))
    assert saved["entities"]["Broker"]["available"] == 100
    assert [year["economy"] for year in saved["plan"]["scenarios"]["Adverse"]["years"]] == [-2, -1]
    assert saved["settings"]["plan"]["tax"] == 0.25
    assert do("try_backtest", files={"defaults.csv": "obligor\nB\n"}) == ""
    assert "125" in do.text("assumptions", "backtest")  # B's exposure at its LGD
    assert do("try_stress", fields={"stress.lgd_scale": "2"}) == do.set({"capital.available": "1"}) == ""
    assert do("try_again", "stress") == ""
    assert re.search(r"Capital is then [\d.]+ short", do.text("stress"))
