"""A name's loan and its bond default together: against one book that has both as loans."""

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.analysis.inputs import open_inputs

NAMES = [f"Corp {number}" for number in range(20)]
LOANS = pl.DataFrame({"id": [f"L{n}" for n in range(20)], "obligor": NAMES, "exposure": 50e6, "pd": 0.002, "lgd": 0.6})
ASSET_CORRELATION = 0.2
COHORT = {"name": "IG", "pd": 0.002, "default_correlation": 0.009126, "lgd": 0.6}  # that asset correlation


def project(folder, loans=LOANS, issuers=NAMES, **more):
    loans.write_csv(folder / "loans.csv")
    bonds = pl.DataFrame(
        {"id": [f"B{n}" for n in range(len(issuers))], "issuer": issuers, "notional": 50e6, "maturity": 1}
    )
    bonds.write_csv(folder / "bonds.csv")
    return {
        "book": {"path": str(folder / "loans.csv"), **more.pop("book", {})},
        "dependence": {"asset_correlation": ASSET_CORRELATION},
        "bonds": {"path": str(folder / "bonds.csv"), "rate": 0.0, "cohorts": [COHORT]},
        "aggregation": {"methods": ["simulation"], "factor_correlation": {"economy": {"bonds.cycle": 1.0}}},
        "run": {"models": ["simulation"], "levels": [0.999], "measure": "es"},
        "simulation": {"precision": 0.005, "threads": 1},
        **more,
    }


def as_loans(loans, issuers, **reading):
    bonds = LOANS.head(len(issuers)).with_columns(id="B" + pl.col("id"), obligor=pl.Series(issuers))
    if "group" in loans.columns:
        bonds = bonds.join(loans.select("obligor", "group", "group_correlation"), on="obligor", how="left")
    book = tailcap.read_book(pl.concat([loans, bonds], how="diagonal"), **reading)
    dependence = tailcap.Dependence(asset_correlation=ASSET_CORRELATION)
    return tailcap.simulation(book, dependence, levels=[0.999], measure="es", precision=0.005, threads=1)


def codes(notes):
    return {note.code for note in notes}


GROUPED = LOANS.with_columns(group=pl.Series([f"G{n // 4}" for n in range(20)]), group_correlation=0.7)
GUARANTEED = LOANS.with_columns(pd=0.05, backer=pl.lit("Fund"), guarantor_pd=0.002)


@pytest.mark.parametrize(
    ("loans", "issuers", "reading"),
    [
        (LOANS, [name.upper() for name in NAMES], {}),
        (GROUPED, NAMES[::2], {}),
        (GUARANTEED, ["Fund"] * 2, {"columns": {"guarantor": "backer"}}),
    ],
    ids=["obligors", "groups", "a guarantor"],
)
def test_the_total_is_that_of_one_book(tmp_path, loans, issuers, reading):
    analysis = tailcap.run(project(tmp_path, loans, issuers, book=reading))
    merged = as_loans(loans, issuers, **reading)
    ours, theirs = analysis.answer, merged.levels[-1]
    assert ours.capital == pytest.approx(theirs.capital, abs=3 * np.hypot(ours.capital_se, theirs.capital_se))
    assert "shared-names" in codes(analysis.notes)
    found = analysis.contributions("part").filter(part="credit")["capital"].item()
    assert found == pytest.approx(merged.contributions()["capital"][:20].sum(), rel=0.05)


def test_a_loan_to_an_issuer_is_no_new_name(tmp_path):
    LOANS.head(1).with_columns(id=pl.lit("N"), obligor=pl.lit("Issuer")).write_csv(tmp_path / "deal.csv")
    found = tailcap.what_if(project(tmp_path, issuers=["Issuer"] * 3), add=tmp_path / "deal.csv").capital
    before = as_loans(LOANS, ["Issuer"] * 3).levels[-1]
    after = as_loans(LOANS, ["Issuer"] * 4).levels[-1]
    error = np.linalg.norm([found.change_se, before.capital_se, after.capital_se])
    assert found.change == pytest.approx(after.capital - before.capital, abs=3 * error)
    assert found.change_se < 0.05 * found.change


def test_near_matches_and_other_pds_are_named(tmp_path):
    loans = LOANS.with_columns(obligor=pl.Series(["Alder Bank", *NAMES[1:]]), pd=0.01)
    notes = {
        note.code: str(note)
        for note in open_inputs(project(tmp_path, loans, ["Alder Bank MTN", "Corp 1"]), {}).bank.notes
    }
    assert '"Alder Bank MTN" beside "Alder Bank"' in notes["near-match"]
    assert '"Corp 1"' in notes["shared-names-differ"]
