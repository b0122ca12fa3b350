import math
from types import SimpleNamespace

import numpy as np
import pytest

from tailcap.report.formats import aligned, amount, estimate, formatted
from tailcap.report.sections.steering import odds
from tailcap.report.table import Table

WITH_ERROR = {"Name": "text", "Capital": "money", "± s.e.": "money"}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (283_021_233, 1_270_000, "283.0 million (standard error 1.3 million)"),
        (283_021_233, 960_000, "283.0 million (standard error 1.0 million)"),
        (283_021_233, 4_400_000, "283 million (standard error 4 million)"),
        (283_021_233, 44_000_000, "280 million (standard error 40 million)"),
        (283_021_233, None, "283.0 million"),
        (812_437, 0, "812,400"),
        (27_550_000_000, 0, "27.55 billion"),
        (0, 0, "0"),
    ],
)
def test_a_sentence_has_the_digits_that_the_error_supports(value, error, text):
    assert estimate(value, error) == text


def test_a_small_amount_beside_a_large_one_keeps_its_unit_and_a_digit():
    assert amount(21_000, like=283e6, currency="EUR") == "EUR 0.02 million"


def test_a_table_has_one_unit_and_names_the_currency():
    table = Table("Capital", WITH_ERROR, [["a", 205_236_602, 1.4e6], ["b", 3_857_206, 6e5], ["c", 42_440, None]])
    rows = [["a", "205.2", "1.4"], ["b", "3.9", "0.6"], ["c", "0.04", ""]]
    assert formatted(table, "CHF") == ("Capital, in CHF million", rows)
    assert formatted(table)[0] == "Capital, in millions"
    assert [row[1] for row in aligned(table, rows, lambda missing: "_" * len(missing))] == ["205.2_", "3.9_", "0.04"]


def test_a_column_that_shares_an_error_shares_its_digits():
    table = Table("", WITH_ERROR | {"Surplus": "money"}, [["a", 283.4, 4.0, 136.6]], alike={"Surplus": "Capital"})
    assert formatted(table)[1] == [["a", "283", "4", "137"]]


def test_an_error_that_is_not_shown_limits_the_digits_too():
    columns = {"Capital": "money", "Relative": "share", "Exposure": "money"}
    table = Table("", columns, [[65.2345e6, 0.7268, 65.2345e6]], noise={"Capital": 3e5, "Relative": 0.04})
    assert formatted(table)[1] == [["65.2", "73%", "65.23"]]


@pytest.mark.parametrize(
    ("probability", "bound", "text"),
    [(1 / 21_749, False, "1 in 22,000"), (1 / 21_749, True, "below 1 in 21,000"), (0.4, False, "1 in 2")],
)
def test_odds_have_two_digits_and_a_bound_stays_one(probability, bound, text):
    assert odds(SimpleNamespace(shortfall_probability=probability, shortfall_is_bound=bound)) == text


def test_what_a_table_shows_reads_back_as_the_figure_and_claims_no_more_than_its_error():
    generator = np.random.default_rng(0)
    for _ in range(300):
        values = generator.choice([-1, 1], 5) * 10 ** (generator.uniform(-2, 11) + generator.uniform(0, 2, 5))
        errors = np.abs(values) * 10 ** generator.uniform(-3, -0.5, 5)
        title, rows = formatted(Table("", WITH_ERROR, [["", *pair] for pair in zip(values, errors, strict=True)]))
        unit = {"": 1, "thousands": 1e3, "millions": 1e6, "billions": 1e9}[title.removeprefix(", in ")]
        for value, error, (_, text, _) in zip(values, errors, rows, strict=True):
            shown, decimals = float(text.replace(",", "")) * unit, len(text.partition(".")[2])
            assert abs(shown - value) <= max(0.5001 * unit / 10**decimals, error, 5e-4 * abs(value))
            assert not decimals or unit / 10**decimals > error / 30
            assert math.copysign(1, shown) == math.copysign(1, value)


def test_a_small_amount_is_no_fraction_of_a_billion():
    assert estimate(31.22e9, 3.1e7) == "31.22 billion (standard error 30 million)"
    columns = {"Exposure": "money", "Capital": "money"}
    assert formatted(Table("T", columns, [(12e9, 3.1e7)])) == ("T, in millions", [["12,000", "31.0"]])
    assert formatted(Table("T", columns, [(12e9, 3.1e9)]))[0] == "T, in billions"
