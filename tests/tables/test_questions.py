"""The reader decides only what a file proves, and asks the rest. No answer that it offers misleads."""

import gzip
import random
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.core.doubts import Doubt, doubts_in
from tailcap.inputs.project import merged
from tests.tables.layouts import TRADES, TRAPS, TREES, report

CASES = Path(__file__).parent / "cases"
PD, AS_OF, EUR = {"defaults": {"pd": 0.01}}, {"as_of": "2025-12-31"}, {"currency": "EUR"}
RATES = EUR | {"exchange_rates": {"JPY": 0.006, "USD": 0.9}}
UNDRAWN = {"defaults": {"ccf": 1}}

BOOKS = {  # the settings, the positions and their exposure, and whether the file leaves that open
    "01": ({}, 12, 15_252.30, False),
    "02": ({}, 60, 72_350, False),
    "03": ({}, 6, 39_372, True),
    "04": ({}, 40, 5_420_901.37, False),
    "05a": (AS_OF, 3, 661, False),
    "05b": (AS_OF, 3, 661, False),
    "06": ({}, 12, 96_800, True),
    "07": (PD, 4, 162_700, True),
    "08": (PD, 5, 1_358_400, True),
    "09": (PD | {"negative": "zero"}, 4, 10_000.50, True),
    "10": ({}, 5, 8100, False),
    "11": ({}, 80, 39_488, True),
    "14": ({}, 5, 1540, True),
    "16": (PD | {"rating_scale": "agency"}, 10, 11_505.60, True),
    "17": ({}, 4, 1110, False),
    "18": (AS_OF, 3, 661, False),
    "20": ({}, 4, 690, False),
    "21": (UNDRAWN, 2, 43e6, False),
    "22": (RATES, 3, 1e6 + 150e6 * 0.006 + 1.7e6 * 0.9, False),
    "23": (UNDRAWN, 3, 5200 + 5010, False),
    "24a": (RATES, 2, 151e6 * 0.006, False),
    "24b": (RATES, 2, 151e6 * 0.9, False),
    "25": ({"currency": "GBP"}, 2, 1_010_000, False),
    "26": ({}, 2, 100e6, True),
    "27": ({"columns": {"undrawn": ""}}, 2, 2600, False),
    "29": (PD, 3, 4600, True),
}


def case(number):
    return next(CASES.glob(f"{number}-*"))


def attempt(source, settings):
    """The book, or None, and what is asked about it."""
    try:
        book = tailcap.read_book(source, **settings)
    except tailcap.InputError as error:
        return None, [each for each in error.problems if isinstance(each, Doubt)]
    return book, doubts_in(book.notes)


def answered(settings, choice):
    for key, value in choice.settings.items():
        for part in reversed(key.split(".")[1:]):
            value = {part: value}
        settings = merged(settings, value)
    return settings


def warnings(book):
    return {note.code for note in book.notes if note.severity == "warning"}


def read(tmp_path, text, **settings):
    (tmp_path / "book.csv").write_text(text, "utf-8")
    return attempt(tmp_path / "book.csv", settings)


@pytest.mark.parametrize("number", BOOKS)
def test_each_hint_gives_the_right_figure_or_has_said_what_it_gives(number):
    settings, *right, is_open = BOOKS[number]
    book, doubts = attempt(case(number), settings)
    assert bool(doubts) == is_open
    if not is_open:
        assert ([len(book), book.total_exposure], warnings(book)) == (pytest.approx(right), set())
    found = []
    for choice in (choice for doubt in doubts for choice in doubt.remedies):
        book, again = attempt(case(number), answered(settings, choice))
        found.append(book is not None and [len(book), book.total_exposure] == pytest.approx(right) and not again)
        if not found[-1] and not choice.taken:  # which the user was told
            assert again or "but then" in choice.consequence or f"{len(book)} positions" in choice.consequence
    assert any(found) == is_open


@pytest.mark.parametrize("number", ["01", "02", "04", "06", "07", "08"])
def test_init_finds_the_exposure(command, number):
    assert command("init", case(number), "--out", "p.toml").status == 0
    book = command("check", "p.toml", "--json").json["book"]
    assert (book["obligors"], book["exposure"]) == pytest.approx(BOOKS[number][1:3])


