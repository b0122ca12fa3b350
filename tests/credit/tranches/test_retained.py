"""What the bank retains, alone and with every other feature, against convolution."""

import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy.stats import norm

import tailcap
from tests.credit.tranches.cases import (
    CORRELATION,
    LEVEL,
    LOANS,
    MEZZANINE,
    Kept,
    assert_close,
    convolved,
    project,
    run,
)

SENIOR = MEZZANINE | {"name": "senior", "attachment": 0.12, "detachment": 0.2, "spread": 0.02}
IN_POOL = pl.col("programme") == "SME"
STORED = Path(__file__).parents[2] / "stored" / "schema-1-additions" / "tranches"


def codes(result):
    return {note.code for note in result.notes}


@pytest.fixture(scope="module")
def sold(tmp_path_factory):
    tables = {"run": {"group_by": ["programme"]}, "capital": {"available": 30}}
    limits = [{"by": "programme", "measure": measure, "max": 20} for measure in ("capital", "expected_loss")]
    return run(tmp_path_factory.mktemp("sold"), LOANS, [MEZZANINE, SENIOR], limits=limits, **tables)


def test_the_retained_loss_agrees_with_convolution_and_is_the_answer(sold):
    exact, ours = Kept(tranches=[MEZZANINE, SENIOR]), sold.sections["retained"]
    row = ours.levels[-1]
    assert_close(ours.expected_loss, exact.mean, ours.expected_loss_se, 0.002)
    assert_close(row.es, exact.es, row.es_se, 0.003)
    assert_close(row.var, exact.var, row.var_se, 0.05)
    assert row.capital_se == pytest.approx(np.hypot(row.es_se, ours.expected_loss_se))
    assert (sold.answer.source, sold.answer.capital) == ("retained", row.capital)
    before = sold.models["simulation"].levels[-1]
    assert_close(before.es, convolved(LOANS).es(LEVEL), before.es_se)


def test_the_capital_freed_and_its_cost(sold):
    ours, both = sold.sections["retained"], Kept(tranches=[MEZZANINE, SENIOR]).capital
    assert_close(ours.capital_freed, Kept(tranches=[]).capital - both, ours.capital_freed_se)
    for name, other in (("mezzanine", SENIOR), ("senior", MEZZANINE)):
        own = ours.tranches[name]
        assert_close(own.capital_freed, Kept(tranches=[other]).capital - both, own.capital_freed_se, 0.03)
    assert ours.capital_freed == sold.models["simulation"].levels[-1].capital - sold.answer.capital
    mezzanine, senior = sold.sections["tranches"].by_name.values()
    assert ours.cost == pytest.approx(mezzanine.size * mezzanine.fair_spread + senior.size * 0.02)
    assert ours.net_cost == pytest.approx(senior.size * (0.02 - senior.fair_spread))
    assert ours.cost_per_unit_freed == pytest.approx(ours.cost / ours.capital_freed)
    assert ours.expected_loss + ours.expected_loss_ceded == pytest.approx(sold.totals.expected_loss)


def test_the_loans_of_a_pool_share_what_is_retained_by_their_losses(sold):
    exact, ours = Kept(tranches=[MEZZANINE, SENIOR]), sold.sections["retained"]
    kept = np.divide(exact.of_pool, exact.pool.values, out=np.ones(len(exact.of_pool)), where=exact.pool.values > 0)
    in_tail = exact.rest.conditional @ exact.tail.T * kept / (1 - LEVEL)
    rows = ours.contributions()
    scores = []
    for k, loss in enumerate(exact.pool.loss):
        others = convolved(LOANS.filter(IN_POOL & (pl.col("id") != f"L{k}"))).conditional
        weights = exact.pool.weights * exact.pool.pds[:, k] * loss
        scores.append((rows["es"][k] - weights @ (others * in_tail[:, loss:]).sum(axis=1)) / rows["es_se"][k])
    assert np.abs(scores).max() < 4
    assert 0.5 < np.std(scores) < 1.4
    assert rows["capital"].sum() == pytest.approx(ours.levels[-1].capital)
    left = np.where(np.arange(len(LOANS)) < 30, 1 - ours.expected_loss_ceded / exact.pool.mean, 1)
    assert rows["expected_loss"].to_numpy() == pytest.approx(left * (LOANS["exposure"] * LOANS["pd"] / 2).to_numpy())


