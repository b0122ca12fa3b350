"""A project that is set up meets the files of another date."""

import io
import json
import zipfile

import pytest

from tailcap.app.screens import download
from tests.app.conftest import Steps
from tests.app.tapes import QUICK, SMALL, write_messy_workbook

LOANS = "Customer,exposure,lgd\nAlpha,100,1\nBeta Ltd,200,1\n"
IN_PERCENT = "obligor,exposure,pd,lgd\nA,100,1.5,0.4\nB,200,2.5,0.4\nC,100,4,0.4\n"
IN_FRACTIONS = "obligor,exposure,pd,lgd\nA,100,0.015,0.4\nB,200,0.025,0.4\nC,200,0.04,0.4\n"


def customers(alpha, beta):
    return f"Name,Score\nAlpha,{alpha}\nBeta,{beta}\n"


def expected_loss(do):
    return do.session.draft.ready().reading.totals.expected_loss


def downloaded(do, name):
    content = download.file(do.session, name)
    if isinstance(content, str):
        return content
    content(packed := io.BytesIO())
    return packed.getvalue()


@pytest.fixture
def joined(do):
    do("open_files", files={"q3.csv": LOANS})
    do("begin_lookup", files={"customers-q3.csv": customers(0.01, 0.02)})
    do("join_lookup", fields={"own": "Customer", "other": "Name", "take.Score": "pd"})
    do.click("data", '"Beta Ltd" is "Beta"')
    assert expected_loss(do) == pytest.approx(5)


@pytest.mark.usefixtures("joined")
def test_a_lookup_takes_a_newer_file_and_keeps_its_aliases(do):
    assert do.click("data", "Replace its file", files={"customers-q4.csv": customers(0.03, 0.04)}) == ""
    assert expected_loss(do) == pytest.approx(11)
    do("begin_lookup", files={"customers-q1.csv": customers(0.05, 0.06)})
    do.click("data", "Replace customers-q4.csv")
    assert expected_loss(do) == pytest.approx(17)
    assert do.click("data", "Replace its file", files={"scan.pdf": b"%PDF-1.7\n\x00\xff"}).startswith("scan.pdf")
    assert expected_loss(do) == pytest.approx(17)


@pytest.mark.usefixtures("joined")
def test_a_renamed_key_column_has_its_control(do):
    do("open_files", files={"q4.csv": LOANS.replace("Customer", "Partner")})
    assert do("run") != ""
    assert do.click("data", "Use this column", {"Customer": "Partner"}) == ""
    assert expected_loss(do) == pytest.approx(5)


def test_a_new_currency_has_its_control(do):
    tape = "exposure,pd,lgd,currency\n100,0.01,1,EUR\n100,0.01,1,USD\n"
    do("open_files", files={"q3.csv": tape})
    do.set({"book.currency": "EUR", "book.exchange_rates": "USD = 0.5"})
    do("open_files", files={"q4.csv": tape + "100,0.01,1,CHF\n"})
    assert "book.exchange_rates" in do.fields("data")
    do.set({"book.exchange_rates": "USD = 0.5; CHF = 2"})
    assert expected_loss(do) == pytest.approx(3.5)


@pytest.mark.parametrize(("answer", "loss"), [("They are fractions", 5.8), ("That is right", 0.058)])
def test_a_unit_that_carries_over_is_checked_against_the_new_tape(do, answer, loss):
    do("open_files", files={"q3.csv": IN_PERCENT})
    do.click("data", "Yes, in percent")
    do("open_files", files={"q4.csv": IN_FRACTIONS})
    assert "The median PD is 0.025%, against 2.5% in the file before" in do("run")
    do.click("data", answer)
    assert expected_loss(do) == pytest.approx(loss)


def test_a_unit_that_still_fits_asks_nothing(do):
    do("open_files", files={"q3.csv": IN_PERCENT})
    do.click("data", "Yes, in percent")
    do("open_files", files={"q4.csv": IN_PERCENT.replace("2.5", "3.5")})
    assert "Nothing to settle" in do.text("data")


def test_rows_belong_to_their_file_and_sheet(do, tmp_path):
    workbook = write_messy_workbook(tmp_path / "export.xlsx").read_bytes()
    do("open_files", files={"export.xlsx": workbook})
    do.set({"book.sheet": "December"})
    do.set({"book.skip_rows": "4"})
    before = do.session.draft.given
    assert do("open_files", files={"bad.csv": b"\x00\xff" * 99}) != ""
    assert do("open_files", files={"other.csv": "name,colour\nA,red\n"}) == ""
    do("open_files", files={"export again.xlsx": workbook})
    assert do.session.draft.get("book") == before["book"] | {"path": "export again.xlsx"}
    do.set({"book.sheet": "September"})
    assert do.session.draft.get("book.skip_rows") is None
    do.set({"book.sheet": "December"})
    assert do.session.draft.get("book.skip_rows") == [4]