def test_a_guess_warns_until_it_is_confirmed(command):
    command("init", case("06"), "--out", "p.toml")
    assert tomllib.loads(Path("p.toml").read_text("utf-8"))["book"]["unconfirmed"] == ["exposure"]
    guess = 'Nobody has confirmed the guess book.columns.exposure = "LoanOriginalAmount"'
    for arguments in (("run", "p.toml", "--model", "irb", "--out", "out"), ("report", "out")):
        assert guess in " ".join(command(*arguments).out.split())
    assert "Nobody has confirmed the guess" in Path("out/report.html").read_text("utf-8")
    cells = pytest.importorskip("openpyxl").load_workbook(next(Path("out").glob("*.xlsx")))
    assert any(guess in str(cell) for sheet in cells for row in sheet.values for cell in row)
    assert command("check", "p.toml", "--strict", "--set", "book.unconfirmed=[]").status == 0


@pytest.mark.parametrize(
    ("number", "settings", "years"),
    [
        ("05a", {}, [1, 1.5, 1.25]),
        ("05a", {"date_format": "%m%Y"}, [1, 1.5, 1.25]),
        ("05b", {}, [1, 1.5, 1.25]),
        ("05b", {"date_format": "excel"}, [1, 1.5, 1.25]),
        ("18", {}, [1, 30, 50]),
    ],
)
def test_maturities(number, settings, years):
    assert tailcap.read_book(case(number), **AS_OF, **settings).maturity == pytest.approx(years, abs=0.01)


@pytest.mark.parametrize("layout", ["excel", "%m%Y"])
@pytest.mark.parametrize("maturities", [["2.5", "0.5"], ["2028-07-01", "2026-07-02"]])
def test_a_date_format_leaves_other_maturities_alone(layout, maturities):
    loans = {"exposure": [1, 2], "pd": [0.01] * 2, "maturity": maturities}
    assert tailcap.read_book(loans, **AS_OF, date_format=layout).maturity == pytest.approx([2.5, 0.5], abs=0.003)


def test_memo_rows_in_a_frame():
    rows = {"name": ["Mill", "Yard", "Total", "Swap"], "exposure": [5, 7, 12, 90], "pd": [0.01, 0.01, None, 0.01]}
    choices = attempt(rows, {})[1][0].remedies
    assert [attempt(rows, answered({}, choice))[0].total_exposure for choice in choices] == [12, 102]


def test_what_is_implausible_warns_though_a_setting_asked_for_it():
    assert warnings(tailcap.read_book(case("02"), columns={"obligor": "NewCustomer"})) == {"few-obligors"}
    loans = {"exposure": [1, 2], "pd": [0.01] * 2, "term": [123_456, 234_567]}
    assert warnings(tailcap.read_book(loans, maturity_unit="days")) == {"maturity-centuries"}
    assert [choice for doubt in attempt(loans, {})[1] for choice in doubt.remedies] == []  # no unit makes sense of it


def test_a_pools_number_is_not_advised_as_the_obligor():
    loans = {"cusip": ["999XYZ111"] * 30, "exposure": range(101, 131), "pd": [0.01] * 30}
    assert [choice.settings for choice in attempt(loans, {})[1][0].remedies] == [{"book.columns.id": ""}]


def test_classes_and_the_files_own_words():
    assert tailcap.irb(tailcap.read_book(case("10"))).levels[0].capital == pytest.approx(356.0, abs=0.05)
    for word, index in (("corporate", 0), ("revolving", 6)):
        assert tailcap.read_book(case("26"), values={"asset_class": {"REVOLVER": word}}).asset_class[1] == index
    cards = {"exposure": [5, 7], "pd": [0.01] * 2, "asset_class": ["Revolver", "Transactor"]}
    assert tailcap.read_book(cards).asset_class.tolist() == [6, 7]


def test_values_and_missing_codes(tmp_path):
    text = "id,exposure,pd,lgd\nA,10,low,-99.99\nB,20,0.02,0.3\nC,30,0.03,n.v.\n"
    settings = {"values": {"pd": {"low": "0.001"}}, "missing": [-99.99, "N.V."], "defaults": {"lgd": 0.5}}
    book, _ = read(tmp_path, text, **settings)
    assert (book.pd.tolist(), book.lgd.tolist()) == ([0.001, 0.02, 0.03], [0.5, 0.3, 0.5])


def test_a_standard_deviation_beside_the_pd():
    choice = attempt(case("11"), {})[1][0].remedies[0]
    book = tailcap.read_book(case("11"), **answered({}, choice))
    assert tailcap.creditrisk_plus(book).levels[-1].var == 7096