def test_limits_and_adequacy_count_what_is_retained(sold):
    exact, groups = Kept(tranches=[MEZZANINE, SENIOR]), sold.sections["retained"].groups["programme"]
    for usage in sold.sections["limits"].rows:
        assert usage.value == pytest.approx(groups.filter(programme=usage.name)[usage.measure].item())
    cover = sold.sections["adequacy"]
    assert cover.required == sold.answer.capital
    chance = exact.joint[exact.losses > sold.sections["retained"].expected_loss + 30].sum()
    assert_close(cover.shortfall_probability, chance, cover.shortfall_probability_se)


def test_each_year_on_the_way_retains_what_convolution_says(tmp_path):
    years = run(tmp_path, run={"horizon": 2, "models": []}).sections["retained"].years
    assert [year.year for year in years] == [1, 2]
    for year in years:
        exact, row = Kept(LOANS.with_columns(pd=1 - (1 - pl.col("pd")) ** year.year)), year.levels[-1]
        assert_close(row.capital, exact.capital, row.capital_se)


def test_two_pools_and_a_whole_pool_sold(tmp_path):
    trade = {"name": "trade", "attachment": 0, "detachment": 1, "where": {"programme": "Trade"}, "sold": True}
    ours = run(tmp_path, LOANS, [MEZZANINE, trade]).sections["retained"]
    exact = Kept(LOANS.filter(pl.col("programme") != "Trade"))
    assert_close(ours.levels[-1].capital, exact.capital, ours.levels[-1].capital_se)
    assert ours.contributions()[30:45].select("expected_loss", "es").to_numpy() == pytest.approx(0, abs=1e-9)


def test_a_bank_that_has_sold_everything_needs_no_capital(tmp_path):
    analysis = run(tmp_path, LOANS, [{"attachment": 0, "detachment": 1, "sold": True}])
    ours, exact = analysis.sections["retained"], convolved(LOANS)
    assert (ours.expected_loss, ours.levels[-1].es, ours.levels[-1].capital) == pytest.approx((0, 0, 0), abs=1e-9)
    assert_close(ours.capital_freed, exact.es(LEVEL) - exact.mean, ours.capital_freed_se)
    assert not [note for note in ours.notes if note.severity == "warning"]


def test_var_inside_a_sold_tranche_is_its_attachment(tmp_path):
    tranche = {"attachment": 0.03, "detachment": 0.3, "sold": True}
    ours = run(tmp_path, LOANS, [tranche], run={"measure": "var"}).sections["retained"]
    assert ours.levels[-1].var == pytest.approx(0.03 * LOANS["exposure"].sum())
    assert ours.contributions()["var"].sum() == pytest.approx(ours.levels[-1].var)


def test_it_is_the_credit_risk_in_the_total(tmp_path):
    analysis = run(tmp_path, market={"std": 5, "factor_correlation": 0})
    total, exact = analysis.sections["aggregation"], Kept()
    assert total.risks["credit"].levels == analysis.sections["retained"].levels
    grid = np.arange(20, 70, 0.05)
    distance = (exact.losses.ravel() - grid[:, None]) / 5
    excess = 5 * (distance * norm.cdf(distance) + norm.pdf(distance)) @ exact.joint.ravel()
    for method in ("simulation", "copula"):
        row = total.methods[method].levels[-1]
        assert_close(row.es, (grid + excess / (1 - LEVEL)).min(), row.es_se)
        assert total.methods[method].std is None
    assert analysis.answer.source == "aggregation-simulation"
    assert "correlation-before-sale" in codes(analysis)
    with pytest.raises(tailcap.InputError, match="moment-matched"):
        run(tmp_path, market={"std": 5}, aggregation={"credit_distribution": "moment-matched"})


def test_stress_reaches_through_the_tranche(tmp_path):
    stress = [{"name": "pd", "pd_scale": 2}, {"name": "held", "factor_quantiles": {"economy": 0.05}}]
    found = run(tmp_path, stress=stress).sections["stress"].scenarios
    held = norm.cdf((norm.ppf(LOANS["pd"]) - CORRELATION**0.5 * norm.ppf(0.05)) / (1 - CORRELATION) ** 0.5)
    exact = {
        "pd": Kept(LOANS.with_columns(pd=2 * pl.col("pd"))),
        "held": Kept(LOANS.with_columns(pd=held), correlation=0),
    }
    for name, ours in found.items():
        assert ours.expected_loss == pytest.approx(exact[name].mean, rel=0.004)
        assert_close(ours.levels[-1].capital, exact[name].capital, ours.levels[-1].capital_se)
        assert_close(ours.change["capital"], exact[name].capital - Kept().capital, ours.change["capital_se"], 0.2)


