"""The same book, saved in many ways, must read to the same bits."""

import datetime
import decimal
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import xlwt

import tailcap
from tailcap.tables.dates import parse_dates
from tests.shared import shared

CLEAN = """\
id,obligor,sector,exposure,pd,lgd
007,Müller AG,Energy,1234567.5,0.011,0.45
008,Total,Utilities,2500,0.0003,0.3
010,Müller AG,Energy,80.25,0.07,0.45
"""
GERMAN = """\
Kreditnummer;Kreditnehmer;Branche;Forderungshoehe in EUR;Ausfallwahrscheinlichkeit (%);Verlustquote
007;Müller AG;Energy;1.234.567,50 €;1,1;45 %
008;Total;Utilities;2.500 €;0,03;30 %
010;Müller AG;Energy;80,25 €;7;45 %
"""
ENGLISH = """\
 Loan ID , Borrower , SECTOR , EAD (USD) , PD [bp] , Loss given default
"007", "Müller AG", Energy, "$1,234,567.50", 110, 45%
008, Total, Utilities, "$2,500", 3, 30%
010, Müller AG, energy, $80.25, 700, 45%
"""
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "German in a code page": GERMAN.encode("cp1252"),
    "English with spaces": ENGLISH.encode(),
    "two encodings": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "invisible differences": CLEAN.replace("Müller AG", "Mu\u0308ller\xa0AG", 1).encode(),
    "dashes as units row": f"{HEADER}\n,,,-,-,-\n{BODY}".encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "sep line": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "Swiss thousands": CLEAN.replace("1234567.5", "1'234'567.5").encode(),
    "title and footer": f'Loans, "final"\nAs of,2026\n\n{CLEAN}\nSource: ledger, page 1, a, b, c, d, e\n'.encode(),
    "blank rows and columns": CLEAN.replace("\n008", "\n\n,,,,,\n008").replace("\n", ",\n").encode(),
    "total": (CLEAN + "Total,,,1237147.75,,\n").encode(),
    "total with averages": (GERMAN + "Summe;Summe;alle;1.237.148;1,1;45 %\n").encode(),
    "total without a label": (CLEAN + ",,,1237147.75,0.011,0.45\n").encode(),
    "total on top": f"{HEADER}\nAll,,,1237147.75,0.011,0.45\n{BODY}".encode(),
    "subtotals": (
        CLEAN.replace("\n010", "\n,,First Total,1237067.5,,\n010")
        + ",,Second Total,80.25,,\n,,Grand Total,1237147.75,,\n"
    ).encode(),
    "units row": f"{HEADER}\n,,,EUR,,%\n{BODY}".replace("0.45", "45").replace(",0.3\n", ",30\n").encode(),
    "repeated header": CLEAN.replace("\n010", f"\n{HEADER}\n010").encode(),
}


def read(tmp_path, content, **settings):
    (tmp_path / "book").write_bytes(content.encode() if isinstance(content, str) else content)
    return tailcap.read_book(tmp_path / "book", **settings)


def assert_clean(book):
    assert book.to_frame().select("id", "obligor", "sector", "exposure", "pd", "lgd").rows() == [
        ("007", "Müller AG", "Energy", 1234567.5, 0.011, 0.45),
        ("008", "Total", "Utilities", 2500, 0.0003, 0.3),
        ("010", "Müller AG", "Energy", 80.25, 0.07, 0.45),
    ]
    assert book.obligor.tolist() == [0, 1, 0]


@pytest.mark.parametrize("name", SAVED)
def test_text_files(tmp_path, name):
    book = read(tmp_path, SAVED[name])
    assert_clean(book)
    if any(word in name for word in ("total", "footer", "blank", "row", "repeated")):
        assert any("left out" in note for note in book.notes)


def test_frames_and_parquet(tmp_path):
    frame = pl.read_csv(CLEAN.encode(), schema_overrides={"id": pl.String, "pd": pl.Float32, "sector": pl.Categorical})
    frame.write_parquet(tmp_path / "book.parquet")
    pandas = pd.read_csv(io.StringIO(CLEAN), dtype={"id": str})
    for source in (frame, frame.lazy(), tmp_path / "book.parquet", pandas, pandas.set_index("id")):
        assert_clean(tailcap.read_book(source))


