"""What workbooks, Parquet files, frames and code pages really hold, and hints that are tried before they are given."""

import decimal
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import tailcap
from tests.tables.test_structure import FILES, case, read, refusal, settings_of


def workbook(path, rows, formats=None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        styles = {column: book.add_format({"num_format": code}) for column, code in (formats or {}).items()}
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell, styles.get(column))
    return path


def test_formulas_that_were_never_calculated(tmp_path):
    with pytest.raises(tailcap.InputError, match=r'(?s)"lgd".*never calculated.*Excel.*row 2.*row 3'):
        tailcap.read_book(case("21"))
    assert "uncalculated" in [note.code for note in tailcap.read_book(case("21"), columns={"lgd": ""}).notes]

    book = openpyxl.Workbook()  # which writes no result at all
    for row in (["exposure", "pd"], [5, 0.1], [6, 0.1], ["=A2*2", "=B2"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(tailcap.InputError, match=r"(?s)never calculated.*row 4"):
        tailcap.read_book(tmp_path / "book.xlsx", defaults={"pd": 0.1})


def test_an_uncalculated_total_is_only_left_out(tmp_path):
    rows = [["id", "exposure", "pd"], ["a1", 5, 0.1], ["a2", 6, 0.1], ["Total", "=SUM(B2:B3)"]]
    assert tailcap.read_book(workbook(tmp_path / "book.xlsx", rows)).total_exposure == 11


def test_booleans_are_no_numbers(tmp_path):
    path = workbook(tmp_path / "book.xlsx", [["exposure", "pd", "live"], [5, True, True], [6, 0.1, False]])
    for source in (path, {"exposure": [5, 6], "pd": [True, 0.1]}, pd.DataFrame({"exposure": [5], "pd": [False]})):
        with pytest.raises(tailcap.InputError, match="is not a number"):
            tailcap.read_book(source)
    assert tailcap.read_book(path, where={"live": False}).total_exposure == 6


@pytest.mark.parametrize(
    ("code", "pd_"), [("0.00_%", 0.005), ('0.00"%"', 0.005), (r"0.00\%", 0.005), ("[Red]0.00%_)", 0.5), (10, 0.5)]
)
def test_only_a_percent_sign_that_scales_is_one(tmp_path, code, pd_):
    path = workbook(tmp_path / "book.xlsx", [["exposure", "PD (%)"], [5, 0.5]], {1: code})
    assert tailcap.read_book(path).pd == [pd_]


def test_a_sheet_with_prefixes_and_without_addresses(tmp_path):
    path = workbook(tmp_path / "plain.xlsx", [["exposure", "PD (%)"], [5, 0.5]], {1: "0%"})
    with zipfile.ZipFile(path) as plain, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as other:
        for name in plain.namelist():
            xml = plain.read(name)
            if "sheet1" in name:
                xml = re.sub(rb"<(/?)(?=[a-z])", rb"<\1x:", re.sub(rb' r="\w+"', b"", xml))
                xml = xml.replace(b"xmlns=", b"xmlns:x=")
            other.writestr(name, xml)
    assert tailcap.read_book(tmp_path / "book.xlsx").pd == [0.5]


def test_text_in_a_workbook_has_its_own_decimal_mark(tmp_path):
    path = workbook(tmp_path / "book.xlsx", [["exposure", "pd"], ["1.234", "0,01"], [1.234, 0.01]])
    assert tailcap.read_book(path).exposure.tolist() == [1234, 1.234]


def test_a_small_side_sheet_is_not_chosen():
    (problem,) = refusal(lambda: tailcap.read_book(case("18"))).problems
    assert [remedy.settings for remedy in problem.remedies] == [{"book.sheet": "Holdings"}, {"book.sheet": "Swaps"}]


def test_parquet_types(tmp_path):
    codes = pl.Series([decimal.Decimal(text) for text in ("1", "10", "2.5")], dtype=pl.Decimal(38, 10))
    columns = {"exposure": [1, 2, 4], "pd": 0.1, "sector": codes, "obligor": [2**60, 2**60 + 1, None]}
    pl.DataFrame(columns).write_parquet(tmp_path / "book.parquet")
    book = tailcap.read_book(tmp_path / "book.parquet")
    assert (set(book.sectors), book.obligors) == ({"1", "10", "2.5"}, 3)
    assert tailcap.read_book(FILES / "fixed_zone.parquet").labels["booked"][0].startswith("2030-01-02 01:30")
    assert tailcap.read_book(FILES / "wide_decimal_unused.parquet").total_exposure == 18
    with pytest.raises(tailcap.InputError, match="at most 38 digits"):
        tailcap.read_book(FILES / "wide_decimal_used.parquet")


def test_long_ids_and_bytes_in_frames():
    ids, rest = [2**60, 2**60 + 1, None], {"exposure": [1, 2, 4], "pd": [0.1] * 3}
    for column in (pl.Series(ids), pd.Series(ids, dtype="Int64"), pd.Categorical(ids), [*ids[:2], np.nan]):
        assert tailcap.read_book(rest | {"obligor": column}).obligors == 3
    with pytest.raises(tailcap.InputError, match="lost its last digits"):
        tailcap.read_book(pd.DataFrame(rest | {"obligor": ids}))
    book = tailcap.read_book(pd.DataFrame(rest | {"sector": ["Bäcker".encode(), "Bäcker".encode("cp1252"), b"Oil"]}))
    assert set(book.sectors) == {"Bäcker", "Oil"}


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["Société Générale", "Caixa São João", "Peña Ibáñez"]),
        ("cp1252", ["Ørsted Værft", "Åkers Förlag", "Großmühle"]),
        ("cp1252", ["Crédit à la Côte", "Crème Frères"]),
        ("cp1250", ["Łódzka Spółka", "Zakłady Żywiec", "Śląski Węgiel"]),
        ("cp1254", ["Işık Çelik", "Doğan Gıda", "Şahin İnşaat"]),
        ("cp1251", ["Ромашка", "Северный завод", "Волжский банк"]),
        ("cp932", ["東京銀行株式会社", "さくら商事"]),
    ],
)
def test_code_pages(tmp_path, page, names):
    text = "obligor;exposure;pd\n" + "".join(f"{name};5;0,1\n" for name in names)
    (tmp_path / "book.csv").write_bytes(text.encode(page))
    book = tailcap.read_book(tmp_path / "book.csv")
    (note,) = (note for note in book.notes if note.code == "code-page")
    assert "book.encoding" in note
    assert book.labels["obligor"].to_list() == names or (page == "cp1254" and page in note)  # three names are few


