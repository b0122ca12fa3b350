"""Stress and what-if on the total and on its parts."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

import tailcap
from tests.aggregation import banks
from tests.aggregation.banks import BONDS, COHORT, FX_LOANS, PD, Exact, bond_loss, run, whole_bank

STORED = Path(__file__).parents[1] / "stored" / "schema-1"
LINKED = {
    "bonds": BONDS,
    "aggregation": {"factor_correlation": {"economy": {"bonds.cycle": 0.7}}, "methods": "simulation"},
}
MIGRATION = {"transitions": str(STORED / "transitions.csv"), "spreads": {"A": 0.007, "BB": 0.03}, "rate": 0.02}


def doubled(intercept, slope):
    root = np.hypot(1, slope)
    return root * ndtri(2 * ndtr(intercept / root))


WORSE = partial(bond_loss, physical=doubled(*banks.PHYSICAL), priced=doubled(*banks.PRICED))


@pytest.mark.parametrize(
    ("stress", "exact"),
    [
        ({"pd_scale": 2}, {"pd": 2 * PD, "bonds": WORSE}),
        ({"pd_scale": 2, "parts": "credit"}, {"pd": 2 * PD}),
        ({"lgd_scale": 1.5, "parts": "bonds"}, {"bonds": partial(bond_loss, lgd=0.9)}),
        ({"loss_scale": 1.5, "parts": "bonds"}, {"bonds": lambda cycle: 1.5 * bond_loss(cycle)}),
        ({"factor_quantiles": {"economy": 0.02}}, {"economy": ndtri(0.02)}),
    ],
)
def test_a_stress_of_the_total_against_quadrature(stress, exact):
    analysis = run(**LINKED, stress=[{"name": "s"} | stress], simulation={"precision": 0.005})
    section, before, after = analysis.sections["stress"], Exact(0.7), Exact(0.7, **exact)
    scenario, row = section.scenarios["s"], section.scenarios["s"].levels[-1]
    assert section.base.levels[-1].capital == analysis.to_dict()["headline"]["capital"]
    assert scenario.expected_loss == pytest.approx(after.mean, rel=2e-3)
    assert abs(row.es - after.es(0.999)) < 4 * row.es_se
    assert abs(scenario.change["es"] - (after.es(0.999) - before.es(0.999))) < 4 * scenario.change["es_se"]
    assert abs(scenario.required - (after.var(0.999) - before.mean)) < 4 * scenario.required_se
    assert set(scenario.risks) == {stress["parts"]} if "parts" in stress else len(scenario.risks) == 2


@pytest.mark.parametrize(
    "stress",
    [{"pd_scale": 1}, {"lgd_scale": 1, "parts": "credit"}, {"loss_scale": 1}, {"lgd_scale": 2, "parts": "credit"}],
)
def test_a_stress_that_changes_nothing_shows_no_change_and_no_error(stress):
    """The last raises LGDs that are 100% already."""
    section = run(**whole_bank(stress=[{"name": "s"} | stress])).sections["stress"]
    assert section.change("s") == dict.fromkeys(section.change("s"), 0) | {"level": 0.999}
    assert section.scenarios["s"].levels == section.base.levels


def test_a_small_stress_is_measured_far_better_than_the_base():
    generator = np.random.default_rng(0)
    book = tailcap.read_book({"exposure": generator.lognormal(0, 1.5, 200), "pd": generator.uniform(0.002, 0.02, 200)})
    section = run(book, stress=[{"name": "s", "lgd_scale": 1.01}], simulation={"precision": 0.01}).sections["stress"]
    change, base = section.change("s"), section.base.levels[-1]
    assert change["es"] == pytest.approx(0.01 * base.es, rel=0.05)
    assert change["es_se"] < 0.03 * base.es_se


@pytest.mark.parametrize("stress", [{"pd_scale": 2}, {"factor_quantiles": {"fx_loans.fx_CHF": 0.99}}])
def test_a_stress_of_currency_loans_is_their_model_with_other_inputs(stress):
    base = tailcap.run({"fx_loans": FX_LOANS, "stress": [{"name": "s"} | stress], "simulation": {"precision": 0.005}})
    terms, scenario = base.sections["fx_loans"].terms.row(0, named=True), base.sections["stress"].scenarios["s"]
    generator, size = np.random.default_rng(0), 100_000
    normals = np.linalg.cholesky([[1, -0.1, 0], [-0.1, 1, 0.2], [0, 0.2, 1]]) @ np.vstack(
        [
            np.full(size, ndtri(0.99)) if "factor_quantiles" in stress else generator.standard_normal(size),
            generator.standard_normal((2, size)),
        ]
    )
    fx, gdp, rate = (
        mean * np.exp(std * z - std**2 / 2)
        for mean, std, z in zip((1, 1.02, 0.02), (0.04, 0.01, 0.5), normals, strict=True)
    )
    sigma = terms["sigma"]
    if "pd_scale" in stress:
        loans = FX_LOANS | {"cohorts": [FX_LOANS["cohorts"][0] | {"pd": 0.04, "spread": terms["spread"]}]}
        sigma = (
            tailcap.run({"fx_loans": loans, "simulation": {"scenarios": 100}}).sections["fx_loans"].terms["sigma"][0]
        )
    ability = 2.4 * gdp * generator.lognormal(-(sigma**2) / 2, sigma, (50, size))
    losses = np.maximum(2 * (1 + rate + terms["spread"]) * fx - ability, 0).sum(axis=0) + 100 * terms["spread"] * (
        1 - fx
    )
    assert abs(scenario.expected_loss - losses.mean()) < 4 * losses.std() / size**0.5
    row = scenario.levels[0]
    excess = np.maximum(losses - row.var, 0) / 0.01
    assert abs(row.es - row.var - excess.mean()) < 4 * np.hypot(row.es_se, excess.std() / size**0.5)


def test_a_downgrade_under_migration_loses_against_the_grade_of_today():
    book = {"exposure": [100.0] * 20, "rating": ["A"] * 20, "maturity": [4] * 20, "coupon": [0.04] * 20}
    tables = {"migration": MIGRATION, "run": {"models": "migration"}, "simulation": {"precision": 0.005}}
    analysis, lower = (
        run(tailcap.read_book(book | {"rating": [grade] * 20}, rating_scale=STORED / "ratings.csv"), **tables, **more)
        for grade, more in (("A", {"stress": [{"name": "s", "downgrade": 1}]}), ("BB", {}))
    )
    base, other, scenario = (
        analysis.models["migration"],
        lower.models["migration"],
        analysis.sections["stress"].scenarios["s"],
    )
    fall = base.details["unchanged_value"] - other.details["unchanged_value"]
    assert analysis.sections["stress"].base.levels == base.levels
    assert scenario.expected_loss == pytest.approx(other.expected_loss + fall)
    assert abs(scenario.levels[-1].es - other.levels[-1].es - fall) < 4 * np.hypot(
        scenario.levels[-1].es_se, other.levels[-1].es_se
    )


def test_what_a_part_cannot_follow_is_a_warning():
    notes = run(**whole_bank(stress=[{"lgd_scale": 0.5}], simulation={"scenarios": 1000})).notes
    [note] = [note for note in notes if note.code == "stress-not-applied"]
    assert note.severity == "warning" and '"fx_loans" has no use for lgd_scale' in note


def holdings(tmp_path, name, rows):
    columns = ("id", "issuer", "notional", "maturity")
    pl.DataFrame(rows, columns, orient="row").write_csv(tmp_path / name)
    return str(tmp_path / name)


def assert_change(result, before, after):
    old, new = (
        each.sections["aggregation"].total
        if "aggregation" in each.sections
        else next(iter(each.sections.values())).integrated
        for each in (before, after)
    )
    assert result.expected_loss.before == pytest.approx(old.expected_loss)
    assert result.expected_loss.change == pytest.approx(new.expected_loss - old.expected_loss)
    error = np.linalg.norm([result.es.change_se, old.levels[-1].es_se, new.levels[-1].es_se])
    assert abs(result.es.change - (new.levels[-1].es - old.levels[-1].es)) < 4 * error < abs(result.es.change)


def test_a_loan_changes_the_total(tmp_path):
    for name, size in (("loans.csv", banks.LOANS), ("deals.csv", 3)):
        pl.DataFrame({"exposure": [1] * size, "pd": PD, "lgd": 1}).write_csv(tmp_path / name)
    project = LINKED | {"book": {"path": str(tmp_path / "loans.csv")}, "dependence": {"asset_correlation": banks.RHO}}
    result = tailcap.what_if(project, add=tmp_path / "deals.csv", measure="es")
    before, after = Exact(0.7), Exact(0.7, loans=banks.LOANS + 3)
    assert result.parts == ("credit", "bonds")
    assert result.net_of_income == ("bonds",)
    assert (
        abs(result.es.change - (after.es(0.999) - before.es(0.999))) < 4 * result.es.change_se < 0.05 * result.es.change
    )
    assert abs(result.es.before - before.es(0.999)) < 4 * result.es.before_se


def test_bonds_are_bought_and_sold(tmp_path, command):
    held = [(f"B{i}", f"I{i % 12}", 5, 2 + i % 4) for i in range(24)]
    bought = [("N1", "i3", 30, 5), ("N2", "new", 20, 3)]
    cohort = {key: value for key, value in COHORT.items() if key not in ("notional", "maturity")}

    def project(name, rows):
        return {
            "bonds": {"path": holdings(tmp_path, name, rows), "rate": 0.03, "cohorts": [cohort]},
            "market": {"std": 3},
        }

    before, after = project("held.csv", held), project("after.csv", held[1:] + bought)
    result = tailcap.what_if(before, add=holdings(tmp_path, "new.csv", bought), remove="B0", part="bonds", measure="es")
    assert_change(result, tailcap.run(before), tailcap.run(after))


def test_currency_loans_are_granted(tmp_path):
    (tmp_path / "new.csv").write_text("amount,currency,payment_ability,pd\n" + "4,CHF,4.8,0.03\n" * 10)
    more = {"count": 10, "amount": 4, "currency": "CHF", "payment_ability": 4.8, "pd": 0.03}
    before, after = {"fx_loans": FX_LOANS}, {"fx_loans": FX_LOANS | {"cohorts": [*FX_LOANS["cohorts"], more]}}
    result = tailcap.what_if(before, add=tmp_path / "new.csv", measure="es")
    assert (result.part, result.exposure.change) == ("fx_loans", 40)
    assert_change(result, tailcap.run(before), tailcap.run(after))


def test_a_deal_under_migration_counts_its_downgrades(tmp_path):
    loans = pl.DataFrame({"exposure": [100.0] * 24, "rating": ["A", "BB"] * 12, "maturity": 4, "coupon": 0.04})

    def project(name, frame):
        frame.write_csv(tmp_path / name)
        return {
            "book": {"path": str(tmp_path / name)},
            "migration": MIGRATION,
            "aggregation": {},
            "run": {"models": []},
        }

    before, after = project("before.csv", loans[:18]), project("after.csv", loans)
    result = tailcap.what_if(before, add=project("new.csv", loans[18:])["book"]["path"], measure="es")
    assert_change(result, tailcap.run(before), tailcap.run(after))
