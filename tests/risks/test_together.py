"""The four risk types that come from a bank's own data, in one bank with loans."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

import tailcap
from tailcap.analysis.inputs import open_inputs
from tailcap.analysis.run import check
from tests.risks import synthetic
from tests.risks.synthetic import assert_agrees, run, tail_means, warnings

PROFIT, FLOWS, YIELDS, EVENTS = synthetic.daily_profit(), synthetic.flows(), synthetic.yields(), synthetic.events()
VALUES, PD, OWED = synthetic.values(), np.linspace(0.01, 0.05, 12).round(4), np.linspace(5, 30, 12)
BOOK = pl.DataFrame({"obligor": [f"C{n}" for n in range(12)], "exposure": OWED, "pd": PD, "lgd": 0.6})
LINKS = {"trading": 0.5, "interest.level": -0.3, "operational": 0.2}
BANK = {
    "book": {"path": BOOK},
    "dependence": {"asset_correlation": 0.3},
    "trading": {"path": PROFIT, "days": 30},
    "interest": {"path": FLOWS, "rate": 0.03, "currency": "EUR", "history": YIELDS},
    "operational": {"path": EVENTS.drop("event_type"), "years": 10},
    "derivatives": {"path": synthetic.cube(VALUES), "wrong_way": 0.5},
    "aggregation": {"methods": ["simulation"], "factor_correlation": {"economy": LINKS}},
}
PARTS = ("credit", "trading", "interest", "operational", "derivatives")


def direct(fit, size=200_000, economy=None):
    """The loss of each of the `PARTS`."""
    generator = np.random.default_rng(0)
    economy = generator.standard_normal(size) if economy is None else np.full(size, economy)

    def linked(name):
        return LINKS[name] * economy + np.sqrt(1 - LINKS[name] ** 2) * generator.standard_normal(size)

    def ranked(losses, name):
        return np.sort(losses)[(ndtr(-linked(name)) * size).astype(int)]

    failed = synthetic.defaults(PD, 0.3, economy, generator)
    factors = np.column_stack([linked("interest.level"), generator.standard_normal((size, 2))])
    desks = synthetic.block_sums(-PROFIT.drop("date").to_numpy(), 30, 10, size, generator)
    parts = [
        0.6 * failed @ OWED,
        ranked(desks.sum(axis=1), "trading"),
        synthetic.revalued(FLOWS, 0.03, factors @ synthetic.rate_responses(YIELDS)).sum(axis=1),
        ranked(synthetic.event_losses(EVENTS["loss"].to_numpy(), 10, fit, size, generator), "operational"),
        0.6 * (failed * np.maximum(synthetic.picked(VALUES, economy, 0.5, generator), 0)).sum(axis=1),
    ]
    return np.column_stack(parts)


def test_the_total_agrees_with_a_direct_simulation(tmp_path):
    stress = [{"name": "Slump", "factor_quantiles": {"economy": ndtr(-2)}}]
    analysis = run(tmp_path, measure="es", **BANK, stress=stress, simulation={"precision": 0.0025})
    result = analysis.to_dict()
    losses = direct(result["operational"]["fit"])
    assert_agrees(result["aggregation"]["methods"]["simulation"]["levels"][0], losses.sum(axis=1))
    rows = {name: (es, error) for name, es, error in analysis.contributions("part")["part", "es", "capital_se"].rows()}
    (ours, errors), (means, their_errors) = np.array([rows[name] for name in PARTS]).T, tail_means(losses, 0.99)
    assert (np.abs(ours - means) <= 3 * np.hypot(errors, their_errors)).all()
    assert warnings(analysis) <= {"few-scenarios-given", "level-on-jump"}

    slump, losses = result["stress"]["scenarios"]["Slump"], direct(result["operational"]["fit"], economy=-2).sum(axis=1)
    assert_agrees(slump["levels"][0], losses)
    assert slump["expected_loss"] == pytest.approx(losses.mean(), abs=4 * losses.std() / len(losses) ** 0.5)


@pytest.mark.parametrize(
    ("part", "stress", "changed"),
    [
        (
            "trading",
            {"volatility_scale": 2, "where": {"desk": "Rates"}},
            {"path": PROFIT.with_columns(pl.col("Rates") * 2)},
        ),
        ("interest", {"volatility_scale": 1.5}, {"history": YIELDS.with_columns(pl.exclude("date") * 1.5)}),
        ("operational", {"severity_scale": 2}, {"path": EVENTS.select("date", pl.col("loss") * 2)}),
        ("operational", {"frequency_scale": 0.5}, {"years": 20}),
        ("derivatives", {"derivative_exposure_scale": 2}, {"path": synthetic.cube(2 * VALUES)}),
        ("derivatives", {"pd_scale": 2}, {"defaults": {"pd": 0.04, "asset_correlation": 0.2}}),
    ],
)
def test_a_stress_is_the_run_of_the_changed_files(tmp_path, part, stress, changed):
    table = BANK[part] | ({"defaults": {"pd": 0.02, "asset_correlation": 0.2}} if part == "derivatives" else {})
    stressed = run(tmp_path, measure="es", **{part: table}, stress=[{"name": "S", **stress}]).to_dict()
    theirs = run(tmp_path, measure="es", **{part: table | changed}).to_dict()[part]["levels"][0]
    ours = stressed["stress"]["scenarios"]["S"]["levels"][0]
    assert abs(ours["capital"] - theirs["capital"]) <= 3 * np.hypot(ours["capital_se"], theirs["capital_se"] or 0)


def test_an_entity_alone_is_the_bank_of_its_own_rows(tmp_path):
    def halves(table, own):
        return table.with_columns(entity=pl.when(own).then(pl.lit("A")).otherwise(pl.lit("B")))

    long = PROFIT.unpivot(index="date", variable_name="desk", value_name="profit")
    tables = {
        "trading": halves(long, pl.col("desk") != "Hedge"),
        "interest": halves(FLOWS, pl.col("time") < 12),
        "operational": halves(EVENTS.drop("event_type"), pl.col("loss") > 0.5),
        "derivatives": halves(synthetic.cube(VALUES, pd=PD), pl.col("pd") > 0.03),
    }
    own = {"operational": {"tail_from": 2}, "derivatives": {"wrong_way": 0}}

    def bank(*kept):
        parts = {x: BANK[x] | own.get(x, {}) | {"path": rows, "where": {"entity": kept}} for x, rows in tables.items()}
        return run(
            tmp_path, measure="es", **parts, aggregation=BANK["aggregation"], run={"group_by": "entity"}
        ).to_dict()

    whole, alone = bank("A", "B"), bank("A")["headline"]
    entity = whole["entities"]["A"]
    assert abs(entity["standalone"] - alone["capital"]) <= 3 * np.hypot(entity["standalone_se"], alone["capital_se"])
    assert sum(each["capital"] for each in whole["breakdown"]["entity"]) == pytest.approx(whole["headline"]["capital"])


def test_a_swap_and_the_exit_of_a_desk_are_the_difference_of_two_runs():
    swap = pl.DataFrame({"amount": [60.0, -60.0], "time": [0.25, 10], "side": "swap"})
    tables = {name: BANK[name] for name in ("trading", "interest")}
    tables |= {"simulation": {"threads": 1, "precision": 0.005}}
    tables["aggregation"] = {"methods": ["simulation"], "factor_correlation": {"trading": {"interest.level": -0.3}}}
    before = tailcap.run(tables).answer
    for part, trade, path in [
        ("interest", {"add": [swap]}, pl.concat([FLOWS, swap])),
        ("trading", {"remove": "Equity"}, PROFIT.drop("Equity")),
    ]:
        after, found = (
            tailcap.run(tables | {part: tables[part] | {"path": path}}).answer,
            tailcap.what_if(tables, part=part, **trade),
        )
        error = np.linalg.norm([before.capital_se, after.capital_se, found.capital.change_se])
        assert (
            found.capital.change == pytest.approx(after.capital - before.capital, abs=3 * error)
            and found.capital.change < -3 * error
        )


def test_the_stored_example_opens_and_runs():
    folder = Path(__file__).parents[1] / "stored" / "schema-1-icaap" / "others"
    saved, loaded = json.loads((folder / "result.json").read_text("utf-8")), tailcap.load(folder / "result.json")
    again = tailcap.run(folder / "project.toml")
    for part in PARTS[1:]:
        row = loaded.sections[part].levels[-1]
        assert {key: loaded.sections[part].to_dict()[key] for key in saved[part]} == saved[part]
        assert again.sections[part].levels[-1].capital == pytest.approx(
            row.capital, rel=1e-3, abs=5 * (row.capital_se or 0)
        )


def test_a_part_that_follows_the_book_takes_no_stated_correlation(tmp_path):
    tables = {name: BANK[name] for name in ("book", "derivatives")} | {"simulation": {"scenarios": 2000}}
    stated = run(tmp_path, **tables, aggregation={"correlation": {"credit": {"derivatives": 0.1}}})
    assert "unused-correlation" in warnings(stated) and stated.answer == run(tmp_path, **tables).answer


def test_derivatives_follow_a_change_of_the_loans_as_a_run_does():
    """Their PDs, factors and copula are the book's."""
    book = BOOK.with_columns(sector=pl.Series(["b", "c"] * 6))
    tables = {"derivatives": {"path": synthetic.cube(5 * VALUES)}, "aggregation": {"methods": ["simulation"]}}
    tables |= {"run": {"models": ["simulation"], "levels": [0.99], "measure": "es"}}
    tables |= {"simulation": {"scenarios": 8192, "threads": 1, "contributions": False}}

    def bank(book=book, **dependence):
        own = {"asset_correlation": 0.5, "sector_correlation": 0.2} | dependence
        return tables | {"book": {"path": book}, "dependence": own}

    def assert_is_the_run(found, project):
        new = tailcap.run(project).answer
        error = np.linalg.norm([old.capital_se, new.capital_se, found.change_se])
        assert found.change == pytest.approx(new.capital - old.capital, abs=3 * error)

    old = tailcap.run(bank()).answer
    for new in (bank(book.with_columns(pl.col("pd") * 3)), bank(asset_correlation=0.2)):
        assert_is_the_run(tailcap.compare(bank(), new), new)
    ranges = {"sector_correlation_shift": [0, 0.75]}
    bars = {bar.assumption: bar.high for bar in tailcap.sensitivity(bank(), sensitivity=ranges).bars}
    assert_is_the_run(bars["copula"], bank(copula="t", degrees_of_freedom=10))
    assert_is_the_run(bars["sector-correlation"], bank(sector_correlation=0.8))