@pytest.mark.parametrize("corner", [(0, 0), (3, 2)])
@pytest.mark.parametrize("shown_as_percent", [True, False])
def test_excel(tmp_path, shown_as_percent, corner):
    """Under "PD (%)", 1.1 and a 0.011 that is shown as 1.1% are the same PD."""
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        workbook.add_worksheet("Read me").write(0, 0, "Exposure at year end")
        sheet, style = (
            workbook.add_worksheet("Loans"),
            workbook.add_format({"num_format": "0.0%" if shown_as_percent else "0.0"}),
        )
        row, column = corner
        sheet.write_row(row, column, HEADER.replace("pd", "PD (%)").split(","))
        for row, (*names, exposure, pd_, lgd) in enumerate(
            (line.split(",") for line in BODY.splitlines()), corner[0] + 1
        ):
            sheet.write_row(
                row, column, [*names, "80,25" if exposure == "80.25" else float(exposure), None, float(lgd)]
            )
            sheet.write(row, column + 4, float(pd_ if shown_as_percent else pd_ + "e2"), style)
        sheet.write(row + 1, column, "Total")
        sheet.write_formula(row + 1, column + 3, "=1", None, 1237147.75)
    book = tailcap.read_book(tmp_path / "book.xlsx")
    assert_clean(book)
    assert book.rows[0] == corner[0] + 2


@pytest.mark.parametrize("shown_as_percent", [True, False])
def test_excel_97(tmp_path, shown_as_percent):
    """Its number formats are not read, so "PD (%)" over numbers that all could be fractions needs a setting."""
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Loans")
    for column, header in enumerate(HEADER.replace("pd", "PD (%)").split(",")):
        sheet.write(0, column, header)
    for row, (*names, exposure, pd_, lgd) in enumerate((line.split(",") for line in BODY.splitlines()), 1):
        for column, cell in enumerate(
            [*names, float(exposure), float(pd_ + "e2" * (not shown_as_percent)), float(lgd)]
        ):
            sheet.write(row, column, cell)
    workbook.save(tmp_path / "book.xls")
    if shown_as_percent:
        with pytest.raises(tailcap.InputError, match=r"book\.fractions"):
            tailcap.read_book(tmp_path / "book.xls")
    assert_clean(tailcap.read_book(tmp_path / "book.xls", fractions=["pd"] * shown_as_percent))


def test_open_document(tmp_path):
    def cell(text):
        is_number = text[0].isdigit() and text[:2] not in ("00", "01")
        kind = f'"float" office:value="{text}"' if is_number else '"string"'
        return f"<table:table-cell office:value-type={kind}><text:p>{text}</text:p></table:table-cell>"

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, line.split(',')))}</table:table-row>" for line in CLEAN.splitlines()
    )
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Loans">{rows}</table:table></office:spreadsheet>',
        )
    assert_clean(tailcap.read_book(tmp_path / "book.ods"))


