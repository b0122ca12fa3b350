import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import tailcap
from tailcap.core.errors import InputError
from tailcap.credit.backtest import Cohort

BOOK = pl.DataFrame({"id": [f"L{n}" for n in range(1000)]}).with_columns(
    rating=pl.lit("BB"), pd=0.01, exposure=2, lgd=0.5
)
MIXED = pl.DataFrame(
    [
        ("1", "Alder", 100, 0.02, None, 1),
        ("2", "Alder", 60, 0.02, "Birch", 1),
        ("3", "Birch", 40, 0.002, None, 1),
        ("4", "Cedar", 20, 0.02, "State", 1),
        ("5", "Gone", 500, 1.0, None, 1),
        ("6", "Cards", 1000, 0.02, None, 200),
    ],
    ["id", "obligor", "exposure", "pd", "guarantor", "count"],
    orient="row",
).with_columns(lgd=0.5, guarantor_pd=pl.when(pl.col("guarantor") == "State").then(0.001))


def backtest(book, defaults, **tables):
    columns = {name: name for name in ("guarantor", "count") if name in book.columns}
    project = {"book": {"path": book, "columns": columns}, "dependence": {"asset_correlation": 0.1}}
    return tailcap.backtest(project, defaults, **{"simulation": {"threads": 1}} | tables)


@pytest.mark.parametrize("defaults", [1, 15, 120])
def test_equal_loans_have_the_percentile_and_the_p_value_of_the_mixed_binomial(defaults):
    found = backtest(BOOK, BOOK.head(defaults).select("id"))
    factor = np.linspace(-8, 8, 801)
    rate, weights = ndtr((ndtri(0.01) - np.sqrt(0.1) * factor) / np.sqrt(0.9)), np.exp(-(factor**2) / 2)
    exact = binom.sf(defaults - 1, 1000, rate) @ weights / weights.sum()
    assert found.loss == defaults and 1 - found.percentile == pytest.approx(exact, abs=3 * found.percentile_se)
    [grade] = found.grades
    assert (grade.grade, grade.obligors, grade.defaults) == ("BB", 1000, defaults)
    assert grade.correlated == pytest.approx(exact, rel=1e-6) and grade.jeffreys == Cohort(1000, grade.pd).jeffreys(
        defaults
    )


def test_sectors_lower_the_correlation_of_the_test_as_they_do_in_the_simulation():
    book = BOOK.with_columns(sector=pl.int_range(1000) % 4)
    found = backtest(book, BOOK.head(25).select("id"), dependence={"sector_correlation": 0.5})
    assert found.all.correlation == pytest.approx(0.1 * 0.625, rel=0.01)
    assert found.all.correlated == pytest.approx(1 - found.percentile, rel=0.08)


def test_a_year_without_defaults_is_no_high_percentile(tmp_path):
    (tmp_path / "none.csv").write_text("obligor,loss\n")
    found = backtest(BOOK.head(10), tmp_path / "none.csv")
    assert (found.loss, found.percentile, found.all.correlated) == (0, 0, 1)


@pytest.mark.parametrize(
    ("defaults", "loss", "number"),
    [
        ({"obligor": ["ALDER", "Alder"]}, 50, 1),
        ({"id": ["2", "3"]}, 100, 2),
        ({"name": ["Cedar"]}, 0, 1),
        ({"name": ["Cedar", "State"]}, 10, 1),
        ({"obligor": ["Cards", "Birch", "Alder"], "defaults": ["6", "yes", "no"]}, 35, 7),
        ({"obligor": ["Alder", "Alder", "Gone", "New"], "loss": [7, 4, 300, 9]}, 11, 1),
    ],
)
def test_obligors_guarantees_and_pools_count_as_in_the_model(defaults, loss, number):
    found = backtest(MIXED, pl.DataFrame(defaults), simulation={"scenarios": 2000})
    assert (found.loss, found.all.defaults, found.all.obligors) == (pytest.approx(loss), number, 203)
    assert found.expected_loss < 12  # without the loan that was in default
    assert sum(note.code == "defaults-left-out" for note in found.notes) == (2 if "loss" in defaults else 0)


@pytest.mark.parametrize(
    ("defaults", "message"),
    [
        ({"obligor": ["Nobody"]}, "names no obligor"),
        ({"obligor": ["Cards"]}, "is a pool"),
        ({"obligor": ["Cards"], "defaults": [201]}, "exceeds the number of loans"),
        ({"obligor": ["Alder", "Birch", "Cedar"], "loss": [5, None, 3]}, "Give all losses"),
    ],
)
def test_bad_defaults_name_their_cause(defaults, message):
    with pytest.raises(InputError, match=message):
        backtest(MIXED, pl.DataFrame(defaults))


def test_a_last_default_without_a_loss_is_not_dropped_in_silence():
    found = backtest(MIXED, pl.DataFrame({"obligor": ["Alder", "Birch"], "loss": [5, None]}))
    assert any(note.severity == "warning" and "give its loss" in note for note in found.notes)


def test_the_command_says_how_little_one_year_shows(command, tmp_path):
    BOOK.write_csv("book.csv")
    BOOK.head(15).select(Vertrag="id", Schaden=1.5).write_csv("defaults.csv")
    arguments = ("backtest", "book.csv", "--defaults", "defaults.csv", "--set", "defaults.columns.loss=Schaden")
    assert "One year shows little" in command(*arguments, "--out", "o").out and (tmp_path / "o/backtest.html").exists()
    printed = command(*arguments, "--json").json
    assert printed["loss"] == 22.5 and printed["grades"][0]["jeffreys"] == pytest.approx(0.063228, abs=1e-6)
