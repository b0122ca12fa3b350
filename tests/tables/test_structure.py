"""A table is found by its structure: it is read right, or stopped with the rows named, and never silently wrong."""

import random
from pathlib import Path

import pytest
import xlsxwriter

import tailcap
from tailcap.core.doubts import doubts_in
from tailcap.inputs.book_columns import EXPOSURE, ID, OBLIGOR
from tailcap.inputs.ratings import PD, RATING
from tailcap.tables.layout import Reconciliation
from tailcap.tables.options import TableSettings
from tailcap.tables.survey import survey
from tailcap.tables.table import read_table
from tests.shared import shared
from tests.tables.layouts import report

FILES = Path(__file__).parent / "files"
COLUMNS = (OBLIGOR, ID, EXPOSURE, PD, RATING)
SCALE, DEFAULT = {"rating_scale": FILES / "scale.csv"}, {"defaults": {"pd": 0.05}}
LOANS = "Name,Exposure,PD\nAlder Mills,1010.5,0.01\nBirch Freight,2020,0.02\nCedar Foods,1515,0.01\n"
HARD_SEEDS = (799, 810, 2465, 2468, 3098, 3400, 3586, 4493, 4915)
"""Reports in round hundreds, where few sums tell little and many arise by chance."""


def case(number):
    return next(FILES.glob(f"{number}_*"))


def read(tmp_path, text, **settings):
    (tmp_path / "book.csv").write_text(text, "utf-8")
    return tailcap.read_book(tmp_path / "book.csv", **settings)


def refusal(reading):
    with pytest.raises(tailcap.InputError) as caught:
        reading()
    return caught.value


def settings_of(remedy):
    return {key.removeprefix("book."): value for key, value in remedy.settings.items()}


def warnings(book):
    return [note.code for note in book.notes if note.severity == "warning"]


@pytest.mark.parametrize(
    ("number", "settings", "figures"),
    [
        ("02", DEFAULT, (8, 5480, 123.3)),
        ("03", DEFAULT, (7, 5795, 130.3875)),
        ("04", DEFAULT, (3, 4500, 101.25)),
        ("05", SCALE | {"columns": {"exposure": "Year 2025", "obligor": "Borrower"}}, (5, 4770, 74.394)),
        ("05", SCALE | {"columns": {"exposure": "Outstanding Year 2025"}}, (5, 4770, 74.394)),
        ("07", {}, (5, 5800, 79.3)),
        ("08", {"skip_rows": 11}, (9, 9900, 149)),
        ("09", SCALE, (5, 5800, 26.01)),
        ("09", {"rating_scale": {"path": str(case("09"))}}, (5, 5800, 26.01)),
        ("09", {"range": "A1:C6", "rating_scale": {"path": str(case("09")), "range": "f:g"}}, (5, 5800, 26.01)),
        ("10", {}, (5, 5800, 45.45)),
        ("12", {}, (4, 5000, 38.25)),
        ("13", DEFAULT, (8, 4870, 109.575)),
        ("13", DEFAULT | {"skip_rows": 7}, (8, 4870, 109.575)),
        ("17", {"columns": {"obligor": "Müşteri", "exposure": "Bakiye Tutarı", "pd": "Olasılık"}}, (5, 5800, 45.45)),
        (
            "18",
            SCALE | {"sheet": "Holdings", "columns": {"exposure": "Market/Fair Value", "rating": "Industry / Rating"}},
            (5, 5800, 35.01),
        ),
        ("20", {}, (3, 600, 6.3)),
    ],
)
def test_stand_ins_for_real_files(number, settings, figures):
    book = tailcap.read_book(case(number), **settings)
    assert (len(book), book.total_exposure, book.expected_loss) == pytest.approx(figures)
    assert number != "05" or book.obligors == 3


def test_random_reports(tmp_path):
    """Only sums that nothing but round amounts give away may count, and then with a warning that names them."""
    path, right = tmp_path / "report.csv", 0
    for seed in (*range(160), *HARD_SEEDS):
        made = report(seed)
        path.write_text(made.text)
        table = read_table(path, COLUMNS)
        found = dict(zip(table.rows.tolist(), table.numbers("exposure").tolist(), strict=True))
        if table.problems:
            assert all(problem.rows for problem in table.problems), seed
            named = {row for problem in table.problems for row in problem.rows}
            assert made.loans.keys() <= found.keys() | named, seed
        elif found == made.loans:
            right += 1
        else:
            assert all(amount % 100 == 0 for amount in made.loans.values()), seed
            assert found.keys() ^ made.loans.keys() <= {
                row for doubt in doubts_in(table.notes) for row in doubt.rows
            }, seed
    assert right > 110  # a sixth of them have a second table with amounts, at which reading must stop


def test_ordinary_books_lose_no_row():
    draw = random.Random(0)
    for _ in range(80):
        size, grain = draw.choice((3, 8, 40, 300)), draw.choice((0.01, 1, 100, 500))
        columns = {
            "obligor": [f"Firm {i}" for i in range(size)],
            "exposure": [max(round(draw.lognormvariate(7, 1) / grain), 1) * grain for _ in range(size)],
            "pd": [0.01] * size,
            "remark": [draw.choice(("secured", None)) for _ in range(size)],
        }
        table = read_table(TableSettings(), COLUMNS, frame=columns)
        assert (len(table), table.problems) == (size, [])


