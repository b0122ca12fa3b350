"""Odd books, the checks on the Poisson approximation, and properties that hold for every book."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tailcap.core.book import Book
from tailcap.credit.creditrisk_plus.model import creditrisk_plus
from tailcap.report.formats import formatted
from tailcap.risks.loans.presenters.creditrisk_plus import tables
from tests.credit.creditrisk_plus.reference import STRUCTURES, weighted_book


def book_of(loss, pd, **columns):
    return Book.of(np.array(loss, float), np.array(pd, float), lgd=np.ones(len(loss)), **columns)


def figures(result):
    return [result.std, *(figure for row in result.levels for figure in (row.var, row.es))]


@pytest.mark.parametrize(("loss", "pd", "certain"), [([5, 7], [0, 0], 0), ([5, 7], [1, 0], 5), ([0, 7], [0.5, 1], 7)])
def test_a_certain_loss(loss, pd, certain):
    result = creditrisk_plus(book_of(loss, pd))
    assert figures(result) == [0, *[certain] * 4]
    assert result.allocation.es.sum() == certain
    assert not list(tables(result))


@pytest.mark.parametrize("intensity", ["pd", "log-survival"])
def test_positions_without_risk_only_shift_the_loss(intensity):
    plain = creditrisk_plus(book_of([3, 4], [0.1, 0.2]), sector_variance=1, intensity=intensity)
    result = creditrisk_plus(book_of([3, 4, 1e9, 0, 10], [0.1, 0.2, 0, 0.5, 1]), sector_variance=1, intensity=intensity)
    assert figures(result) == pytest.approx([plain.std, *(figure + 10 for figure in figures(plain)[1:])])
    assert result.allocation.es == pytest.approx([*plain.allocation.es, 0, 0, 10])


def test_a_defaulted_loan_with_a_random_lgd():
    result = creditrisk_plus(Book.of(np.array([100.0]), np.ones(1), lgd=np.array([0.4]), lgd_sd=np.array([0.2])))
    assert [result.std, result.at(0.999).var] == pytest.approx([20, 100 * stats.beta.ppf(0.999, 2, 3)], 1e-3)


def test_one_loan_too_safe_for_var():
    result = creditrisk_plus(book_of([100], [0.0005]), sector_variance=0)
    assert [result.at(0.999).var, result.at(0.999).es] == pytest.approx([0, 50])


@pytest.mark.parametrize("loss", [1, 7.3, 1e8 / 3])
@pytest.mark.parametrize("level", [0.9, 0.99, 0.999, 0.9997])
def test_log_survival_intensity_keeps_the_chance_of_no_default(loss, level):
    result = creditrisk_plus(book_of([loss], [1 - level]), levels=level, sector_variance=0, intensity="log-survival")
    assert result.distribution.probabilities[0] == pytest.approx(level, 1e-14)
    assert result.at(level).var == 0


def test_positions_of_one_obligor_default_together():
    whole = creditrisk_plus(book_of([10, 4], [0.1, 0.2]), sector_variance=1)
    split = creditrisk_plus(book_of([7, 4, 3], [0.1, 0.2, 0.1], obligor=np.array([0, 1, 0])), sector_variance=1)
    assert figures(split) == pytest.approx(figures(whole), 1e-10)
    assert split.allocation.es == pytest.approx(whole.allocation.es[[0, 1, 0]] * [0.7, 1, 0.3], 1e-10)


def test_weights_that_differ_within_an_obligor_are_averaged():
    book = book_of([1, 3], [0.1, 0.1], obligor=np.array([0, 0]), sector_weights={"a": np.array([1, 0.2])})
    result = creditrisk_plus(book, sector_variance=1)
    whole = creditrisk_plus(book_of([4], [0.1], sector_weights={"a": np.array([0.4])}), sector_variance=1)
    assert figures(result) == pytest.approx(figures(whole), 1e-10)
    assert any("weights differ" in note for note in result.notes)


@pytest.mark.parametrize("intensity", ["pd", "log-survival"])
def test_the_stein_chen_bound_holds(intensity):
    result = creditrisk_plus(book_of([1] * 100, [0.05] * 100), sector_variance=0, intensity=intensity)
    distribution, bound = result.distribution, result.details["stein_chen_bound"]
    assert np.abs(distribution.probabilities - stats.binom.pmf(distribution.losses, 100, 0.05)).sum() / 2 < bound < 0.11
    if intensity == "pd":
        assert bound == pytest.approx((1 - np.exp(-5)) * 0.05)


def test_probability_beyond_the_exposure_is_noted_where_it_shows():
    risky, safe = (creditrisk_plus(book_of([2] * 5, [pd] * 5), sector_variance=0) for pd in (0.4, 0.001))
    assert risky.details["probability_beyond_exposure"] == pytest.approx(stats.poisson.sf(5, 2))
    assert any("1.7% beyond" in note and "total exposure" in note for note in risky.notes)
    assert not any("beyond" in note for note in safe.notes)


def test_scale_and_order_do_not_matter():
    book, order = weighted_book(40), np.random.default_rng(0).permutation(40)
    weights = {name: values[order] for name, values in book.sector_weights.items()}
    other = replace(book, exposure=book.exposure[order] * 1e9 / 7, pd=book.pd[order], sector_weights=weights)
    first, second = (creditrisk_plus(given, sectors="hidden-gamma") for given in (book, other))
    assert second.allocation.es == pytest.approx(first.allocation.es[order] * 1e9 / 7, 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_random_books_give_coherent_figures(seed):
    generator = np.random.default_rng(seed)
    size = generator.choice([1, 2, 10, 100])
    obligor = np.unique(generator.integers(size, size=size), return_inverse=True)[1]
    pd = np.minimum(generator.lognormal(generator.uniform(-9, -1), 1.5, size), 1) * (generator.random(size) > 0.1)
    book = Book.of(
        generator.lognormal(generator.uniform(-3, 20), generator.uniform(0, 3), size),
        pd,
        lgd_sd=generator.uniform(0, 0.49, size) * (generator.random(size) < seed % 3 / 4),
        obligor=obligor,
        sector=obligor % 3,
        sectors=("a", "b", "c"),
    )
    result = creditrisk_plus(book, sectors=list(STRUCTURES)[seed % 5], levels=(0.9, 0.999))
    low, high, parts = *result.levels, result.allocation
    assert result.expected_loss == pytest.approx(book.expected_loss)
    assert low.var <= high.var * 1.001 and high.var <= high.es and result.expected_loss <= low.es * (1 + 1e-9)
    assert [parts.std.sum(), parts.var.sum(), parts.es.sum()] == pytest.approx([result.std, high.var, high.es], 1e-9)
    assert min(parts.var.min(), parts.es.min(), result.distribution.probabilities.min()) >= 0
    assert result.details.get("discretisation_error", 0) <= 0.001
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["details"] == result.details


def test_tables_show_the_details():
    result = creditrisk_plus(weighted_book(), sectors="compound-gamma", sector_variance=0.5, contributions=False)
    sectors, correlations, fit, accuracy = tables(result)
    assert result.allocation is None
    assert [row[3] for row in formatted(sectors)[1]] == ["0.5000"] * 3
    assert correlations.rows[0][2] == result.details["default_correlation"]["a"]["b"]
    assert fit.rows[0][0] == pytest.approx(0.28)
    assert accuracy.rows[2][1] == result.details["stein_chen_bound"]
