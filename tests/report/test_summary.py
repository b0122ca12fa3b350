"""The summary says what the result holds, in the terminal, the workbook and the browser alike."""

import re
import subprocess
import textwrap
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import tailcap
from tailcap.report.chapter import Question
from tailcap.report.document import Document
from tailcap.report.page import render_document
from tailcap.report.terminal import show_document
from tests.programs import program

LONG = "Herstellung von Datenverarbeitungsgeräten und Donaudampfschifffahrtselektrizitätenbetrieb"
QUICK = {"run": {"models": ["simulation", "irb"], "group_by": ["region"]}, "simulation": {"scenarios": 4096}}
OVERFLOWING = """() => [...document.querySelectorAll("html, .scroll, figure, .panel, dl div")]
    .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.textContent.slice(0, 80))"""


def book(size, regions):
    generator = np.random.default_rng(0)
    columns = {
        "obligor": [f"{LONG} & Co. {k}" for k in range(size)],
        "region": [f"{LONG} {k % regions}" for k in range(size)],
        "exposure": generator.lognormal(15, 1, size),
        "pd": np.full(size, 0.01),
    }
    return tailcap.read_book(columns, currency="EUR")


@pytest.fixture(scope="module")
def crowded():
    """Long names, 300 groups, more risks and stresses than the page has rows, too little capital, and breaches."""
    return tailcap.run(
        book(400, 300),
        **QUICK,
        capital={"available": 1e8, "tier1": 1e8},
        limits=[{"by": "region", "measure": "exposure", "max_share": 0.01}],
        risks=[{"name": f"{LONG} {k}", "distribution": "normal", "std": 1e6 * (k + 1)} for k in range(6)],
        stress=[{"name": f"{LONG} {k}", "pd_scale": 1.2 + k / 3} for k in range(6)],
    )


@pytest.fixture(scope="module")
def three_loans():
    return tailcap.run(book(3, 3), **QUICK)


def opened(browser, analysis, folder):
    """Without the charts, which take long to draw and have their own test."""
    page, path = browser.new_page(), folder / "report.html"
    without = "<script>const Plotly = { newPlot() {} };</script>\n<script>"
    path.write_text(
        re.sub(r"<script>/\*\*.*?</script>\n<script>", without, render_document(Document.of(analysis)), flags=re.S),
        "utf-8",
    )
    page.goto(path.as_uri())
    return page


def drawn(analysis, question):
    return next(panel for panel in Document.of(analysis).summary.panels if panel.question == question).bars


@pytest.mark.parametrize("case", ["crowded", "three_loans"])
def test_what_capital_is_made_of_adds_up_to_the_answer(case, request):
    analysis = request.getfixturevalue(case)
    *parts, total = drawn(analysis, Question.NEED)[0].table.rows
    assert total[1] == analysis.answer.capital == pytest.approx(sum(row[1] for row in parts))
    assert 2 <= len(parts) <= 7


def test_the_summary_has_the_hardest_stresses_and_the_largest_shares_of_the_total(crowded):
    cover, (bars,) = crowded.sections["adequacy"], drawn(crowded, Question.STRESS)
    assert [row[0] for row in bars.table.rows] == ["Base", *(f"{LONG} {k}" for k in (5, 4, 3, 2, 1))]
    assert bars.table.rows[1][3:] == pytest.approx([(x := cover.stress[f"{LONG} 5"]).scenario_loss, x.capital_after])
    assert bars.mark == 1e8
    assert Document.of(crowded).summary.verdict[0].endswith("too little.")
    for by, bars in zip(("region", "obligor"), drawn(crowded, Question.WHO), strict=True):
        rows = crowded.contributions(by).select(by, "capital")
        name, capital = rows.drop_nulls(by).row(0)
        if by == "region":
            assert bars.table.rows[-1][:2] == ["No region", pytest.approx(rows.filter(rows[by].is_null())[0, 1])]
        first = bars.table.rows[0]
        assert (first[0], first[1], first[-1]) == (
            name,
            pytest.approx(capital),
            pytest.approx(capital / cover.required),
        )


def test_the_summary_never_calls_the_limits_kept_while_a_large_exposure_is_too_large():
    limits = [{"measure": "exposure", "max": 1e12}]
    analysis = tailcap.run(book(3, 3), **QUICK, capital={"tier1": 1e5}, limits=limits)
    panel = next(each for each in Document.of(analysis).summary.panels if each.question == Question.LIMITS)
    assert panel.sentences[-1] == "3 large exposures are above 25% of Tier 1."