@pytest.mark.parametrize("date", ["2020-11-30", "2023-05-31"])
@pytest.mark.parametrize("header", ["Disbursed Amount", "Original Principal Amount", "Cancelled Amount"])
def test_real_loans_that_add_up_by_chance_stay_loans(date, header):
    """Thousands of these lack a cell, a third are round millions, and some have the amount of their neighbours."""
    table = read_table(
        TableSettings(
            path=str(shared(f"data/as_published/IBRD_statement_{date}.csv.gz")), columns={"exposure": header}
        ),
        COLUMNS,
    )
    assert (table.problems, doubts_in(table.notes)) == ([], [])


def test_the_layout_is_plain_data():
    found = survey(case("13"), COLUMNS, key="book")
    assert (found.grid[3], found.understood["id"]) == (["", "Total", "3100"], "ISIN")
    assert (str(found.layout.region), found.layout.header_rows) == ("A1:C15", (1,))
    assert found.layout.roles_of(1, 4) == ["header", "record", "record", "total"]
    assert found.layout.reconciliation == Reconciliation(15, 4870, 4870, True)
    assert survey(case("10"), COLUMNS).layout.region.right == 3
    stopped = survey(case("05"), COLUMNS, key="book")
    assert stopped.layout.header_rows == (1, 2)
    assert stopped.problems[0].remedies[1].settings == {"book.columns.exposure": "Year 2025"}


def test_a_stated_total_is_reconciled(tmp_path):
    assert "the rows add up to 4,545.50, as the total in row 5 says." in "".join(
        read(tmp_path, LOANS + "Total,4545.5,\n").notes
    )
    book = read(tmp_path, LOANS + "Total,5000,\n")
    assert (len(book), warnings(book)) == (3, ["total-differs"])
    assert "454.50 less" in "".join(book.notes)


def test_all_doubtful_rows_come_at_once_with_the_other_problems(tmp_path):
    rows = [f"L{i},Firm {i},{100 + 7 * i},0.01" for i in range(9)]
    rows[2], rows[6], rows[8] = ",Total visible,77,0.01", ",Median,88,0.01", "L8,Firm 8,5,x"
    text = "\n".join(["id,obligor,exposure,pd", *rows, "Total,,5,0.01,too long"])
    long, first, second, cell = refusal(lambda: read(tmp_path, text)).problems
    assert (long.rows, first.rows, second.rows, cell.rows) == ([11], [4], [8], [10])
    mended = text.replace(",x", ",0.01").rpartition("\n")[0]
    assert len(read(tmp_path, mended, **settings_of(first.remedies[0]), **settings_of(second.remedies[1]))) == 8


def test_keeping_a_row_leaves_the_true_totals_out(tmp_path):
    text = LOANS + "Subtotal,4545.5,\nTotal Petroleum,77,\nElm Power,800,0.02\n"
    (problem,) = refusal(lambda: read(tmp_path, text, **DEFAULT)).problems
    assert read(tmp_path, text, **DEFAULT, **settings_of(problem.remedies[1])).total_exposure == 5422.5


@pytest.mark.parametrize(
    "below",
    [
        "\nRegion,Amount\nNorth,1010.5\nSouth,3535\n",
        "\nExposure,Name,PD\n700,Elm Power,0.01\n",
        "Grand total,4545.5,\nInterest rate swap,9000,0.01\n",
    ],
)
def test_what_follows_the_table_is_never_added_unasked(tmp_path, below):
    problem = refusal(lambda: read(tmp_path, LOANS + below, **DEFAULT)).problems[0]
    assert read(tmp_path, LOANS + below, **settings_of(problem.remedies[0])).total_exposure == 4545.5


def test_further_tables_under_the_same_header(tmp_path):
    more = read(tmp_path, LOANS + "\nNAME,exposure,pd\nElm Power,800,0.02\nFir Bank,9,0.01\n")
    assert (len(more), warnings(more)) == (5, [])
    copy = read(tmp_path, LOANS + "\n" + LOANS)
    assert (len(copy), warnings(copy)) == (3, ["table-repeated"])
    assert len(read(tmp_path, LOANS + "\n" + LOANS, range="A1:C9")) == 6
    assert warnings(read(tmp_path, LOANS + "\n" + LOANS.replace("0,", "7,").replace("5,", "6,"))) == ["table-alike"]


def test_a_table_above(tmp_path):
    assert len(read(tmp_path, "Rating,PD,Name\nA,0.001,Good\n\n" + LOANS)) == 3
    book = read(tmp_path, "Sector,Exposure\nFood,1515\nOther,3030.5\n\n" + LOANS)
    assert (len(book), warnings(book)) == (3, ["table-above"])


