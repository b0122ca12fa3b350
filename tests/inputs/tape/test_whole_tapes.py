"""Synthetic files that stand in for real ones, the World Bank's tape, and a stored project."""

import json
from pathlib import Path

import pytest

import tailcap
from tailcap.analysis.inputs import read_inputs
from tailcap.inputs.project import open_project
from tests.shared import shared

CASES = Path(__file__).with_name("cases")
SCALE = {"rating_scale": CASES / "scale.csv"}


@pytest.mark.parametrize(
    ("name", "settings", "figures", "warned"),
    [
        ("01_default_pd_beats_ratings", SCALE | {"defaults": {"pd": 0.05}}, (5, 5100, 33.3), []),
        ("06_term_in_months", {}, (5, 60000, 576), ["implausible-maturity"]),
        ("07_recovery_advised_as_lgd", {}, (5, 5800, 79.3), []),
        ("11_agency_prefix", SCALE, (6, 6400, 4.2435), ["national-rating"]),
        ("19_negative_cash", {"negative": "zero"}, (5, 5000, 38.25), []),
    ],
)
def test_cases(name, settings, figures, warned):
    book = tailcap.read_book(CASES / f"{name}.csv", **settings)
    assert (len(book), book.total_exposure, book.expected_loss) == pytest.approx(figures)
    assert [note.code for note in book.notes if note.severity == "warning"] == warned


def test_irb_capital_with_terms_in_months():
    book = tailcap.read_book(CASES / "06_term_in_months.csv", maturity_unit="months")
    assert tailcap.irb(book).levels[0].capital == pytest.approx(5931.13, abs=0.005)


def test_a_pooled_grade_keeps_the_agency_order():
    inputs = read_inputs(*open_project(CASES / "16.toml", {"book": {"defaults": {"pd": 0.5}}}))
    assert inputs.credit.transitions.grades == ("Baa3", "Ba3", "B1", "Ca-C")
    assert inputs.credit.book.pd.tolist() == pytest.approx([0.002, 0.015, 0.01, 0.015, 0.01])


def test_every_remedy_for_a_negative_amount_works():
    with pytest.raises(tailcap.InputError) as error:
        tailcap.read_book(CASES / "19_negative_cash.csv")
    rules = [remedy.settings["book.negative"] for remedy in error.value.problems[0].remedies]
    totals = [tailcap.read_book(CASES / "19_negative_cash.csv", negative=rule).total_exposure for rule in rules]
    assert totals == [5000, 5000, 4987.5]


def test_the_world_banks_tape():
    project = shared("examples/ibrd_tape.toml")
    analysis = tailcap.run(project, run={"models": ["simulation"]}).to_dict()
    figures = {"positions": 9012, "obligors": 147, "exposure": 279_583_466_510.45, "expected_loss": 9_241_748_882.09}
    assert analysis["book"] == pytest.approx(figures, rel=1e-11)
    assert any("108,565,249.92" in note for note in analysis["notes"])
    assert analysis["models"]["simulation"]["levels"][-1]["es"] == pytest.approx(34.89e9, rel=0.01)  # by convolution
    netted = read_inputs(*open_project(project, {"book": {"negative": "net"}})).credit.book
    assert netted.total_exposure == pytest.approx(279_002_930_847.25, rel=1e-11)


def test_the_tape_of_another_date_runs_with_the_same_project():
    earlier = {"path": shared("data/as_published/IBRD_statement_2020-11-30.csv.gz")}
    analysis = tailcap.run(shared("examples/ibrd_tape.toml"), book=earlier, run={"models": ["irb"]}).to_dict()
    assert 0 < analysis["book"]["expected_loss"] < analysis["models"]["irb"]["levels"][-1]["var"]


def test_a_stored_project_and_the_settings_of_its_result(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "stored" / "schema-1-additions" / "tape")
    stored = json.loads(Path("result.json").read_text("utf-8"))
    by_hand = 0.008 * (0.2 * 900_000 + 0.4 * 1_338_000) + 0.021 * 0.4 * 920_000 + 0.004 * 0.4 * 875_000
    assert tailcap.load(".").to_dict()["book"]["expected_loss"] == pytest.approx(by_hand)
    for source in ("project.toml", stored["settings"]):
        result = tailcap.run(source).to_dict()
        assert result["book"]["expected_loss"] == pytest.approx(by_hand)
        assert result["models"]["irb"]["levels"][-1] == pytest.approx(stored["models"]["irb"]["levels"][-1])
