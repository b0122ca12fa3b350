import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from benchmarks import histories
from tests.shared import shared

STORED = Path(__file__).parents[1] / "stored/schema-1-icaap/history"
QUICK = ("--set", "simulation.precision=0.03", "--set", "simulation.threads=1", "--set", "book.path=book.csv")


def capital_from(command, history, *options):
    """Of a book with fifty loans in each grade, under the lines that the calibration wrote."""
    fit = command("calibrate", "loans", history, *options, "--out", "fit", "--json").json
    book = pl.DataFrame({"rating": [each["grade"] for each in fit["grades"]] * 50})
    book.with_columns(exposure=100, sector=pl.int_range(pl.len()) % 3).write_csv("book.csv")
    shutil.copy("fit/loans.toml", "project.toml")
    return fit, command("run", "project.toml", *QUICK, "--json").json


@pytest.mark.parametrize(
    "name", ["rating_history.csv", "sp_2000_transition_counts.csv", "as_published/moodys_default_rates.csv"]
)
def test_a_public_history_goes_to_a_capital_figure_unedited(command, name):
    fit, result = capital_from(command, shared(f"data/{name}"))
    assert all(each["low"] <= each["pd"] <= each["high"] and each["scale"] > 0 for each in fit["grades"])
    expected_loss = 50 * 100 * 0.45 * sum(each["scale"] for each in fit["grades"])
    assert result["models"]["simulation"]["expected_loss"] == pytest.approx(expected_loss)
    assert 0 < result["uncertainty"]["low"] < result["headline"]["capital"] < result["uncertainty"]["high"]
    warned = [{each["code"] for each in x["diagnostics"] if each["severity"] == "warning"} for x in (fit, result)]
    assert warned[0] and warned[0] <= warned[1]


def test_correlations_by_grade_and_the_matrix_reach_the_project(command):
    histories.rating_actions(np.random.default_rng(0), 3000, 12, 0.15).write_csv("actions.csv")
    fit, result = capital_from(command, "actions.csv", "--by", "grade", "--estimator", "duration")
    book = tailcap.read_book("book.csv", **{key: result["settings"]["book"][key] for key in ("rating_scale", "lookup")})
    assert book.asset_correlation[:4] == pytest.approx([each["estimate"] for each in fit["asset_correlations"][1:]])
    lines = Path("project.toml").read_text().rpartition("lines:\n")
    spreads = "spreads = { A = 0.007, BBB = 0.014, BB = 0.035, B = 0.06 }\n"
    Path("project.toml").write_text("".join([*lines[:2], lines[2].replace("# ", ""), spreads]))
    assert command("run", "project.toml", *QUICK, "--json").json["headline"]["source"] == "migration"


def test_a_stored_calibration_and_its_result_open():
    then = tailcap.load(STORED).sections["uncertainty"]
    now = tailcap.run(STORED / "project.toml").sections["uncertainty"]
    assert (now.capital, now.low, now.high) == pytest.approx((then.capital, then.low, then.high), rel=0.05)
