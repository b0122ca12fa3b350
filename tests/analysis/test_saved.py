"""A saved result opens without its inputs, and gives the report that the run gave."""

import json
import shutil
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tailcap
from tailcap.report.document import Document
from tailcap.report.page import render_document

ADDED = Path(__file__).parents[1] / "stored" / "schema-1-additions" / "saved-results"
RELEASED = Path(__file__).parents[1] / "stored" / "schema-1"
BOOK = {"id": ["=a", "007", "c", "d"], "obligor": ["x", "x", "y", "z"], "exposure": [5, 3, 9, 4], "pd": 0.02}
QUICK = {"simulation": {"scenarios": 4096}}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A run of a project with every table, and its folder."""
    folder = tmp_path_factory.mktemp("whole")
    analysis = tailcap.run(RELEASED / "project.toml", **QUICK)
    tailcap.write_report(analysis, folder)
    return analysis, folder


def small(folder, **settings):
    book = tailcap.read_book(pl.DataFrame(BOOK).with_columns(region=pl.Series(["n", "s", "n", "s"])))
    analysis = tailcap.run(book, **{"run": {"models": ["simulation"], "group_by": ["region"]}} | QUICK | settings)
    tailcap.write_report(analysis, folder)
    return analysis


def cells(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def test_the_report_of_a_saved_result_is_that_of_the_run(whole, command):
    analysis, folder = whole
    assert command("report", folder, "--out", "again").status == 0
    assert {path.name for path in Path("again").iterdir()} == {path.name for path in folder.iterdir()}
    for path in folder.iterdir():
        read = cells if path.suffix == ".xlsx" else Path.read_bytes
        assert read(Path("again", path.name)) == read(path), path.name
    assert tailcap.load(folder).to_dict() == analysis.to_dict()


def test_the_json_alone_gives_the_same_page(whole, tmp_path):
    analysis, folder = whole
    loaded = tailcap.load(shutil.copy(folder / "result.json", tmp_path / "march.json"))
    assert render_document(Document.of(loaded)) == render_document(Document.of(analysis))
    assert [(note.code, note.severity) for note in loaded.notes] == [(x.code, x.severity) for x in analysis.notes]
    assert loaded.models["irb"].details["rwa"] == analysis.models["irb"].details["rwa"]
    with pytest.raises(tailcap.InputError, match='by "sector" only'):
        loaded.models["irb"].contributions()


def test_loaded_contributions(tmp_path):
    run, loaded = small(tmp_path).models["simulation"], tailcap.load(tmp_path).models["simulation"]
    for by in (None, "Region"):
        assert_frame_equal(loaded.contributions(by), run.contributions(by))
    assert_frame_equal(*(result.contributions("obligor").drop("^.*_se$") for result in (loaded, run)))
    assert loaded.contributions("obligor")["capital_se"].is_null().all()


def test_contributions_of_another_run_are_not_taken(tmp_path):
    small(tmp_path)
    small(tmp_path, simulation={"scenarios": 4096, "contributions": False}, run={"levels": [0.9]})
    assert (tmp_path / "contributions-simulation.csv").exists()
    assert not tailcap.load(tmp_path).models["simulation"].allocated


def test_a_result_of_the_release_opens_and_stays_as_it_is(command):
    stored = json.loads((RELEASED / "result.json").read_text("utf-8"))
    loaded = tailcap.load(RELEASED)
    assert list(loaded.notes) == stored["notes"]
    assert loaded.sections["bonds"].at(0.99).index == stored["bonds"]["interaction"][0]["index"]
    assert loaded.answer is None  # its total lacks the bonds and the currency loans
    finished = command("report", RELEASED, "--out", "out", "--verbose")
    assert "Capital by sector" in finished.out
    assert json.loads(Path("out/result.json").read_text("utf-8")) == stored


@pytest.mark.parametrize("folder", sorted(ADDED.iterdir()), ids=lambda folder: folder.name)
def test_a_stored_folder_opens_with_its_contributions(folder, command):
    stored, loaded = json.loads((folder / "result.json").read_text("utf-8")), tailcap.load(folder)
    total = stored["aggregation"]["methods"]["simulation"]["levels"][0]
    assert loaded.answer[:] == ("aggregation-simulation", 0.99, "var", total["capital"], total["capital_se"])
    credit = loaded.models["simulation"]
    assert credit.contributions("obligor")["capital"].sum() == pytest.approx(credit.at(0.99).capital)
    shown = command("report", folder, "--verbose").out
    assert {"Largest contributors", "Stress scenarios at 99%"} <= set(shown.splitlines())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:100], "is not JSON"),
        (lambda text: "[]", "is not the result of tailcap run"),
        (lambda text: text.replace('"schema": 1', '"schema": 2'), "Upgrade"),
        (lambda text: text.replace('"rwa":', '"rw":'), "models.irb.details.rwa is missing"),
    ],
)
def test_a_damaged_result_is_an_error_that_names_the_cause(whole, command, change, message):
    Path("result.json").write_text(change((whole[1] / "result.json").read_text("utf-8")), "utf-8")
    finished = command("report", ".")
    assert finished.status == 2
    assert message in finished.err


def test_the_headline_is_the_one_part_and_never_an_approximation(tmp_path):
    analysis = small(tmp_path)
    row = analysis.models["simulation"].at(0.999)
    figures = {"level": 0.999, "measure": "var", "capital": row.capital, "capital_se": row.capital_se}
    assert analysis.to_dict()["headline"] == {"source": "simulation"} | figures
    assert analysis.headline == "simulation"
    assert small(tmp_path, run={"models": ["asrf"]}).to_dict()["headline"] is None


def test_the_settings_of_a_result_repeat_it_with_an_edited_calibration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = 'name = "B"\npd = 0.02\ndefault_correlation = 0.02\ncoupon = 0.05\nfrequency = 2'
    Path("fit.toml").write_text(f"[bonds]\nrate = 0.02\nhorizon = 2\n[[bonds.cohorts]]\n{cohort}\n")
    bonds = {"calibration": "fit.toml", "cohorts": [{"name": "B", "notional": 100, "maturity": 5}]}
    first = tailcap.run({"bonds": bonds}).to_dict()
    again = tailcap.run(first["settings"]).to_dict()
    assert (first["bonds"]["horizon"], first["settings"]["bonds"]["cohorts"][0]["coupon"]) == (2, 0.05)
    assert again["bonds"]["interaction"] == first["bonds"]["interaction"]
    assert again["settings"] == first["settings"]


def test_the_settings_of_a_result_hold_the_day_from_which_maturities_counted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bonds.csv").write_text("rating,notional,coupon,maturity\nB,100,0.03,2090-06-30\n")
    cohorts = [{"name": "B", "pd": 0.02, "default_correlation": 0.02}]
    analysis = tailcap.run({"bonds": {"path": "bonds.csv", "rate": 0.02, "method": "asymptotic", "cohorts": cohorts}})
    (note,) = (note for note in analysis.notes if note.code == "as-of-today")
    assert analysis.settings["bonds"]["as_of"] in note
