import numpy as np
import polars as pl
import pytest

from tailcap.core.errors import InputError
from tailcap.credit.concentration.measures import concentration_measures
from tailcap.risks.loans.reading.book import read_book
from tests.credit.concentration.books import mixed_book

BOOK = read_book(
    pl.DataFrame(
        {
            "obligor": ["a", "a", "b", "c", "d"],
            "exposure": [20, 30, 30, 20, 0],
            "pd": [0.01] * 5,
            "sector": ["x", "x", "x", "y", "z"],
            "Region": ["north", None, None, "south", "east"],
        }
    )
)


def test_by_hand():
    names, sectors = concentration_measures(BOOK, top=2).rows()
    assert names == pytest.approx(("obligor", 3, 0.38, 1 / 0.38, 0.2, 0.5, 0.8))
    assert sectors == pytest.approx(("sector", 2, 0.68, 1 / 0.68, 0.3, 0.8, 1.0))
    assert concentration_measures(BOOK, "region").row(0)[:3] == pytest.approx(("Region", 3, 0.44))


def test_gini_is_half_the_relative_mean_difference():
    book = mixed_book()
    expected = np.abs(book.exposure[:, None] - book.exposure).mean() / (2 * book.exposure.mean())
    assert concentration_measures(book, "obligor")["gini"][0] == pytest.approx(expected, rel=1e-12)


def test_bad_requests():
    with pytest.raises(InputError, match='Did you mean "Region"'):
        concentration_measures(BOOK, "regoin")
    with pytest.raises(InputError, match="top"):
        concentration_measures(BOOK, top=0)