@pytest.mark.parametrize(
    ("content", "message", "remedy", "exposure"),
    [
        ('exposure,pd\n"1,234",0\n', "book.decimal", {"decimal": "."}, 1234),
        ("exposure;pd\n1.234;1%\n", "book.decimal", {"decimal": ","}, 1234),
        ("exposure,pd\n5,1.2\n5,0.3\n", r'book.percent = \["pd"\]', {"percent": "pd"}, 10),
        ("exposure,pd\n5,1.2%\n5,0.3\n", "has no percent sign", {"percent": "pd"}, 10),
        (
            "EAD,Balance,pd\n5,6,0.1\n",
            '(?s)any of "EAD", "Balance".*book.columns.exposure',
            {"columns": {"exposure": "ead"}},
            5,
        ),
        ("id,exposure,pd\na,5,0.1\nb,6,0.1\nTotal,99,0.1\n", "may be a total", {"skip_rows": 4}, 11),
        ("id,exposure,pd\na,5,0.1\na,6,0.1\n", "book.columns.obligor", {"columns": {"obligor": "id"}}, 11),
        ("exposure,pd,lgd\n5,0.1,\n6,0.1,0.3\n", "book.defaults.lgd", {"defaults": {"lgd": 0.4}}, 11),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(tmp_path, content, message, remedy, exposure):
    with pytest.raises(tailcap.InputError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **remedy).total_exposure == exposure


def test_another_column_can_reveal_the_decimal_mark(tmp_path):
    assert read(tmp_path, "exposure;pd\n1.234;0,01\n").total_exposure == 1234
    assert read(tmp_path, "exposure;pd\n1.234;0.01\n").total_exposure == 1.234


def test_a_large_name_that_equals_all_others_together_is_kept(tmp_path):
    book = read(tmp_path, "id,exposure,pd\n" + "".join(f"{i},10,0.01\n" for i in range(10)) + "big,100,0.01\n")
    assert book.total_exposure == 200
    assert any("equals the sum of all others" in note for note in book.notes)


def test_every_problem_is_listed_by_row_and_column(tmp_path):
    content = "obligor,sector,exposure,pd,lgd,lgd_sd\na,x,-5,0.1,0.5,0\n\na,y,#REF!,2,0.5,0.6\nb,,inf,,0.5,0\n"
    with pytest.raises(tailcap.InputError) as caught:
        read(tmp_path, content)
    assert sorted((problem.column, list(problem.rows)) for problem in caught.value.problems) == [
        ("exposure", [2]),
        ("exposure", [4, 5]),
        ("lgd_sd", [4]),
        ("pd", [4]),
        ("pd", [5]),
        ("sector", [2, 4]),
        ("sector", [5]),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"exposure,pd\n", "no rows"),
        (b"exposure,pd\n0,0.1\n", "every exposure is 0"),
        (b"id,exposure,pd\na,1,234.5,0.1\nb,5,0.1\n", "more cells than the header"),
        (b'id,exposure,pd\n"a,1,0.1\nb,2,0.1\nc",3,0.1\n', "quotation mark is not closed"),
        ("exposure,pd\n€5,0.1\n$6,0.1\n".encode(), "several currencies"),
        (b"exposure,pd\n5,1%\n6,-%\n", "is not a number"),
        (b"exposure,pd\n5,1%\n6,- bp\n", "is not a number"),
        (b"exposure,rating\n5,7\n", "book.rating_scale"),
        (b"exposure,pd,asset_class\n5,0.1,corprate\n", "not a Basel asset class"),
        (b"exposure,pd,loading_a,loading_b\n5,0.1,0.8,0.7\n", "add up to more than 1"),
        (b"obligor,group,exposure,pd\na,x,5,0.1\na,y,5,0.1\n", "differs between the positions"),
        (gzip.compress(CLEAN.encode())[:-20], "incomplete gzip"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"PAR1 cut short", "damaged Parquet"),
        (b"PNG\x00\x01\x02" + bytes(range(1, 200)), "not a text, Excel or Parquet file"),
        (b"%PDF-1.4\nrating,pd\n", "is a PDF"),
        (b"," * 3000 + b"exposure,pd\n", "the limit is 2,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(tailcap.InputError, match=message):
        read(tmp_path, content)


def test_an_oversized_archive_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("tailcap.tables.files.LARGEST_FILE", 10_000)
    with pytest.raises(tailcap.InputError, match="larger, unpacked"):
        read(tmp_path, gzip.compress(b"0" * 100_000))


def test_ratings_in_any_agencys_spelling():
    scale = {"AAA": 0.0001, "A+": 0.001, "A-": 0.002, "BBB": 0.003, "CCC/C": 0.2, "D": 1}
    ratings = ["Aaa", "A1", "a−", "A3 *-", "Baa2", "BBB+", "Caa1", "CC", "SD", "RD"]
    book = tailcap.read_book({"exposure": [1] * 10, "rating": ratings}, rating_scale=scale)
    assert book.pd.tolist() == [0.0001, 0.001, 0.002, 0.002, 0.003, 0.003, 0.2, 0.2, 1, 1]
    with pytest.raises(tailcap.InputError, match="row 1: A2"):
        tailcap.read_book({"exposure": [1], "rating": ["A2"]}, rating_scale=scale)


@pytest.mark.parametrize(
    "content",
    [
        "sector,a,b,c\na,1,0.5,0.25\nb,0.5,1,-0.1\nc,0.25,-0.1,1\n",
        "c,b,a,sector,remark\n0.25,0.5,1,a,checked\n-0.1,1,0.5,b,\n1,-0.1,0.25,c,new\n",
        ",a,b,c\na,1\nb,0.5,1\nc,0.25,-0.1,1\n",
        ",b,c\na,0.5,0.25\nb,,-0.1\n",
        "Correlations\n\n;C;A;B\na;25;100;50\nb;-10;;100\nc;100;;\n",
        "\tb\ta\tc\na\t50%\t\t25%\nb\t\t\t-10%\nc\t\t\t100%\n",
    ],
)
def test_matrices(tmp_path, content):
    (tmp_path / "matrix.csv").write_text(content)
    matrix = tailcap.read_matrix(tmp_path / "matrix.csv")
    assert (matrix.labels, matrix.values.tolist()) == (tuple("abc"), [[1, 0.5, 0.25], [0.5, 1, -0.1], [0.25, -0.1, 1]])


def test_a_pandas_correlation_matrix():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3))).corr()
    assert tailcap.read_matrix(frame).values == pytest.approx(frame.to_numpy())


