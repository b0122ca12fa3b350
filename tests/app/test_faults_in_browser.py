"""What a user meets in the next quarter, and on any web site: typing that stays, Back, and a second tab."""

import re
import subprocess

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.app.browser import PATIENCE, User
from tests.app.tapes import QUICK, SMALL
from tests.conftest import program

PDF = b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n1 0 obj\n<< /Type /Catalog >>\nendobj\n"


@pytest.fixture
def file(tmp_path):
    def written(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return written


def test_the_next_quarters_tape_and_lookup(user, server, file, tmp_path):
    tape = "Customer,exposure,lgd,currency\nAlpha,100,40,EUR\nBeta Ltd,200,50,EUR\nAlpha,100,60,USD\n"
    user.upload("Choose a file", file("q3.csv", tape))
    user.field("book.exchange_rates.USD").fill("0,5")
    user.click("Yes, in percent")
    expect(user.field("book.exchange_rates.USD")).to_have_value("0,5")
    user.click("Use")
    user.upload("Add a lookup", file("customers-q3.csv", "Name,PD\nAlpha,0.01\nBeta,0.02\n"))
    user.click("Join")
    user.click('"Beta Ltd" is "Beta"')
    user.sees("Nothing to settle")

    newer = "Partner,exposure,lgd,currency\nAlpha,100,0.4,EUR\nBeta Ltd,200,0.5,EUR\nAlpha,100,0.6,CHF\n"
    user.upload("Choose a file", file("q4.csv", newer.replace("Partner", "Customer")))
    user.field("book.exchange_rates").fill("USD = 0.5; CHF = 2")
    user.press("Enter")
    user.sees("The median LGD is 0.5%, against 50% in the file before")
    user.click("They are fractions")
    user.upload("Choose a file", file("q4 again.csv", newer))
    user.field('In place of "Customer"').select_option("Partner")
    user.click("Use this column")
    user.upload("Add a lookup", file("customers-q4.csv", "Name,PD\nAlpha,0.03\nBeta,0.04\n"))
    user.click("Replace customers-q3.csv")
    assert server.session.draft.ready().reading.totals.expected_loss == pytest.approx(1.2 + 4 + 3.6)

    user.click("Assumptions")
    user.upload("book.rating_scale", file("scale.pdf", PDF))
    user.sees("Problem: scale.pdf", "#said")
    expect(user.field("book.rating_scale")).to_have_value("")
    user.upload("book.rating_scale", file("scale.csv", "rating,pd\nA,0.01\n"))
    assert server.session.draft.get("book.rating_scale") == "scale.csv"
    user.click("Undo")
    user.sees("Undone: the change of “Rating scale”", "#said")
    user.click("Download")
    archive = user.download("project.zip", tmp_path)
    user.click("Data")
    user.upload("Choose a file", file("other.csv", SMALL))
    user.upload("Choose a file", archive)
    user.sees("q4 again.csv")
    assert server.session.draft.ready().reading.totals.expected_loss == pytest.approx(8.8)


def test_typing_back_and_a_second_tab(user, server, file):
    page, session = user.page, server.session
    user.upload("Choose a file", file("book.csv", SMALL.replace(",A,", ",Acme Holding,")))
    session.change(QUICK)
    user.click("Assumptions")
    user.fill({"run.levels": "100", "capital.available": "420m", "book.as_of": "31.12.2025"})
    user.click("Deal")
    user.sees("it must be above 0% and below 100%", "#said")
    user.fill({"run.levels": "0.999"})
    user.click("Deal")
    user.sees("Then type 99.9.", "#said")
    user.fill({"run.levels": "99.9"})
    user.click("Deal")
    assert (session.draft.get("capital.available"), session.draft.get("book.as_of")) == (420e6, "2025-12-31")

    user.fill({"Exposure": "50", "Obligor": "HOLD"})
    expect(page.locator(f"#{user.field('Obligor').get_attribute('list')} option")).to_have_count(1)
    user.fill({"Obligor": "acme holding", "LGD, in %": "40", "Sector": "trade"})
    user.click("Data")
    user.doing(page.go_back)
    expect(user.field("Obligor")).to_have_value("acme holding")
    user.finish("Try the deal")
    user.sees("The bank with a loan to Acme Holding")

    user.click("Stress")
    user.fill({"stress.name": "Hard", "stress.pd_scale": "2"})
    user.finish("Try the stress")
    user.fill({"stress.pd_scale": "3"})
    user.click("Add it to the report")
    assert session.draft.get("stress") == [{"name": "Hard", "pd_scale": 3}]
    expect(user.field("stress.pd_scale")).to_have_value("3")
    user.click("Deal")
    user.sees("Outdated")
    user.finish("Try it again")
    expect(page.locator("main")).not_to_contain_text("Outdated")

    user.click("Assumptions")
    for amount in "123":
        user.fill({"limits.max": amount})
        user.press("Enter")
    other = User(page.context.new_page(), server.address)
    other.click("Assumptions")
    for tab, place in ((user, 0), (other, 1)):
        tab.doing(tab.page.get_by_role("button", name="Remove: ").nth(place).click)
    assert [each["max"] for each in session.draft.get("limits")] == [3]
    assert other.complaints == []


def test_rows_belong_to_their_sheet_and_outlast_a_bad_file(user, server, file, tmp_path):
    workbook, sheets = tmp_path / "export.xlsx", openpyxl.Workbook()
    sheets.active.title = "September"
    for sheet in (sheets.active, sheets.create_sheet("December")):
        for row in SMALL.splitlines():
            sheet.append(row.split(","))
    sheets.save(workbook)
    user.upload("Choose a file", workbook)
    user.doing(user.page.get_by_role("button", name='Read sheet "December"').click)
    user.unfold("Which rows count")
    user.fill({"book.skip_rows": "4"})
    user.press("Enter")
    user.sees("2 positions")
    user.upload("Choose a file", file("scan.pdf", PDF))
    user.upload("Choose a file", file("notes.csv", "name,colour\nA,red\n"))
    user.upload("Choose a file", workbook)
    user.sees("2 positions")
    user.field("book.sheet").select_option("September")
    user.doing(lambda: user.field("book.skip_rows").press("Enter"))
    user.sees("3 positions")


def test_the_result_prints_whole_with_every_breach_and_fits_a_phone(user, server, file, tmp_path):
    rows = "".join(f"N{number:02},S{number % 2},{2000 + number},0.01,0.4\n" for number in range(60))
    user.upload("Choose a file", file("book.csv", "obligor,sector,exposure,pd,lgd\n" + rows))
    limits = [
        {"by": "obligor", "measure": "exposure", "max": 2031},
        {"by": "sector", "measure": "exposure", "max": 60890},
    ]
    server.session.change(QUICK | {"limits": limits, "book.as_of": "2025-09-30"})
    user.finish("Run")
    user.page.locator(".printed h1").wait_for(state="attached", timeout=PATIENCE)
    user.page.pdf(path=tmp_path / "result.pdf", prefer_css_page_size=True)
    command = [program("pdftotext"), "-layout", tmp_path / "result.pdf", "-"]
    first, *rest = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split("\f")
    assert re.search(r"Reporting date 2025-09-30 · Run on \d{4}-.*The limit is 2,031", " ".join(first.split()))
    assert "Drill down" not in first
    breached = re.findall(r"exposure by \w+ +(\w+) .* breached", "\n".join(rest))
    assert sorted(breached) == [*(f"N{number}" for number in range(32, 60)), "S1"]
    assert "SHA-256" in "".join(rest[-3:])

    user.page.set_viewport_size({"width": 390, "height": 800})
    figures = user.page.frame_locator("iframe").locator("figure")
    assert figures.count() > 2
    for figure in figures.all():
        expect(figure.locator(".main-svg").first).to_have_attribute("width", re.compile(r"^3\d\d$"))
    assert user.page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_guess_follows_its_column_and_results_say_what_they_are_of(user, server, file):
    tape = "obligor,sector,exposure,undrawn,pd,lgd\nA,Trade,100,50,0.01,0.4\nB,Farms,200,0,0.02,0.4\n"
    user.upload("Choose a file", file("q4.csv", tape))
    user.click("Confirm", user.message("Undrawn is in"))
    expect(user.field("book.defaults.ccf")).to_be_visible()
    user.click("Undo")
    user.click("Leave it out")
    user.sees("Nothing to settle")

    server.session.change(QUICK)
    user.click("Compare")
    user.upload("Choose the earlier date", file("q3.csv", tape.replace("200", "150")))
    user.finish("Compare the dates")
    user.upload("Choose another earlier date", file("q2.csv", tape.replace("200", "120")))
    user.click("Download")
    user.sees("Outdated: The comparison is of q3.csv and q4.csv")

    user.finish("Run")
    other = User(user.page.context.new_page(), server.address)
    for tab in (user, other):
        tab.click("Drill down")
    user.open_row("Farms")
    other.open_row("Trade")
    for tab, obligor in ((user, "B"), (other, "A")):
        tab.page.bring_to_front()
        expect(tab.page.get_by_role("gridcell", name=obligor, exact=True)).to_be_visible(timeout=30_000)
    other.sees("The capital of sector: Trade is")
    other.doing(other.page.go_back)
    expect(other.page.get_by_role("gridcell", name="Farms", exact=True)).to_be_visible(timeout=30_000)


def test_a_typed_deal_is_its_row_and_a_wider_breach_is_said(user, server, file):
    tape = "obligor,group,sector,exposure,pd\nA,Holding,Trade,100,0.01\nB,Holding,Trade,250,0.02\nC,,,50,0.03\n"
    user.upload("Choose a file", file("book.csv", tape))
    limit = {"by": "group", "measure": "exposure", "max": 300}
    defaults = {"sector": "Other", "lgd": 0.4, "lgd_sd": 0.2, "maturity": 4}
    server.session.change(QUICK | {"book.defaults": defaults, "limits": [limit]})
    user.click("Deal")
    user.fill({"Obligor": "New", "Group": "holding", "Exposure": "80", "PD, in %": "2", "Sector": "Trade"})
    user.finish("Try the deal")
    user.sees('widen a breach that the bank has already: "Holding" from 350')
    typed = user.page.locator("#outcome table").first.inner_text()
    user.upload("Try a file of deals", file("deal.csv", "obligor,group,sector,exposure,pd\nNew,Holding,Trade,80,2%\n"))
    user.sees("The bank with deal.csv")
    assert user.page.locator("#outcome table").first.inner_text() == typed

    user.fill({"Obligor": "a", "Group": "", "PD, in %": "", "Sector": ""})
    user.finish("Try the deal")
    user.sees("The bank with a loan to A")


def test_the_earlier_date_has_its_own_lookup_and_its_report_names_no_key(user, server, file):
    tape = "obligor,exposure,lgd,maturity\nAlpha,100,0.4,2030-01-31\nBeta,200,0.5,2031-01-31\n"
    user.upload("Choose a file", file("q4.csv", tape))
    user.upload("Add a lookup", file("pds.csv", "obligor,pd\nAlpha,0.03\nBeta,0.04\n"))
    user.click("Join")
    server.session.change(QUICK)
    user.click("Compare")
    user.upload("Choose the earlier date", file("q3.csv", tape + "Gone,50,0.5,2030-01-31\n"))
    user.sees("Both dates take PD from pds.csv")
    user.upload("Give the earlier one", file("old pds.csv", "obligor,pd\nAlpha,0.01\nBeta,0.0001\nGone,0.01\n"))
    user.finish("Compare the dates")
    report = user.page.frame_locator("iframe").locator("main")
    expect(report).to_contain_text('The largest driver is "PDs and ratings", which adds', timeout=PATIENCE)
    expect(report).to_contain_text("Set “Reporting date”")
    expect(report).not_to_contain_text("book.as_of")
