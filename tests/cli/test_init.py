import datetime
import tomllib
from pathlib import Path

import pytest

from tailcap.inputs.project import open_project
from tailcap.inputs.project_text import project_toml
from tests.shared import shared

TAPE = """\
Loan No;Customer;Original amount;Due "today";Undrawn;Rating;Term;Ccy
1;Mill;900;100,5;10;Baa1;36;EUR
2;Mill;900;-20;0;Baa1;12;EUR
3;Yard;900;200;50;NR;60;USD
"""


def test_the_project_runs_from_anywhere_and_shows_its_guesses(command):
    Path("tape.csv").write_text(TAPE, "utf-8")
    Path("work").mkdir()
    assert command("init", "tape.csv", "--out", "work/p.toml").status == 0
    text = Path("work/p.toml").read_text("utf-8")
    guessed = {line.split()[0] for line in text.splitlines() if "  # Guess" in line}
    assert guessed == {"exposure", "rating_scale", "negative", "maturity_unit", "undrawn", "pd", "lgd", "ccf"}
    result = command("run", "work/p.toml", "--model", "irb", "--json").json
    assert result["book"]["expected_loss"] == pytest.approx(0.45 * (104.5 * 0.0018 + 220 * 0.01))
    assert "mixed-currencies" in {note["code"] for note in result["diagnostics"]}

    offered = ("# currency", "# [book.exchange_rates]", "# USD")
    lines = [line[2:].replace("1.0", "0.5") if line.startswith(offered) else line for line in text.splitlines()]
    Path("work/p.toml").write_text("\n".join(lines), "utf-8")
    assert command("check", "work/p.toml", "--json").json["book"]["exposure"] == 104.5 + 110
    assert "exists already" in command("init", "tape.csv", "--out", "work/p.toml").err


def test_a_run_on_the_placeholder_pd_warns_until_it_is_replaced(command):
    Path("tape.csv").write_text("Customer,Balance\nMill,100\nYard,250\n", "utf-8")
    command("init", "tape.csv")
    run = ("run", "tape.toml", "--model", "irb", "--strict")
    finished = command(*run)
    assert finished.status == 4
    assert "The PD of 2 positions is a placeholder of 1%" in finished.out + finished.err
    assert command(*run, "--set", "book.defaults.pd=0.01", "--set", "book.unconfirmed=[]").status == 0


def test_what_may_count_twice_is_only_offered(command):
    Path("tape.csv").write_text("EAD,PD,LGD,Undrawn,Collateral\n10,1.5,40,5,5\n20,2,45,5,5\n", "utf-8")
    command("init", "tape.csv")
    book = command("check", "tape.toml", "--json").json["book"]
    assert (book["exposure"], book["expected_loss"]) == pytest.approx((30, 10 * 0.015 * 0.4 + 20 * 0.02 * 0.45))


def test_what_no_guess_should_settle_is_left_to_the_user(command):
    Path("tape.csv").write_text("exposure;rating\n1.234;A\n2.345;B\n", "utf-8")
    assert "book.decimal" in command("init", "tape.csv").err
    assert not Path("tape.toml").exists()
    command("init", "tape.csv", "--set", "book.decimal=,", "--set", "book.defaults.lgd=0.2")
    assert command("check", "tape.toml", "--json").json["book"]["exposure"] == 3579


def test_the_world_banks_tape(command):
    command("init", shared("data/as_published/IBRD_statement_2023-05-31.csv.gz"), "--out", "p.toml")
    book = command("check", "p.toml", "--json").json["book"]
    assert book["exposure"] == pytest.approx(279_583_466_510.45, rel=1e-12)


def test_any_project_is_written_as_toml_that_opens_the_same():
    lookup = {"path": Path("a b.csv"), "on": {'Land "x"': "name"}, "take": "pd", "aliases": {"Türkiye": "Turkey"}}
    book = {
        "path": "C:\\x.csv",
        "as_of": datetime.date(2026, 1, 31),
        "lookup": [lookup],
        "exchange_rates": {"USD": 0.9},
    }
    project = open_project({"book": book, "stress": [{"pd_scale": 2}], "simulation": {"seed": 3}})[0]
    for settings in (project, project.to_dict()):
        assert open_project(tomllib.loads(project_toml(settings)))[0].to_dict() == project.to_dict()