def test_flows_with_one_id_are_one_deal():
    tables, options = {"interest": BANK["interest"]}, {"scenarios": 4096, "threads": 1}
    deals = pl.DataFrame({"id": ["S", "T", "S", "U"], "amount": [60.0, 5, -60, 7], "time": [0.25, 1, 10, 2]})
    each = tailcap.pricer(tables, **options).each(deals).to_frame()
    swap = tailcap.what_if(tables, add=[deals.filter(id="S")], **options)
    assert len(each) == 3 and each["id"][0] == "S"
    assert each["capital"][0] == pytest.approx(swap.capital.change, rel=0.02)


@pytest.mark.parametrize("part", ["trading", "operational", "derivatives"])
def test_a_part_that_takes_no_deals_says_what_to_do(part):
    with pytest.raises(tailcap.InputError, match=f'cannot add deals to "{part}".*tailcap compare'):
        tailcap.what_if({name: BANK[name] for name in ("book", part)}, add=[BANK[part]["path"].head(3)], part=part)


@pytest.mark.parametrize(
    ("tables", "code", "cure"),
    [
        ({"market": {"std": 5}}, "trading-counted-twice", {"aggregation": {"include": ["market", "trading"]}}),
        ({"book": BANK["book"], "plan": {"cet1": 30}}, "plan-no-other-rwa", {"plan": {"other_rwa": 0}}),
        ({"economy": {"persistence": 0.4}}, "unused-input", {"book": BANK["book"], "run": {"horizon": 2}}),
    ],
)
def test_what_another_table_makes_doubtful_gets_a_note(tables, code, cure):
    for changes in ({}, cure):
        notes = check(open_inputs({"trading": BANK["trading"]} | tables, changes))
        assert (code in {note.code for note in notes}) == (not changes)