def test_near_matches_of_names():
    same, different = attempt(case("14"), {})[1][0].remedies
    assert [tailcap.read_book(case("14"), **answered({}, choice)).obligors for choice in (same, different)] == [3, 5]
    spellings = {"obligor": ["Müller GmbH", "MULLER G.m.b.H.", "Elm"], "exposure": [1, 2, 4], "pd": [0.01] * 3}
    assert tailcap.read_book(spellings).obligor.tolist() == [0, 0, 1]


def test_an_intensity_is_not_left_out_unsaid(tmp_path):
    assert "expected loss of 3,050, or 92%" in attempt(case("15"), {})[1][0].message
    pool = case("15").read_text().replace(",Default", ",count").replace("Bernoulli", "1")
    book, _ = read(tmp_path, pool.replace("400,0.25,30.5,Poisson", "400000,0.25,0.0305,1000"), defaults={"count": 1})
    assert book.expected_loss == pytest.approx(3320.3)


def test_what_a_workbooks_formats_say():
    assert tailcap.read_book(case("20")).pd.tolist() == [0.0005, 0.001, 0.0015, 0.006]
    assert tailcap.read_book(case("21")).turnover.tolist() == [20, 10]


@pytest.mark.parametrize(
    ("number", "settings", "message"),
    [
        ("22", {}, "several currencies"),
        ("22", EUR, 'Give "JPY", "USD" a rate'),
        ("24a", EUR, 'Give "JPY" a rate'),
        ("24b", EUR, 'Give "USD" a rate'),
        ("27", UNDRAWN, r'(?s)"undrawn".*row 3: #SPILL!'),
        ("28", {}, "column GH and row 1,048,576"),
        ("03", {"snapshot": "2025-06-30"}, r"(?s)no rows of 2025-06-30.*Take 2025-04-30 \(6 positions"),
    ],
)
def test_refusals(number, settings, message):
    with pytest.raises(tailcap.InputError, match=message):
        tailcap.read_book(case(number), **settings)


def test_each_column_of_amounts_has_its_own_currency(tmp_path):
    book, _ = read(tmp_path, "id,Exposure ($),Undrawn (EUR),pd\nA,100,10,0.01\n", **RATES, **UNDRAWN)
    assert book.total_exposure == 100
    assert read(tmp_path, "id,Exposure ($),pd\nA,100,0.01\n", currency="CAD")[0].total_exposure == 100
    assert warnings(tailcap.read_book(case("25"))) == {"mixed-currencies"}


def test_a_first_loan_without_its_amount_is_no_row_of_units(tmp_path):
    (doubt,) = read(tmp_path, "id,name,exposure,currency\nL1,Mill,,EUR\nL2,Yard,5,EUR\nL3,Dock,7,EUR\n", **PD)[1]
    assert (doubt.rows, doubt.message) == ([2], "has no value. Fill it in.")


def test_snapshots():
    assert tailcap.read_book(case("03"), snapshot="2025-01-31").total_exposure == 40_092
    assert tailcap.read_book(case("03"), where={"Reporting date": "2025-01-31"}).total_exposure == 40_092


@pytest.mark.parametrize(
    "dates",
    [
        ("012025", "022025"),
        (45688, 45716),
        ("Jan-25", "Feb-25"),
        ("2024Q4", "2025Q1"),
        (2024, 2025),
        ("1/31/2025", "2/28/2025"),
    ],
)
@pytest.mark.parametrize("header", ["Customer", "Loan number", "Asiakas"])
def test_snapshots_however_they_are_dated(tmp_path, dates, header):
    rows = [f"{date},K{i},{1003 * i - step},0.01" for i in range(1, 5) for step, date in enumerate(dates)]
    text = "\n".join([f"Kausi,{header},Balance,PD", *rows])
    for settings in ({}, {"columns": {"date": "Kausi"}}):
        latest = read(tmp_path, text, **settings)[1][0].remedies[0]
        assert read(tmp_path, text, **answered({}, latest))[0].total_exposure == 10_026


def test_series(command):
    fit = ("calibrate", "factors", "--json")
    assert command(*fit, case("12"), "--from", "2011-01").json["observations"] == 36
    assert "set missing = [-99.99]" in command(*fit, case("12")).err
    assert command(*fit, case("12"), "--set", "missing=[-99.99]").status == 0
    assert 'Read "Monthly returns" (36 rows): set range = "A5:E41"' in command(*fit, case("19")).err
    assert command(*fit, case("19"), "--set", "range=A5:E41").json["observations"] == 36