def test_a_small_table_with_known_headers_does_not_beat_the_book(tmp_path):
    book, swaps = LOANS.replace("Exposure", "Fair value in lakhs"), "Name,Notional\nSwap,9000\n"
    beside = "\n".join(map(",,".join, zip(book.splitlines(), [*swaps.splitlines(), ",", ","], strict=True)))
    for text, message in ((f"{book}\n{swaps}", "has no exposure column"), (beside, "side by side")):
        with pytest.raises(tailcap.InputError, match=message):
            read(tmp_path, text, **DEFAULT)
        assert len(read(tmp_path, text, columns={"exposure": "Fair value in lakhs"})) == 3
    assert "table-above" in warnings(read(tmp_path, "Titel,Kurswert\n" + "a,5\n" * 9 + f"\n{swaps}", **DEFAULT))


def test_an_empty_column_inside_a_table_parts_nothing(tmp_path):
    text = "id,obligor,,exposure,,pd,lgd\n1,a,,5.5,,0.01,0.2\n2,a,,6,,0.02,0.3\n,,,11.5,,,\n"
    book = read(tmp_path, text)
    assert (book.obligors, book.lgd.tolist()) == (1, [0.2, 0.3])


def test_two_books_side_by_side(tmp_path):
    text = "Name,Exposure,PD,,Name,Exposure,PD\na,5,0.1,,c,70,0.1\nb,6,0.1,,,,\n"
    (problem,) = refusal(lambda: read(tmp_path, text)).problems
    assert [read(tmp_path, text, **settings_of(remedy)).total_exposure for remedy in problem.remedies] == [11, 70]


@pytest.mark.parametrize(
    "header",
    [
        "Borrower,Market,Probability\n,value,of default (%)\n",
        "Borrower,Exposure,PD (%)\n,2025,2025\n",
        "Borrower,,Risk\n,Exposure,PD (%)\n",
        "Loans at year end,,\nBorrower,Exposure,PD\n,EUR,%\n",
    ],
)
def test_headers_of_two_rows(tmp_path, header):
    book = read(tmp_path, header + "Alder,100,0.5\nAlder,250,0.5\n")
    assert (book.total_exposure, book.obligors, book.pd.tolist()) == (350, 1, [0.005, 0.005])


def test_merged_cells(tmp_path):
    """A merged name or PD holds for each row. A merged amount would count twice."""
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for cells, value in (("B3:B4", "Borrower"), ("C3:D3", "Balance"), ("E3:E4", "PD"), ("B5:B6", "Alder")):
            sheet.merge_range(cells, value)
        for cells, value in (("E5:E6", 0.02), ("C5:C6", 90)):
            sheet.merge_range(cells, value)
        sheet.write_row("C4", ["2024", "2025"])
        sheet.write_column("D5", [100, 250])
        sheet.write_row("B7", ["Birch", 10, 40, 0.01])
    book = tailcap.read_book(tmp_path / "book.xlsx", columns={"exposure": "2025"})
    assert (book.total_exposure, book.obligors, book.pd.tolist()) == (390, 2, [0.02, 0.02, 0.01])
    assert len(tailcap.read_book(tmp_path / "book.xlsx", columns={"exposure": "2025"}, range="B3:E6")) == 2
    with pytest.raises(tailcap.InputError, match=r"has no value.*\n  row 6"):
        tailcap.read_book(tmp_path / "book.xlsx", columns={"exposure": "Balance 2024"})


def test_a_range_far_down(tmp_path):
    assert len(read(tmp_path, "x,1\n" * 150 + LOANS + "x,1\n", range="$A$151:$C$154")) == 3


@pytest.mark.parametrize(
    ("cells", "message"), [("B4", "should be a range"), ("C4:A9", "upper left"), ("F:G", "is empty")]
)
def test_a_faulty_range(tmp_path, cells, message):
    with pytest.raises(tailcap.InputError, match=message):
        read(tmp_path, LOANS, range=cells)


def test_a_loan_that_has_lost_its_figures_is_no_heading(tmp_path):
    with pytest.raises(tailcap.InputError, match="row 3: Dogwood Glass"):
        read(tmp_path, LOANS.replace("Birch", "Dogwood Glass,,\nBirch"))


def test_transition_matrices(command):
    assert command("check", FILES / "15.toml", "--json").json["book"]["expected_loss"] == pytest.approx(24.9)
    assert "not-rated column may be missing" in command("check", FILES / "14.toml").err
    book = command("check", FILES / "14.toml", "--set", "migration.pro_rata=true", "--json").json["book"]
    assert book["expected_loss"] == pytest.approx(
        0.5 * (1800 * 0.001 / 0.96 + 2000 * 0.004 / 0.94 + 2000 * 0.02 / 0.91)
    )


def test_a_stored_project(command):
    project = Path(__file__).parents[1] / "stored" / "schema-1-additions" / "tables" / "project.toml"
    book = command("check", project, "--json").json["book"]
    assert book["expected_loss"] == pytest.approx(0.45 * (1100 * 0.001 / 0.96 + 2000 * 0.02 / 0.91))


def test_headings_in_an_export_that_dates_every_row(tmp_path):
    text = "As of,id,exposure,pd\n2026-12-31,Listed bonds,,\n2026-12-31,L1,5,0.1\n2026-12-31,L2,7,0.1\n"
    assert len(read(tmp_path, text)) == 2
