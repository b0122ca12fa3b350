"""Tables from a query. The PostgreSQL of these tests is the throwaway one that `.ci/run` starts on loopback."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import tailcap
from tailcap.tables.options import TableSettings, without_password
from tailcap.tables.table import read_table

sqlalchemy = pytest.importorskip("sqlalchemy")

LOANS = """select * from (values
    ('007', 'Mill', 2500.50, 0.01, date '2025-12-31'), ('008', 'Yard', 1200, null, date '2025-12-31'),
    ('007', 'Mill', 2600.50, 0.01, date '2025-09-30'), ('008', 'Yard', 1250, 0.02, date '2025-09-30')
) as loans (id, obligor, exposure, pd, stichtag) where obligor like '%'"""


@pytest.fixture
def postgres():
    lacking = pytest.fail if os.environ.get("TAILCAP_ALL_PROGRAMS") else pytest.skip
    return os.environ.get("TAILCAP_TEST_POSTGRES") or lacking("needs PostgreSQL")


@pytest.fixture
def project(tmp_path):
    (folder := tmp_path / "a #bank").mkdir()
    with closing(sqlite3.connect(folder / "bank.db")) as database:
        database.executescript("""
            create table loans (id text, customer text, exposure real);
            insert into loans values ('007', 'Mill', 2500.5), ('008', 'Yard', 1200);
            create table pds (customer text, pd); insert into pds values ('Mill', 0.01), ('Yard', '2%');""")
    (folder / "p.toml").write_text("""
        book = { database = "sqlite:///bank.db", query = "select * from loans", lookup = [
            { database = "sqlite:///bank.db", query = "select * from pds", on = "customer", take = "pd" }] }
        run = { models = ["irb"] }""")
    return folder / "p.toml"


def test_a_result_holds_the_query_and_a_checksum_of_its_rows(command, project):
    def checksums():
        result = command("run", project, "--json").json
        assert result["settings"]["book"]["query"] == "select * from loans"
        assert result["book"]["expected_loss"] == pytest.approx(0.45 * (25.005 + 24))
        return {each["path"]: each["sha256"] for each in result["inputs"]}

    before = checksums()
    with closing(sqlite3.connect(project.with_name("bank.db"))) as database:
        database.executescript("update loans set id = '009' where id = '008'")
    changed = [name for name, checksum in checksums().items() if checksum != before[name]]
    assert changed == ["sqlite:///bank.db: select * from loans"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("query=select * from loans where 0", "the query gives no rows"),
        ("query=select * from lones", "refused the query: no such table: lones"),
        ("query=delete from loans", "readonly"),
        ("database=sqlite:///other.db", "cannot be opened"),
        ("database=env:TAILCAP_NO_SUCH_DB", "variable is not set"),
        ("database=bank.db", "is no URL"),
        ("path=loans.csv", "Set either book.path, or both"),
    ],
)
def test_faults(command, project, setting, message):
    assert message in command("check", project, "--set", f"book.{setting}").err
    assert sorted(each.name for each in project.parent.iterdir()) == ["bank.db", "p.toml"]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:s3cret@db/bank",
        "postgresql://me:s3@cr/e?t@db:5432/bank",
        "mssql:///?odbc_connect=PWD%3Ds3cret",
        "host=db password=s3cret",
    ],
)
def test_no_part_of_a_password_is_shown(url):
    assert not {"s3", "cr"} & {without_password(url)[i : i + 2] for i in range(len(url))}


def test_postgresql(command, postgres, monkeypatch):
    monkeypatch.setenv("BANK_DB", postgres)
    password = sqlalchemy.make_url(postgres).password
    for database in (postgres, "env:BANK_DB"):
        settings = f'database = "{database}"\nquery = """{LOANS}"""\nsnapshot = "latest"\ndefaults.pd = 0.03'
        Path("p.toml").write_text(f"[book]\n{settings}\n")
        finished = command("run", "p.toml", "--model", "irb", "--out", "out", "--json")
        assert finished.json["book"]["expected_loss"] == pytest.approx(0.45 * (25.005 + 36))
        written = [each.read_text("utf-8") for each in Path("out").iterdir() if each.suffix != ".xlsx"]
        written += [str(sheet.values) for sheet in pd.read_excel(next(Path("out").glob("*.xlsx")), None).values()]
        assert password not in "".join([finished.out, finished.err, *written])


def test_a_refused_login(postgres):
    url = sqlalchemy.make_url(postgres).set(password="wr0ng").render_as_string(hide_password=False)
    with pytest.raises(tailcap.InputError, match=r"refused the login.*password authentication failed") as caught:
        read_table(TableSettings(database=url, query=LOANS))
    assert "wr0ng" not in str(caught.value)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (
            "select n, n < 900 or pg_terminate_backend(pg_backend_pid()) from generate_series(1, 9000) n",
            "lost the conn",
        ),
        (f"{LOANS} and false", "gives no rows"),
        ("create table made (n int)", "read-only"),
    ],
)
def test_faults_of_a_server(postgres, query, message):
    with pytest.raises(tailcap.InputError, match=message):
        read_table(TableSettings(database=postgres, query=query))


def test_a_comparison_sees_that_a_query_gives_other_rows(tmp_path):
    for name, correlation in (("then", 0.1), ("now", 0.9)):
        (folder := tmp_path / name).mkdir()
        with closing(sqlite3.connect(folder / "bank.db")) as database:
            database.executescript(f"""
                create table loans (id, sector, exposure, pd); create table matrix (sector, x, y);
                insert into loans values ('A', 'x', 100, 0.1), ('B', 'y', 70, 0.1);
                insert into matrix values ('x', 1, {correlation}), ('y', {correlation}, 1);""")
        (folder / "p.toml").write_text("""
            book = { database = "sqlite:///bank.db", query = "select * from loans" }
            dependence.sector_correlation = { database = "sqlite:///bank.db", query = "select * from matrix" }
            run = { levels = [0.95], measure = "es" }
            simulation = { scenarios = 20000, threads = 1 }""")
    found = tailcap.compare(tmp_path / "then" / "p.toml", tmp_path / "now" / "p.toml").to_dict()
    assert [each["driver"] for each in found["drivers"] if each["change"] > 1] == ["settings"]


def test_a_stored_project_and_its_result(command):
    folder = Path(__file__).parents[1] / "stored" / "schema-1-icaap" / "reading"
    for result in (command("run", folder / "project.toml", "--json").json, command("report", folder, "--json").json):
        assert result["book"]["expected_loss"] == pytest.approx(0.4 * (1000 * 0.01 + 500 * 0.03))
        assert [note["code"] for note in result["diagnostics"] if note["severity"] == "warning"] == ["unconfirmed"]
        assert result["inputs"][-1] == json.loads((folder / "result.json").read_text("utf-8"))["inputs"][-1]


def test_frames_stand_for_files_and_have_checksums(tmp_path):
    """Also for the deals, which are read with the book's words and lookups."""
    tables = {
        "book": {
            "id": ["A", "B"],
            "rating": ["good", "B"],
            "sector": ["x", "y"],
            "exposure": [100, 50],
            "ccy": ["EUR", "USD"],
        },
        "scale": {"rating": ["A", "B"], "pd": [0.01, 0.04]},
        "rates": {"currency": ["USD"], "rate": [0.5]},
        "lgds": {"sector": ["x", "y"], "lgd": [0.2, 0.6]},
        "matrix": {"sector": ["x", "y"], "x": [1, 0.3], "y": [0.3, 1]},
        "deals": {"id": ["C"], "rating": ["good"], "sector": ["y"], "Exposure (USD)": [80]},
    }
    for name, columns in tables.items():
        pl.DataFrame(columns, strict=False).write_csv(tmp_path / name)

    def run(given):
        book = {"rating_scale": given("scale"), "currency": "EUR", "exchange_rates": given("rates")}
        book |= {
            "lookup": [{"path": given("lgds"), "on": "sector", "take": "lgd"}],
            "values": {"rating": {"good": "A"}},
        }
        settings = {"book": book, "dependence": {"sector_correlation": given("matrix")}}
        settings["simulation"] = {"scenarios": 2000, "threads": 1}
        result = tailcap.run(given("book"), **settings, run={"models": ["pykhtin"]}).to_dict()
        deal = tailcap.what_if(settings | {"book": book | {"path": given("book")}}, add=[given("deals")]).to_dict()
        assert result["book"]["expected_loss"] == pytest.approx(100 * 0.01 * 0.2 + 25 * 0.04 * 0.6)
        assert deal["expected_loss"]["change"] == pytest.approx(40 * 0.01 * 0.6)
        return result["models"]["pykhtin"]["levels"], [each["sha256"] for each in result["inputs"]]

    of_files, of_polars = run(lambda name: tmp_path / name), run(lambda name: pl.read_csv(tmp_path / name))
    assert of_files[0] == of_polars[0]
    assert of_polars == run(lambda name: pd.read_csv(tmp_path / name))
    assert len(set(of_polars[1])) == 5
