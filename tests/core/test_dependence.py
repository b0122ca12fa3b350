import numpy as np
import pytest

import tailcap
from tailcap.core.sectors import GERMAN_WEIGHTS, SECTOR_CORRELATION

IMPOSSIBLE = {"a": {"b": 1, "c": 0}, "b": {"c": 1}}


def book(*sectors, **columns):
    return tailcap.read_book({"exposure": [1] * len(sectors), "pd": [0.01] * len(sectors), "sector": sectors} | columns)


@pytest.mark.parametrize(
    ("sectors", "between", "within"),
    [(["a", "a"], 1, 0.19278), (["a", "b"], 0.56, 0.27901), (["energy", "UTILITIES"], 0.69, 0.27901)],
)
def test_defaults(sectors, between, within):
    model = tailcap.Dependence().factor_model(book(*sectors))
    first, second = model.directions[model.group]
    assert first @ second == pytest.approx(between)
    assert model.loading**2 == pytest.approx(within, abs=1e-5)
    assert model.notes


def test_the_flat_default_is_the_weighted_average_of_the_built_in_matrix():
    pairs = np.outer(GERMAN_WEIGHTS, GERMAN_WEIGHTS) * (1 - np.eye(11))
    assert (pairs * SECTOR_CORRELATION).sum() / pairs.sum() == pytest.approx(0.56, abs=0.005)


def test_the_books_own_correlation_wins_and_retail_is_raised_like_a_corporate():
    own = book("a", "b", "b", asset_correlation=[0.5, None, None], asset_class=["bank", "mortgage", "bank"])
    model = tailcap.Dependence(asset_correlation={"highest": 0.3, "lowest": 0.3}).factor_model(own)
    corporate = 0.12 + 0.12 * np.exp(-50 * own.pd[1])
    assert model.loading**2 == pytest.approx([0.5, 0.15 * 0.3 / corporate, 0.3])


def test_keywords_in_capitals_and_numbers_in_quotes():
    settings = {"sector_correlation": "0.5", "asset_correlation": "Basel_Consistent"}
    stored = tailcap.run(book("a", "b"), dependence=settings, run={"models": []}).to_dict()["settings"]["dependence"]
    assert (stored["sector_correlation"], stored["asset_correlation"]) == (0.5, "basel-consistent")


def test_a_matrix_is_repaired_only_on_request_and_then_shown():
    with pytest.raises(tailcap.InputError, match=r"not positive semidefinite.*dependence\.repair"):
        tailcap.simulation(book(*"abc"), tailcap.Dependence(IMPOSSIBLE))
    analysis = tailcap.run(
        book(*"abc"), dependence={"sector_correlation": IMPOSSIBLE, "repair": True}, run={"models": "asrf"}
    )
    assert analysis.to_dict()["repaired_sector_correlation"]["a"] == pytest.approx(
        {"a": 1, "b": 0.76069, "c": 0.15730}, abs=1e-5
    )
    assert any("was repaired" in note for note in analysis.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sector_correlation": {"a": {"x": 0.5}}}, "unknown sector"),
        ({"sector_correlation": {"a": {"b": 0.5}, "b": {"a": 0.4}}}, "must be symmetric"),
        ({"sector_correlation": 56}, "less than or equal to 1"),
        ({"copula": "t"}, "must be given together"),
        ({"asset_correlation": "basle"}, "'basel'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(tailcap.InputError, match=message):
        tailcap.Dependence(**settings).factor_model(book("a", "b"))