def test_dates():
    written = [
        "2031-04-01",
        "1.4.2031",
        "Apr 01, 2031",
        "01-Apr-31",
        "20310401",
        "2031Q2",
        "2031-04",
        "2031-04-01 00:00:00",
    ]
    assert set(parse_dates(pl.Series(written), None)[0]) == {datetime.date(2031, 4, 1)}
    columns = {"exposure": [1], "pd": [0.1], "maturity": ["01/04/2031"]}
    with pytest.raises(tailcap.InputError, match=r"book\.date_format"):
        tailcap.read_book(columns, as_of="2027-04-01")
    assert tailcap.read_book(columns, as_of="2027-04-01", date_format="%d/%m/%Y").maturity == pytest.approx(4)


def test_published_exports():
    gcpm = tailcap.read_book(shared("data/as_published/GCPM_portfolio.pois.csv.gz"))
    assert (len(gcpm), round(gcpm.total_exposure, 2), round(gcpm.expected_loss, 2)) == (
        3000,
        1502408338.52,
        130689330.18,
    )
    fund = tailcap.read_book(
        shared("data/as_published/LQD_holdings.csv"),
        columns={"exposure": "Market Value"},
        where={"Asset Class": "Fixed Income"},
        defaults={"pd": 0.002},
    )
    assert (len(fund), fund.obligors, round(fund.total_exposure, 2)) == (3002, 561, 30771061907.52)
    scale = shared("data/as_published/crpCSFP_rating_pd.csv")
    rated = tailcap.read_book(shared("data/as_published/crpCSFP_portfolio.csv"), rating_scale=scale)
    assert (len(rated), rated.pd[0], rated.pd_sd[0]) == (25, 0.3, 0.15)