@pytest.mark.parametrize("enters", [False, True])
def test_a_new_deal_enters_a_pool_whose_where_it_meets(tmp_path, enters):
    deal = LOANS.filter(IN_POOL if enters else ~IN_POOL)[:1].with_columns(id=pl.lit("new"), exposure=12.0, pd=0.05)
    deal.write_csv(tmp_path / "deal.csv")
    found, exact = tailcap.what_if(project(tmp_path), add=tmp_path / "deal.csv"), Kept(pl.concat([LOANS, deal]))
    assert_close(found.expected_loss.change, exact.mean - Kept().mean, found.expected_loss.change_se or 1e-9, 0.03)
    assert_close(found.capital.change, exact.capital - Kept().capital, found.capital.change_se, 0.03)
    assert ("deals-in-pool" in codes(found)) == enters


def test_the_tranches_shrink_with_a_loan_that_leaves_their_pool(tmp_path):
    name = LOANS.filter(IN_POOL).sort("pd", "exposure")["id"][-1]
    found = tailcap.what_if(project(tmp_path), remove=name)
    exact = Kept(LOANS.filter(pl.col("id") != name))
    assert_close(found.expected_loss.change, exact.mean - Kept().mean, found.expected_loss.change_se, 0.03)
    assert_close(found.capital.change, exact.capital - Kept().capital, found.capital.change_se, 0.03)


def test_compare_tells_a_sale_from_a_change_of_the_pool(tmp_path):
    moved = LOANS.with_columns(programme=pl.col("programme").replace("Trade", "SME"))
    riskier = moved.with_columns(pd=1.5 * pl.col("pd"))
    found = tailcap.compare(project(tmp_path), project(tmp_path, riskier, [MEZZANINE, SENIOR], "new"))
    capitals = [Kept(), Kept(LOANS.with_columns(pd=1.5 * pl.col("pd"))), Kept(riskier)]
    capitals.append(Kept(riskier, [MEZZANINE, SENIOR]))
    drivers = {row.driver: row for row in found.drivers if row.change}
    assert list(drivers) == ["pd", "other-data", "settings"]
    for row, change in zip(drivers.values(), np.diff([each.capital for each in capitals]), strict=True):
        assert_close(row.change, change, row.change_se, 0.05)


def test_compare_shows_the_first_sale_and_the_end_of_a_pool(tmp_path):
    found = tailcap.compare(project(tmp_path, tranches=[]), project(tmp_path))
    assert_close(found.change, Kept().capital - Kept(tranches=[]).capital, found.change_se)
    rest = LOANS.filter(~IN_POOL)
    found, exact = tailcap.compare(project(tmp_path), project(tmp_path, rest, [], "new")), convolved(rest)
    assert_close(found.change, exact.es(LEVEL) - exact.mean - Kept().capital, found.change_se)


def test_sensitivity_moves_what_is_retained(tmp_path):
    found = tailcap.sensitivity(project(tmp_path, sensitivity={"pd_scale": [0.5, 2]}), simulation={"precision": 0.005})
    high = next(bar for bar in found.bars if bar.assumption == "pd").high
    assert_close(found.capital, Kept().capital, found.capital_se)
    assert_close(
        high.change, Kept(LOANS.with_columns(pd=2 * pl.col("pd"))).capital - Kept().capital, high.change_se, 0.1
    )


def test_the_optimiser_grows_the_pool_whose_risk_is_sold(tmp_path):
    protected = MEZZANINE | {"detachment": 0.5}
    plain, found = (tailcap.optimise(project(tmp_path, tranches=each), "programme") for each in ([], [protected]))
    assert found.scales["SME"] > plain.scales["SME"] + 0.2
    assert_close(
        found.before.levels[-1].capital, Kept(tranches=[protected]).capital, found.before.levels[-1].capital_se
    )
    assert found.change < -4 * found.change_se
    assert "optimum-local" in codes(found)


