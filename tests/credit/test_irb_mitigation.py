"""Guarantees and collateral under the IRB formula."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.core.basel import ASSET_CLASSES

CASES = Path(__file__).parents[1] / "tables" / "cases"


def rwa(source, columns=("guarantor",), **settings):
    book = tailcap.read_book(source, columns={name: name for name in columns}, **settings)
    return tailcap.irb(book).allocation.extra["rwa"]


def test_a_guarantor_with_the_higher_risk_weight_is_not_substituted():
    found = rwa(CASES / "substitution.csv")
    assert found[0] == pytest.approx(289, abs=0.5)
    assert found[1::2] == pytest.approx(found[::2])


def test_a_guarantee_covers_the_unsecured_part():
    whole, cash, guaranteed = rwa(CASES / "cash-and-guarantee.csv", ("guarantor", "collateral"))
    assert (whole, cash + guaranteed) == pytest.approx((87, 87), abs=0.5)


@pytest.mark.parametrize("guaranteed", [200, 400, 700, 1000])
def test_a_secured_and_guaranteed_loan_is_the_sum_of_its_parts(guaranteed):
    """Real estate secures 600 at an LGD of 20%."""
    common = {"pd": 0.05, "guarantor": "G", "guarantor_pd": 0.001}
    whole = {"exposure": [1000], "lgd": [0.4], "collateral": [1000], "guaranteed": [guaranteed]}
    parts = {"exposure": [400, 600], "lgd": [0.4, 0.2], "guaranteed": [min(guaranteed, 400), max(guaranteed - 400, 0)]}
    books = [
        tailcap.read_book(whole, defaults=common | {"collateral_type": "real-estate"}),
        tailcap.read_book(parts, defaults=common),
    ]
    assert books[0].to_frame()["guaranteed"].to_list() == pytest.approx([guaranteed])
    for model in (tailcap.irb, tailcap.asrf):
        assert model(books[0]).expected_loss == pytest.approx(model(books[1]).expected_loss)
    assert tailcap.irb(books[0]).details["rwa"] == pytest.approx(tailcap.irb(books[1]).details["rwa"])


def test_an_outside_guarantor_has_its_own_class():
    assert rwa(CASES / "sovereign-guarantor.csv")[0] == pytest.approx(197, abs=0.5)
    guaranteed, direct = rwa(CASES / "sovereign-guarantor.csv", defaults={"guarantor_class": "sovereign"})
    assert (guaranteed, direct) == pytest.approx((75, 75), abs=0.5)


def test_nothing_hides_a_large_exposure():
    """Not a guarantor in default, a conversion factor of 0, or netting."""
    rows = tailcap.run(CASES / "lex.toml").to_dict()["large_exposures"]
    assert {row["name"]: row["share_of_tier1"] for row in rows} == pytest.approx(
        {"Big": 0.4, "Line": 0.29, "Netted": 0.4}
    )


@pytest.mark.parametrize("seed", range(3))
def test_deals_with_every_mitigation_give_the_book_of_both(seed):
    """With the same large exposures, and the warning of a guess."""
    draw, size = np.random.default_rng(seed), 12
    guarantor = draw.choice(["", "Fund", "Firm 1"], size)
    rows = pl.DataFrame(
        {
            "id": [f"L{i}" for i in range(size)],
            "obligor": [f"Firm {i % 4}" for i in range(size)],
            "exposure": draw.uniform(-60, 200, size).round(2),
            "undrawn": draw.uniform(0, 90, size).round(2),
            "ccf": draw.choice([0, 0.5], size),
            "pd": np.full(size, 0.03),
            "collateral": draw.uniform(0, 150, size).round(2),
            "guarantor": guarantor,
            "guaranteed": draw.uniform(0, 100, size).round(2) * (guarantor != ""),
        }
    )
    defaults = {"lgd": 0.4, "guarantor_pd": 0.001, "guarantor_class": "sovereign", "collateral_type": "real-estate"}
    book = {"columns": {"undrawn": "undrawn"}, "defaults": defaults, "negative": "net", "unconfirmed": ["lgd"]}
    tables = {"capital": {"tier1": 500}, "simulation": {"scenarios": 2000, "threads": 1}}
    both = tailcap.run(rows, book=book, run={"models": ["asrf"]}, **tables).to_dict()
    found = tailcap.what_if({"book": book | {"path": rows.head(8)}, **tables}, add=rows.tail(4))
    assert found.expected_loss.after == pytest.approx(both["book"]["expected_loss"])
    large = {row["name"]: row["exposure"] for row in both["large_exposures"]}
    assert {row.name: row.exposure for row in found.large_exposures} == pytest.approx(large)
    assert "unconfirmed" in {note.code for note in found.notes}


def test_mitigation_never_raises_capital():
    draw, size = np.random.default_rng(0), 2000
    loans = {
        "exposure": np.full(size, 100),
        "pd": 10 ** draw.uniform(-4, -0.05, size),
        "lgd": draw.uniform(0.05, 0.9, size),
        "asset_class": draw.choice(ASSET_CLASSES, size),
        "maturity": draw.uniform(1, 5, size),
    }
    mitigation = {
        "guarantor": [f"G{i}" for i in range(size)],
        "guarantor_pd": np.minimum(10 ** draw.uniform(-4, 0.3, size), 1),
        "guarantor_class": draw.choice(ASSET_CLASSES, size),
        "guaranteed": draw.uniform(0, 120, size),
        "collateral": draw.uniform(0, 200, size),
        "collateral_type": draw.choice(["cash", "real-estate", "other"], size),
    }
    plain = rwa(loans, ())
    for columns in (("guarantor",), ("guarantor", "collateral")):
        mitigated = rwa(loans | mitigation, columns)
        assert (mitigated <= plain * (1 + 1e-12)).all()
        assert mitigated.sum() < 0.9 * plain.sum()