def test_a_header_that_is_not_found_names_the_encoding():
    with pytest.raises(tailcap.InputError, match=r"book\.encoding"):
        tailcap.read_book(case("17"))


@pytest.mark.parametrize("sign", ["₹", "zł", "Kč", "kr", "€"])
def test_a_currency_sign_is_known_in_headers_and_cells(tmp_path, sign):
    assert read(tmp_path, f"Exposure ({sign});pd\n1.500,25 {sign};0,1\n").exposure == [1500.25]


def test_one_wrong_pd_does_not_bring_the_advice_percent():
    (problem,) = refusal(lambda: tailcap.read_book(case("08"))).problems
    assert (problem.rows, "percent" in str(problem)) == ([11], False)
    assert tailcap.read_book(case("08"), **settings_of(problem.remedies[0])).expected_loss == pytest.approx(149)


@pytest.mark.parametrize(
    ("values", "advised"),
    [
        ([0.03, 0.1, 0.4, 0.9, 1.2], True),
        ([0.05, 2, 15], True),
        ([0.002, 0.01, 0.02, 0.3, 1.5], False),
        ([0.001, 0.004, 2, 3, 5], False),
        ([15, 250, 1200], False),
    ],
)
def test_percent_is_advised_where_the_column_then_makes_sense(values, advised):
    (problem,) = refusal(lambda: tailcap.read_book({"exposure": [7] * len(values), "pd": values})).problems
    assert ("percent" in str(problem)) == advised


@pytest.mark.parametrize("date", ["01/04/2031", "01-04-2031", "01/04/31", "01/04/2031 12:00:00 AM"])
def test_the_advised_date_format_reads_the_dates(date):
    columns = {"exposure": [1], "pd": [0.1], "maturity": [date]}
    (problem,) = refusal(lambda: tailcap.read_book(columns, as_of="2027-04-01")).problems
    book = tailcap.read_book(columns, as_of="2027-04-01", **settings_of(problem.remedies[0]))
    assert book.maturity == pytest.approx(4)


def test_a_faulty_default_hides_no_other_problem():
    error = refusal(lambda: tailcap.read_book({"exposure": ["x", "5"], "pd": [0.1] * 2}, defaults={"lgd": 45}))
    assert [problem.column for problem in error.problems] == ["exposure", None]
    assert "It is 45%: set book.defaults.lgd = 0.45" in str(error)