@pytest.mark.usefixtures("joined")
def test_the_apps_own_archive_opens(do):
    archive = downloaded(do, "project.zip")
    do("open_files", files={"other.csv": SMALL})
    assert do("open_files", files={"project.zip": archive}) == ""
    assert expected_loss(do) == pytest.approx(5)
    assert "damaged" in do("open_files", files={"cut.zip": archive[:200]})
    with zipfile.ZipFile(plain := io.BytesIO(), "w") as other:
        other.writestr("a.csv", SMALL)
    assert "holds no project" in do("open_files", files={"tapes.zip": plain.getvalue()})


@pytest.mark.usefixtures("joined")
def test_the_earlier_date_has_its_own_lookups_or_the_comparison_warns(do):
    do.session.change(QUICK)
    do("open_earlier", files={"q2.csv": LOANS})
    assert do("compare") == ""
    assert "Both dates take PD from customers-q3.csv" in downloaded(do, "compare.html")
    do("open_earlier", files={"q1.csv": LOANS + "Gone,50,1\n"})
    assert "Outdated" in do.text("compare")
    assert "Outdated" in do.text("download")
    assert download.file(do.session, "compare.html") is None
    do.click("compare", "Give the earlier one", files={"customers-q1.csv": customers(0.005, 0.01) + "Gone,0.1\n"})
    assert do.session.earlier.reading.totals.expected_loss == pytest.approx(7.5)
    assert do("compare") == ""
    page = downloaded(do, "compare.html")
    assert "Both dates take" not in page
    assert "since q1.csv" in page
    assert all(do.session.workspace.checksum(name) in page for name in ("q1.csv", "q3.csv", "customers-q1.csv"))


def test_an_earlier_project_or_result_is_compared_with_its_own_assumptions(do):
    do("open_files", files={"q3.csv": "obligor,exposure,pd\nA,100,0.01\nB,200,0.02\n"})
    do.session.change(QUICK | {"book.defaults.lgd": 0.5})
    assert do("run") == ""
    archive, result = downloaded(do, "project.zip"), downloaded(do, "result.json")
    do.set({"book.defaults.lgd": "100"})
    for files in ({"q3.zip": archive}, {"result.json": result}):
        assert do("open_earlier", files=files) == do("compare") == ""
        assert (do.session.earlier.reading.totals.expected_loss, expected_loss(do)) == pytest.approx((2.5, 5))
    saved = json.loads(result)
    saved["inputs"][0]["sha256"] = "0" * 64
    assert "was made from q3.csv" in do("open_earlier", files={"result.json": json.dumps(saved)})


def test_undo_takes_back_one_change_and_says_which(do):
    do("open_files", files={"book.csv": SMALL})
    do("keep_stress", fields={"stress.name": "Hard", "stress.pd_scale": "2"})
    for name in ("q2.csv", "q3.csv"):
        do("open_earlier", files={name: SMALL.replace("250", name[1])})
    do("undo")
    assert (do.session.said, do.session.earlier.tape) == ("Undone: choosing q3.csv as the earlier date.", "q2.csv")
    assert do.session.draft.get("stress") == [{"name": "Hard", "pd_scale": 2}]


def test_a_second_tab_removes_the_entry_that_it_shows(do):
    do("open_files", files={"book.csv": SMALL})
    limits = [{"measure": "exposure", "max": amount} for amount in (1, 2, 3)]
    do.session.change({"limits": limits})
    other = Steps(do.session)
    assert do("remove_entry", ["limits", limits[0]]) == other("remove_entry", ["limits", limits[1]]) == ""
    assert "in another tab" in other("remove_entry", ["limits", limits[0]])
    assert do.session.draft.get("limits") == limits[2:]


@pytest.mark.usefixtures("joined")
def test_a_lookup_that_gives_nothing_says_so(do):
    do("begin_lookup", files={"newer.csv": "Name,Score\nAlpha,0.03\nBeta Ltd,0.04\n"})
    do("join_lookup", fields={"own": "Customer", "other": "Name", "take.Score": "pd"})
    assert "newer.csv gives no value" in do.session.said


@pytest.mark.parametrize("answer", ["Confirm", "Leave it out"])
def test_the_guess_of_the_conversion_factor_follows_its_column(do, answer):
    do("open_files", files={"book.csv": "exposure,undrawn,pd,lgd\n100,50,0.01,0.4\n200,0,0.02,0.4\n"})
    do.click("data", answer, {"book.columns.undrawn": "undrawn"})
    assert ("book.defaults.ccf" in do.fields("data")) == (answer == "Confirm")


def test_a_guess_stays_open_in_the_saved_project_until_it_is_confirmed(do):
    do("open_files", files={"book.csv": "exposure,pd\n100,0.01\n"})
    do("open_files", files={"project.zip": downloaded(do, "project.zip")})
    assert "LGD where there is none: 45%. Nobody has confirmed this yet." in do.text("data")
    do.click("data", "Confirm")
    assert "Nothing to settle" in do.text("data")


@pytest.mark.usefixtures("joined")
def test_the_unit_of_a_lookups_newer_file_is_checked_too(do):
    do.click("data", "Replace its file", files={"customers-q4.csv": customers(0.5, 0.9)})
    assert "customers-q4.csv: The median PD is 70%, against 1.5%" in do("run")
    do.click("data", "They are in percent")
    assert expected_loss(do) == pytest.approx(2.3)