def test_wide_rates_and_counts_of_defaults(command):
    rates, counts = (pl.read_csv(case(number)) for number in ("13a", "13b"))
    observed = {
        "13a": [rates[grade].str.strip_suffix("%").cast(float).mean() / 100 for grade in ("BBB", "BB", "B")],
        "13b": [counts[f"{grade} defaults"].sum() / counts[f"{grade} obligors"].sum() for grade in ("BB", "B")],
    }
    for number, pds in observed.items():
        implied = command("calibrate", "defaults", case(number), "--json").json["implied"]
        assert [each["pd"] for each in implied] == pytest.approx(pds, rel=0.01)


def test_transition_counts(command):
    expected_loss = command("check", CASES / "13c.toml", "--json").json["book"]["expected_loss"]
    assert expected_loss == pytest.approx(0.45 * (400 * 1 / 500 + 250 * 4 / 400 + 170 * 15 / 200))


def test_counts_with_a_cell_missing_are_refused(command):
    Path("counts.csv").write_text((CASES / "13c-transition-counts.csv").read_text().replace("470", "n/a"))
    assert "add up to 100%" in command("check", CASES / "13c.toml", "--set", "migration.transitions=counts.csv").err


def test_the_hints_of_every_table_are_tried(tmp_path):
    (tmp_path / "scale.csv").write_text("rating,pd\nA,0.5\nB,4\nC,20\n")
    (doubt,) = attempt({"exposure": [5], "rating": ["A"]}, {"rating_scale": tmp_path / "scale.csv"})[1]
    assert str(doubt).endswith('in percent (3 rows): set book.rating_scale.percent = ["pd"].')


def test_titles(tmp_path):
    table = "{}\nName,Exposure,PD\n{} Mills,{},0.01\n{} Glass,{},0.02\n\n".format
    first = table("Loans, page 1", "Alder", 101, "Birch", 203)
    assert read(tmp_path, first + table("Loans, page 2", "Elm", 57, "Fir", 19))[0].total_exposure == 380
    both = first + table("Guarantees given", "Elm", 57, "Fir", 19)
    choices = read(tmp_path, both)[1][0].remedies
    assert [read(tmp_path, both, **answered({}, choice))[0].total_exposure for choice in choices] == [304, 76, 380]
    assert read(tmp_path, both.replace("\n\n", "\n"))[1][0].code == "titled-tables"
    assert read(tmp_path, both + "Grand total,380,\n")[0].total_exposure == 380


def test_a_range_that_the_next_file_outgrows(tmp_path):
    book, (doubt,) = read(tmp_path, "id,exposure,pd\nA,5,0.1\nB,7,0.1\nC,9,0.1\n", range="A1:C3")
    assert (len(book), doubt.remedies[0].consequence) == (2, "3 positions, 21 in all")


@pytest.mark.parametrize("trap", TRAPS)
def test_no_generated_layout_is_silently_wrong(tmp_path, trap):
    for seed in (*range(20), 116, 155, 383, 480, 494, 910):  # the last have only names and amounts
        made = report(seed, trap)
        book, doubts = read(tmp_path, made.text, **PD)
        assert doubts or dict(zip(book.rows.tolist(), book.exposure.tolist(), strict=True)) == made.loans, seed


def test_ordinary_tapes_ask_nothing():
    """Customers with several loans, from dates that repeat, beside other columns of amounts."""
    draw = random.Random(0)
    firms = [f"{tree} {trade}" for tree in TREES for trade in TRADES]
    for _ in range(40):
        size, grain = draw.choice((4, 12, 60, 400)), draw.choice((0.01, 1))
        owed = np.array([round(draw.lognormvariate(9, 1) / grain) * grain for _ in range(size)])
        columns = {
            "Loan number": [f"L{i}" for i in range(size)],
            "Customer": draw.choices(firms[: max(size // 3, 8)], k=size),
            "Start": [f"202{draw.randrange(5)}-{draw.randint(1, 12):02}-01" for _ in range(size)],
            "Original amount": np.ceil(owed * 1.3),
            "Interest paid": (owed * 0.03).round(2),
        }
        tape = {name: values for name, values in columns.items() if draw.random() < 0.7}
        tape |= {draw.choice(("EAD", "Balance", "Amount")): owed, "PD": [0.01] * size}
        book, _ = attempt(tape, {})
        assert (len(book), warnings(book)) == (size, set())


def test_inputs_that_would_take_gigabytes(command):
    Path("deep.toml").write_text("a." * 30_000 + "b = 1\n")
    Path("long.csv.gz").write_bytes(gzip.compress(b"1,0.01\n" * 1_000_000) * 225)
    assert "more than 100 parts" in command("check", "deep.toml").err
    assert "more rows than the limit" in command("check", "long.csv.gz").err
