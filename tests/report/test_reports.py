import errno
import html
import re
import sys
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import tailcap
from tests.report.charts import chart_labels

NAMES = [
    "<script>alert(1)</script>",
    "=1+1",
    "[bold]x[/bold]",
    "<b>'&amp;\"</b>",
    "\x1b[31mred",
    "<r><t>x</t></r>",
    "@SUM(A1)",
]
QUICK = {"run": {"models": ["simulation", "irb"]}, "simulation": {"scenarios": 4096}}


@pytest.fixture
def awkward(command):
    """The terminal output of a run on awkward names, whose files are in `out`."""
    columns = {"id": NAMES, "obligor": NAMES, "sector": NAMES, "exposure": range(100, 800, 100), "pd": 0.01}
    pl.DataFrame(columns).write_csv("book.csv")
    finished = command("run", "book.csv", "--out", "out", "--set", "simulation.scenarios=4096", "--verbose")
    assert finished.status == 0, finished.err
    return finished.out


def without_plotly(page):
    return re.sub(r"<script>/\*\*.*?</script>\n<script>", "<script>", page, flags=re.DOTALL)


def test_names_stay_text(awkward):
    shown = [name.replace("\x1b", "\\x1b") for name in NAMES]
    assert "\x1b" not in awkward
    assert all(name in awkward for name in shown)

    page = without_plotly(Path("out/report.html").read_text("utf-8"))
    assert page.count("<script") == 1
    assert "<b>" not in page
    assert all(name in html.unescape(page) for name in shown)

    cells = [cell for sheet in openpyxl.load_workbook("out/report.xlsx") for row in sheet.iter_rows() for cell in row]
    assert not any(cell.data_type == "f" for cell in cells)
    assert set(shown) <= {cell.value for cell in cells}

    written = pl.read_csv("out/contributions-simulation.csv")["id"].to_list()
    assert written == ["'" * (name[0] in "=@") + name for name in NAMES]


def test_a_browser_draws_the_names_as_text(awkward, browser):
    assert set(NAMES[:4]) <= chart_labels(browser, Path("out/report.html"))


def run(size):
    generator = np.random.default_rng(0)
    columns = {"exposure": generator.lognormal(size=size), "pd": np.full(size, 0.01), "sector": np.arange(size) % 3}
    return tailcap.run(tailcap.read_book(columns), **QUICK)


def test_the_page_has_only_what_was_run_and_does_not_grow_with_the_book(tmp_path):
    pages = []
    for size in (100, 5000):
        tailcap.write_report(run(size), tmp_path)
        pages.append(without_plotly((tmp_path / "report.html").read_text("utf-8")))
    assert len(pages[1]) < 1.1 * len(pages[0])
    sections = re.findall(r'<section id="([\w-]+)"', pages[0])
    assert [name for name in sections if name in ("summary", "enough", "need", "stress", "who", "limits", "trust")] == [
        "summary",
        "need",
        "stress",
        "who",
        "trust",
    ]
    assert sections[-2:] == ["concentration-validation", "assumptions"]
    assert not re.search(r'(src|href)="(?!#)', pages[0])


def test_the_workbook_holds_numbers_and_points_to_the_csv_for_a_large_book(tmp_path, monkeypatch):
    analysis = run(100)
    tailcap.write_report(analysis, tmp_path)
    workbook = openpyxl.load_workbook(tmp_path / "report.xlsx")
    capital = next(row for row in workbook["Credit capital"].iter_rows() if row[0].value == "simulation")[5]
    assert capital.value == pytest.approx(analysis.models["simulation"].at(0.999).capital, rel=1e-14)
    assert capital.number_format.startswith("#,##0")
    header, *rows = workbook["Contributions"].values
    assert sum(row[header.index("capital")] for row in rows) == pytest.approx(capital.value)

    monkeypatch.setattr("tailcap.report.workbook._MOST_POSITIONS", 50)
    tailcap.write_report(analysis, tmp_path)
    assert (
        "contributions-simulation.csv" in openpyxl.load_workbook(tmp_path / "report.xlsx")["Contributions"]["A1"].value
    )


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), tailcap.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_earlier_results_whole(tmp_path, monkeypatch, fault, raised):
    tailcap.write_report(run(20), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(analysis, document, file):
        file.write(b"half")
        raise fault

    monkeypatch.setattr("tailcap.report.folder.write_workbook", fail)
    with pytest.raises(raised):
        tailcap.write_report(run(30), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_results_show_as_tables_in_a_notebook():
    analysis = run(20)
    for shown in (analysis, analysis.book, analysis.models["simulation"]):
        assert "<table" in shown._repr_html_()
    assert analysis.to_frame()["model"].to_list() == ["simulation", "simulation", "irb"]


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")
def test_replaced_files_keep_their_permissions_and_links(tmp_path):
    (tmp_path / "kept.json").touch(0o600)
    (tmp_path / "result.json").symlink_to("kept.json")
    tailcap.write_report(run(20), tmp_path)
    assert (tmp_path / "result.json").is_symlink()
    assert (tmp_path / "kept.json").stat().st_mode & 0o777 == 0o600
    assert '"schema"' in (tmp_path / "kept.json").read_text()
