from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.core.distribution import LossDistribution
from tests.credit.creditrisk_plus.reference import by_recursion

FACTORS, VARIANCES = ("north", "south", "idiosyncratic"), {"north": 0.5, "south": 0.9}
BOOK = {
    "obligor": ["Mill", "Yard", "Mine", "Shop"],
    "exposure": [8, 12, 4, 20],
    "pd": [0.1, 0.05, 0.2, 0.03],
    "lgd": [0.5, 0.25, 0.75, 0.5],
    "weight_north": [0.6, 0.2, 0, 0.5],
    "weight_south": [0.1, 0.5, 1, 0.5],
}
ROWS = [
    ("Mill", "north", 1, 0.3),
    ("Mill", "north", 0.25, 0.7),
    ("Mill", None, 0, 0.5),
    ("Mill", None, 0.75, 0.5),
    ("Yard", "idiosyncratic", 1, 1),
    ("Mine", "south", 0.25, 0.4),
    ("Mine", "south", 1, 0.6),
]


def run(rows=ROWS, book=BOOK, **settings):
    table = pl.DataFrame(rows, ["obligor", "sector", "lgd", "probability"], orient="row", infer_schema_length=None)
    settings = {"sector_variance": VARIANCES, "levels": 0.99} | settings
    return tailcap.creditrisk_plus(tailcap.read_book(book), lgd_table=table, **settings)


def rates_by_obligor(intensity):
    """λ w q, by obligor, factor and loss."""
    rates = np.zeros((4, 3, 21))
    for i, name in enumerate(BOOK["obligor"]):
        weights = BOOK["weight_north"][i], BOOK["weight_south"][i]
        for k, weight in enumerate([*weights, 1 - sum(weights)]):
            own, general = ([row[2:] for row in ROWS if row[:2] == (name, key)] for key in (FACTORS[k], None))
            for lgd, chance in own or general or [(BOOK["lgd"][i], 1)]:
                rates[i, k, int(lgd * BOOK["exposure"][i])] += intensity[i] * weight * chance
    return rates


@pytest.mark.parametrize("intensity", ["pd", "log-survival"])
def test_against_panjers_recursion(intensity):
    pd = np.array(BOOK["pd"])
    rates, result = rates_by_obligor(pd if intensity == "pd" else -np.log1p(-pd)), run(intensity=intensity)

    def law(rates, variances=(0.5, 0.9, 0)):
        return by_recursion(rates.sum(axis=0), variances, 400)

    exact = LossDistribution(np.arange(400.0), law(rates))
    assert result.distribution.probabilities[:60] == pytest.approx(exact.probabilities[:60], abs=1e-13)
    assert (result.at(0.99).var, result.at(0.99).es) == pytest.approx((exact.var(0.99), exact.es(0.99)))

    # E[own loss; L = l] = Σ ν rate P_k(L = l − ν), where under P_k factor k has a shape that is larger by 1.
    var, parts = int(exact.var(0.99)), np.zeros(4)
    for k, variance in enumerate((0.5, 0.9, 0)):
        larger, variances = rates.copy(), [0.5, 0.9, 0]
        larger[:, k] *= 1 + variance
        variances[k] = variance / (1 + variance)
        parts += rates[:, k] @ (np.arange(21) * law(larger, variances)[var - np.arange(21)])
    assert result.allocation.var == pytest.approx(parts / exact.probabilities[var])
    assert result.allocation.expected_loss == pytest.approx(rates.sum(axis=1) @ np.arange(21))


def test_positions_of_one_obligor_share_the_draw_and_names_match_loosely():
    two = {name: [values[0], *values] for name, values in BOOK.items()} | {"exposure": [3, 5, 12, 4, 20]}
    split = run([(name.upper() if lgd > 0.5 else name, key, lgd, chance) for name, key, lgd, chance in ROWS[::-1]], two)
    assert split.at(0.99).es == pytest.approx(run().at(0.99).es)
    assert split.allocation.es[0] / split.allocation.es[1] == pytest.approx(3 / 5)


@pytest.mark.parametrize("sectors", ["independent", "single", "compound-gamma"])
def test_a_table_of_the_books_own_lgds_changes_nothing_in_a_book_with_every_feature(sectors):
    frame = BOOK | {"pd": [0.1, 0.05, 1, 0.03], "count": [1, 1, 1, 5], "guarantor": ["Yard", "", "", ""]}
    book = tailcap.read_book(frame | {"lgd_sd": [0, 0.1, 0, 0]}, columns={"count": "count", "guarantor": "guarantor"})
    table = {"obligor": ["Mill", "Mine", "Shop"], "lgd": [0.5, 0.75, 0.5], "probability": [1, 1, 1]}
    plain, listed = (
        tailcap.creditrisk_plus(book, sectors=sectors, loss_unit=0.05, lgd_table=given) for given in (None, table)
    )
    assert listed.std == pytest.approx(plain.std)
    assert listed.allocation.es == pytest.approx(plain.allocation.es)


def test_rows_that_change_nothing_are_named():
    notes = run([*ROWS, ("Mine", "north", 1, 1), ("Nobody", None, 1, 1)]).notes
    assert ['"Mine", "Nobody"' in note for note in notes if note.code == "lgd-table-unused"] == [True]


@pytest.mark.parametrize(
    ("rows", "changes", "message"),
    [
        (ROWS[1:], {}, "must add up to 1"),
        ([("Mill", "west", 1, 1)], {}, 'is none of "north"'),
        (ROWS, {"lgd_distribution": [[0.5, 1]]}, "not both"),
        (ROWS, {"book": {name: BOOK[name] for name in list(BOOK)[1:]}}, "no column obligor or id"),
        (ROWS, {"book": BOOK | {"group": ["G", "G", "", ""]}}, "default as one group"),
    ],
)
def test_faulty_tables(rows, changes, message):
    with pytest.raises(tailcap.InputError, match=message):
        run(rows, **changes)


def test_a_stored_project_finds_its_table_and_records_its_checksum():
    analysis = tailcap.run(Path(__file__).parents[2] / "stored/schema-1-icaap/lgd-table/project.toml")
    expected = 400_000 * 0.02 * (0.7 * (0.9 * 0.4 + 0.5 * 0.6) + 0.3 * 0.2) + 250_000 * 0.05 * 0.45
    assert analysis.models["creditrisk-plus"].expected_loss == pytest.approx(expected)
    assert "lgds.csv" in analysis.inputs