def later(loans, years=2):
    """With a fixed asset correlation, renewed loans lose by then what these lose in one year."""
    return loans.with_columns(pd=1 - (1 - pl.col("pd")) ** years)


def test_returns_and_limits_after_a_sale_over_two_years(tmp_path):
    loans, limits = LOANS.with_columns(margin=0.03), [{"measure": "expected_loss", "max": 100}]
    settings = project(tmp_path, loans, [MEZZANINE | {"spread": 0.2}], run={"horizon": 2}, limits=limits)
    settings["book"]["columns"] = {"margin": "margin"}
    analysis, exact = tailcap.run(settings), Kept(later(LOANS))
    total, [usage] = analysis.sections["returns"].total, analysis.sections["limits"].rows
    premiums = 0.2 * 0.07 * LOANS.filter(IN_POOL)["exposure"].sum()
    assert total.income == pytest.approx(0.03 * LOANS["exposure"].sum() - premiums)
    assert_close(usage.value, exact.mean, analysis.sections["retained"].expected_loss_se)
    assert total.expected_loss == pytest.approx(usage.value / 2)
    assert total.raroc == pytest.approx((total.income - exact.mean / 2) / exact.capital, rel=0.02)
    assert analysis.sections["retained"].contributions()["income"].sum() == pytest.approx(total.income)


def test_premiums_come_off_the_income_in_a_total_too(tmp_path):
    settings = project(tmp_path, LOANS.with_columns(margin=0.03), market={"std": 2}, simulation={"precision": 0.02})
    settings["book"]["columns"] = {"margin": "margin"}
    sections = tailcap.run(settings).sections
    assert sections["returns"].total.income == pytest.approx(0.03 * LOANS["exposure"].sum() - sections["retained"].cost)


def test_decisions_after_a_sale_over_two_years(tmp_path):
    tables = {"run": {"horizon": 2}, "simulation": {"precision": 0.01}}
    settings, exact = project(tmp_path, **tables), Kept(later(LOANS)).capital
    doubled = LOANS.with_columns(pd=2 * pl.col("pd"))
    rise = Kept(later(doubled)).capital - exact

    found = tailcap.compare(settings, project(tmp_path, doubled, name="new", **tables))
    assert_close(found.change, rise, found.change_se, 0.1)
    bars = tailcap.sensitivity(settings, sensitivity={"pd_scale": [0.5, 2]}).bars
    high = next(bar for bar in bars if bar.assumption == "pd").high
    assert_close(high.change, rise, high.change_se, 0.1)
    before = tailcap.optimise(settings, "programme").before.levels[-1]
    assert_close(before.capital, exact, before.capital_se)

    name = LOANS.filter(IN_POOL).sort("pd", "exposure")["id"][-1]
    without = Kept(later(LOANS.filter(pl.col("id") != name)))
    moved = tailcap.what_if(settings, remove=name).capital
    assert_close(moved.change, without.capital - exact, moved.change_se, 0.1)


def test_it_shows_in_every_report_and_opens_again(command):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    finished = command("run", "project.toml", "--out", "out", "--verbose")
    assert finished.status == 0
    page, workbook = Path("out/report.html").read_text("utf-8"), openpyxl.load_workbook("out/report.xlsx")
    cells = " ".join(str(cell) for sheet in workbook for row in sheet.iter_rows(values_only=True) for cell in row)
    for text in (finished.out, page, cells):
        assert all(word in text for word in ("mezzanine", "Fair spread", "Capital freed"))
    content, loaded = json.loads(Path("out/result.json").read_text("utf-8")), tailcap.load("out")
    assert {"expected_loss", "expected_loss_se", "hit_probability", "fair_spread"} < set(content["tranches"]["senior"])
    assert loaded.sections["tranches"].to_dict() == content["tranches"]
    assert loaded.sections["retained"].contributions()["capital"].sum() == pytest.approx(loaded.answer.capital)

    stored = tailcap.load(STORED)
    assert stored.answer.capital == pytest.approx(loaded.answer.capital, rel=0.03)
    assert stored.sections["retained"].capital_freed == pytest.approx(content["retained"]["capital_freed"], rel=0.05)
    for name, then in stored.sections["tranches"].by_name.items():
        assert loaded.sections["tranches"][name].fair_spread == pytest.approx(then.fair_spread, rel=0.02)
    assert "Capital freed" in command("report", STORED, "--verbose").out
