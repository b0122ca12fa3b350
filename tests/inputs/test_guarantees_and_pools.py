"""Reading guarantees and pools."""

import numpy as np
import pytest

import tailcap
from tailcap.risks.loans.dates.stacking import stack
from tailcap.risks.loans.rows import reread
from tests.mitigated import read

BOOK = {
    "obligor": ["Mill", "Yard", "Bank", "Bank", "Shop"],
    "sector": ["X", "Y", "Y", "Y", "X"],
    "exposure": [100, 80, 50, 10, 40],
    "pd": [0.04, 0.05, 0.01, 0.02, 0.03],
    "guarantor": ["BANK", "Fund", None, "n/a", "fund"],
    "guaranteed": [60, None, None, None, 90],
    "guarantor_pd": [0.5, 0.002, None, None, None],
}


def codes(book):
    return {note.code for note in book.notes}


def test_guarantors_inside_and_outside_the_book():
    book = read(BOOK | {"guarantor": ["BANK", "Fund", None, None, "fund"]})
    assert book.guaranteed.tolist() == [0.6, 1, 0, 0, 1]
    assert book.guarantor.tolist() == [book.obligor[2], 4, -1, -1, 4]
    assert book.guarantor_pd[[0, 1, 4]].tolist() == [0.02, 0.002, 0.002]
    assert [book.sectors[k] for k in book.guarantor_sector[[0, 1, 4]]] == ["Y", "Y", "Y"]
    assert {"guarantee-capped", "guarantor-is-obligor", "guarantor-sector", "whole-guarantee"} <= codes(book)
    assert book.take(np.array([4, 0])).guarantor.tolist() == [2, 3]


def test_a_placeholder_is_no_guarantor():
    assert read(BOOK).guaranteed[3] == 0
    assert not read(
        {"exposure": [5, 5], "pd": [0.1] * 2, "guarantor": ["none", None], "guarantor_pd": [0.01] * 2}
    ).has_guarantees


def test_the_columns_stay_text_until_they_are_named():
    book = tailcap.read_book(BOOK | {"count": [3] * 5})
    assert not book.has_guarantees
    assert not book.has_pools
    assert sum(note.code == "unused-column" for note in book.notes) == 2


def test_a_guarantee_within_one_risk_does_not_count():
    book = read(BOOK | {"sector": ["Y"] * 5, "group": ["g", None, "g", "g", None]})
    assert book.guaranteed[0] == 0
    assert "own-guarantor" in codes(book)


def test_each_pool_stands_alone_whatever_its_name():
    book = read({"obligor": ["Retail"] * 4, "exposure": [9] * 4, "pd": [0.1] * 4, "count": [5, 7, 1, None]})
    assert book.obligor.tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"guarantor_pd": [None] * 5}, "is no obligor of the book"),
        ({"guarantor_pd": [None, 0.002, None, None, 0.003]}, "differs between the guarantees"),
        ({"guarantor_sector": [None, "X", None, None, "Y"]}, "differs between the guarantees"),
        ({"guaranteed": [60, None, 5, None, 9]}, "has no guarantor"),
        ({"guaranteed": [-1, None, None, None, 9]}, "must not be negative"),
        ({"count": [1, 2.5, 1, 1, 1]}, "whole number"),
        ({"count": [1, 0, 1, 1, 1]}, "whole number"),
        ({"count": [9, 1, 1, 1, 1], "group": ["g", "g", None, None, None]}, "ties a pool"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(tailcap.InputError, match=message):
        read(BOOK | change)


def test_a_guarantor_may_have_a_sector_of_its_own():
    book = read(BOOK | {"guarantor_sector": [None, "States", None, None, None]})
    assert book.sectors[book.guarantor_sector[4]] == "States"
    with pytest.raises(tailcap.InputError, match="guarantor_sector"):
        tailcap.Dependence({"X": {"Y": 0.5}}).factor_model(book)


def test_deals_know_the_books_obligors_and_guarantors():
    book = read(BOOK)
    deals = {"obligor": ["New", "Other", "Fund"], "sector": ["X"] * 3, "exposure": [5] * 3, "pd": [0.1] * 3}
    deals = read(deals | {"guarantor": ["Yard", "Fund", None], "guarantor_pd": [0.3, 0.3, None]})
    joined = reread(book, np.ones(len(book), bool), [deals])
    assert joined.guarantor[[5, 6, 1]].tolist() == joined.obligor[[1, 7, 7]].tolist()
    assert joined.guarantor_pd[[1, 5]].tolist() == [0.1, 0.05]  # the fund now has a loan, and with it a PD
    assert stack([book, deals]).guarantor.tolist() == joined.guarantor.tolist()