def test_percent_formats_count_cell_by_cell(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet, percent = workbook.add_worksheet(), workbook.add_format({"num_format": "0.0%"})
        sheet.write_row(0, 0, ["exposure", "PD (%)"])
        sheet.write_column(1, 0, [5, 7, 9])
        sheet.write_column(1, 1, [0.011, 0.02], percent)
        sheet.write(3, 1, 0.5)
    with pytest.raises(tailcap.InputError, match=r"has no percent sign.*\n  row 4"):
        tailcap.read_book(tmp_path / "book.xlsx")
    assert tailcap.read_book(tmp_path / "book.xlsx", percent="pd").pd.tolist() == [0.011, 0.02, 0.005]
    assert tailcap.read_book(tmp_path / "book.xlsx", fractions="pd").pd.tolist() == [0.011, 0.02, 0.5]


@pytest.mark.parametrize("header", ["% PD", "PD % (1y)", "PD (%) 1Y", "1-year % PD", "PD in percent, TTC", "PD_pct_1y"])
def test_a_unit_anywhere_in_the_header(tmp_path, header):
    assert read(tmp_path, f"exposure;{header}\n5;0.5\n", columns={"pd": header}).pd == [0.005]


@pytest.mark.parametrize(
    ("content", "pd_"),
    [
        ("exposure,PD (‰)\n5,0.5\n", 0.0005),
        ("exposure,pd\n5,0.5‰\n", 0.0005),
        ("EUR,%\nexposure,pd\n5,0.5\n", 0.005),
        ("Exposure (%),Balance,pd\n100,5,0.5\n", 0.5),
    ],
)
def test_other_ways_to_state_a_unit(tmp_path, content, pd_):
    book = read(tmp_path, content)
    assert (book.exposure, book.pd) == ([5], [pd_])


@pytest.mark.parametrize("header", ["BP plc", "Oil BP index", "Percent Club", "PD 99% level"])
def test_a_name_that_resembles_a_unit_is_none(tmp_path, header):
    assert read(tmp_path, f"exposure;{header}\n5;0.5\n", columns={"pd": header}).pd == [0.5]


def test_units_of_turnover_and_maturity(tmp_path):
    book = read(tmp_path, "exposure,pd,Turnover (EUR),Laufzeit (M)\n5,0.1,800000,18\n")
    assert (book.turnover, book.maturity) == ([0.8], [1.5])


def test_accounting_formats(tmp_path):
    assert read(tmp_path, "exposure;pd\n1.500,- €;0,1\n -  € ;0,1\n").exposure.tolist() == [1500, 0]
    assert read(tmp_path, "exposure;pd\n1 500,25 zł;0,1\n").exposure.tolist() == [1500.25]


@pytest.mark.parametrize("column", ["nace;47.11", "maturity;12.2030"])
def test_a_code_does_not_reveal_the_decimal_mark(tmp_path, column):
    header, cell = column.split(";")
    with pytest.raises(tailcap.InputError, match=r"book\.decimal"):
        read(tmp_path, f"exposure;pd;{header}\n250.000;1%;{cell}\n")


@pytest.mark.parametrize("nothing", ["NULL", "#N/A", "n/a", "-", "Unknown"])
def test_a_placeholder_ties_no_obligors_together(tmp_path, nothing):
    assert read(tmp_path, f"obligor,exposure,pd\n{nothing},5,0.1\n{nothing},6,0.1\n").obligors == 2
    assert read(tmp_path, f"obligor,group,exposure,pd\na,{nothing},5,0.1\nb,{nothing},6,0.1\n").obligors == 2


@pytest.mark.parametrize("header", ["Obligor No", "Borrower Number", "Counterparty Code", "Kd-Nr."])
def test_obligor_headers(tmp_path, header):
    assert read(tmp_path, f"{header};exposure;pd\n7;5;0.1\n7;6;0.1\n").obligors == 1


def test_ids_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    with pytest.raises(tailcap.InputError, match="has rounded"):
        read(tmp_path, "obligor;exposure;pd\n1,23457E+11;5;0,1\n1,23457E+11;6;0,1\n")


def test_cells_of_frames_keep_their_types():
    mixed = {
        "exposure": [1.234, "2.500,50", decimal.Decimal("3.125")],
        "obligor": ["a", np.nan, np.nan],
        "pd": [0.1] * 3,
    }
    for frame in (mixed, pd.DataFrame(mixed)):
        book = tailcap.read_book(frame)
        assert (book.exposure.tolist(), book.obligors) == ([1.234, 2500.5, 3.125], 3)
    long = pd.DataFrame({"obligor": pd.array([10**17, 10**17 + 1, None], "Int64"), "exposure": 1, "pd": 0.1})
    assert tailcap.read_book(long).obligors == 3


def test_a_faulty_last_record_is_no_footer(tmp_path):
    assert_clean(read(tmp_path, CLEAN + "\n,As of,,31.12.2025,,\n"))
    for last in ("\n011,,,,,", "x,The long name of a very large firm,Energy,,,"):
        with pytest.raises(tailcap.InputError, match="has no value"):
            read(tmp_path, CLEAN + last)
