"""What all calibrations share: one screen or everything, and a query in the place of the file."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import typer.main

from benchmarks import histories
from tailcap.cli.calibrate import app

COUNTS = histories.count_table(histories.default_counts(np.random.default_rng(1), 8, 0.15))
RETURNS = pl.DataFrame([(t % 5, t % 7 + t % 5, t % 3 + t % 5) for t in range(60)], ["a", "b", "c"], orient="row")


def as_query(table, prefix=""):
    """Saves the table in a file and in a database, and returns the options that name the latter."""
    pytest.importorskip("sqlalchemy")
    table.write_csv("table.csv")
    with closing(sqlite3.connect("bank.db")) as database, database:
        database.execute(f"create table history ({', '.join(table.columns)})")
        database.executemany(f"insert into history values ({', '.join('?' * table.width)})", table.rows())
    return "--set", f"{prefix}database=sqlite:///bank.db", "--set", f"{prefix}query=select * from history"


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_every_calibration_takes_verbose(command, name):
    assert "--verbose" in command("calibrate", name, "--help").out


def test_verbose_prints_what_one_screen_leaves_out(command):
    COUNTS.write_csv("counts.csv")
    plain, verbose = (command("calibrate", "defaults", "counts.csv", *flag).out for flag in ([], ["--verbose"]))
    assert "--verbose shows every table" in plain and "Check: correlation" not in plain
    assert "--verbose" not in verbose and "Check: correlation" in verbose


@pytest.mark.parametrize(("name", "table"), [("loans", COUNTS), ("defaults", COUNTS), ("factors", RETURNS)])
def test_a_query_gives_the_fit_of_the_file(command, name, table):
    query = as_query(table)
    first, second = (command("calibrate", name, *source, "--json").json for source in (query, ["table.csv"]))
    assert first["estimates"] == second["estimates"]
    assert "Set either path, or both database and query" in command("calibrate", name, "table.csv", *query).err
    assert "Name a file, or set database and query" in command("calibrate", name).err


def test_a_backtest_takes_its_defaults_from_a_query(command):
    Path("book.csv").write_text("id,exposure,pd,lgd\nA,100,0.1,0.5\nB,300,0.1,0.5\nC,700,0.1,0.5\n")
    query = as_query(pl.DataFrame({"id": ["A", "C"]}), "defaults.")
    assert command("backtest", "book.csv", *query, "--set", "simulation.scenarios=2000", "--json").json["loss"] == 400