def test_a_total_that_left_parts_out_is_not_passed_off_as_the_answer():
    stored = tailcap.load(Path(__file__).parents[1] / "stored/schema-1")
    assert "no one figure for the whole bank" in Document.of(stored).summary.verdict[0]


def test_approximations_alone_are_not_passed_off_as_the_answer(capsys):
    document = Document.of(tailcap.run(book(30, 1), run={"models": ["irb", "asrf"]}))
    assert document.summary.figures is None
    show_document(document)
    out = capsys.readouterr().out
    assert "no economic capital here" in out
    assert re.search(r"^asrf +\d", out, re.MULTILINE)


def test_the_terminal_fits_a_screen_and_verbose_gives_each_note_once(three_loans, crowded, capsys):
    show_document(Document.of(three_loans))
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in capsys.readouterr().out.splitlines()) <= 38
    warnings = [f"Warning: {note}" for note in crowded.notes if note.severity == "warning"]
    for verbose in (False, True):
        show_document(Document.of(crowded), verbose)
        lines = capsys.readouterr().out.splitlines()
        assert lines[: len(warnings)] == warnings
    assert all(sum(line in (f"- {note}", f"Warning: {note}") for line in lines) == 1 for note in crowded.notes)


def test_the_workbook_starts_with_the_summary_in_unrounded_numbers(crowded, tmp_path):
    tailcap.write_report(crowded, tmp_path)
    workbook, summary = openpyxl.load_workbook(tmp_path / "report.xlsx"), Document.of(crowded).summary
    first = {row[0].value: row for row in workbook.worksheets[0].iter_rows()}
    assert {*summary.verdict, *(panel.question for panel in summary.panels)} <= set(first)
    required = first["Required"][1]
    assert required.value == pytest.approx(crowded.answer.capital, rel=1e-14)
    assert required.number_format.endswith(',," m"')
    texts = [row[0] for name in ("Summary", "Notes") for row in workbook[name].values]
    assert all(texts.count(note) == 1 for note in crowded.notes)


@pytest.mark.parametrize("case", ["crowded", "three_loans"])
def test_the_summary_prints_on_one_page_and_nothing_is_cut_off(case, request, browser, tmp_path):
    analysis = request.getfixturevalue(case)
    page = opened(browser, analysis, tmp_path)
    for width in (1280, 1920):
        page.set_viewport_size({"width": width, "height": 1000})
        assert page.evaluate(OVERFLOWING) == []
    text = page.locator("main").inner_text()
    assert all(text.splitlines().count(note) == 1 for note in analysis.notes if note.severity == "warning")
    assert all(note in text for note in analysis.notes)
    page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True, page_ranges="1")
    printed = subprocess.run(
        [program("pdftotext"), tmp_path / "report.pdf", "-"], capture_output=True, text=True, check=True
    ).stdout
    assert " ".join(printed.split()).endswith("are listed at the end.")


def test_a_table_sorts_and_searches_by_keyboard(crowded, browser, tmp_path):
    page = opened(browser, crowded, tmp_path)
    table = page.locator(".table", has=page.get_by_role("heading", name="Capital by region,"))
    names = table.locator("tbody tr:not([hidden]) td:first-child")
    groups = crowded.models["simulation"].groups["region"]
    assert names.all_text_contents() == groups["region"].head(10).to_list()
    for expected in (*groups.sort("exposure")["region"].gather([-1, 0]), groups["region"][0]):
        table.get_by_role("button", name=re.compile("^Exposure")).press("Enter")
        assert names.first.text_content() == expected
    table.get_by_role("button", name="Show all 300").press("Enter")
    assert names.count() == 300
    table.get_by_role("searchbox").fill(f"{LONG[-12:].upper()} 299")
    assert f"{LONG} 299" in names.all_text_contents()
    assert names.count() < 5


def test_tables_give_way_where_the_page_would_grow_too_large(crowded, monkeypatch):
    whole = render_document(Document.of(crowded))
    monkeypatch.setattr("tailcap.report.page._MOST_BYTES", 150_000)
    cut = render_document(Document.of(crowded))
    assert "All of it is in report.xlsx" in cut
    assert cut.count("<tr>") < whole.count("<tr>") / 2
