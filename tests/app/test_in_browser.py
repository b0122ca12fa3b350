import json
import re
import zipfile

import pytest
from playwright.sync_api import expect

import tailcap
from tailcap.report.sections.decisions import what_if_answer
from tests.app.browser import PATIENCE
from tests.app.tapes import MARKUP, SCALE, SMALL, clean_book, write_messy_workbook


def figures(result):
    return {name: model["levels"] for name, model in result["models"].items()}, result["headline"], result["book"]


def test_from_a_messy_workbook_to_figures_that_the_command_line_repeats(user, server, command, tmp_path):
    page, book = user.page, clean_book()
    (tmp_path / "scale.csv").write_text(SCALE)
    user.upload("Choose a file", write_messy_workbook(tmp_path / "Q4 export.xlsx"))
    user.click("Run")
    expect(page.locator("#said")).to_contain_text("cannot be used until this is settled")

    user.doing(page.get_by_role("button", name='Read sheet "December"').click)
    expect(page.locator("main")).to_contain_text(
        f"40 positions of 20 obligors, with an exposure of {book['exposure'].sum():,.2f}"
    )
    expect(page.locator('.sheet [col-id="role"][role="gridcell"]').first).to_have_text("title")
    expect(page.get_by_role("gridcell", name=MARKUP).first).to_be_visible()
    expect(page.get_by_role("columnheader", name="B: Obligor")).to_be_visible()
    user.click("Confirm", user.message("negative"))
    user.field("LGD where there is none, in %").fill("40")
    user.press("Enter")
    user.upload("Add a lookup", tmp_path / "scale.csv")
    user.click("Join")
    expect(page.get_by_role("heading", name="Nothing to settle")).to_be_visible()

    user.click("Assumptions")
    user.fill({"capital.available": "5 million", "simulation.precision": "2", "dependence.asset_correlation": "20"})
    user.fill({"dependence.sector_correlation": "50", "run.levels": "99.5"})
    user.finish("Run")  # without "Apply"
    expect(page.frame_locator("iframe").locator("body")).to_contain_text("99.5%", timeout=PATIENCE)

    user.click("Drill down")
    assert user.cells()["Sector"] == "Industry"
    user.open_row("Industry")
    assert user.cells().items() >= {"Obligor": MARKUP, "Positions": "2", "Exposure": "9.000"}.items()
    user.open_row(MARKUP)
    assert user.cells().items() >= {"Id": "L000", "PD": "4.0%", "LGD": "40.0%", "Exposure": "6.000"}.items()
    expect(page.locator(".trail")).to_contain_text(MARKUP)
    assert page.locator("#app img, #app b").count() == 0

    user.click("Deal")
    user.fill({"Obligor": "Newcomer", "Exposure": "3 million", "PD, in %": "2", "Sector": "Trade"})
    user.finish("Try the deal")
    user_sees = page.locator("#outcome .lead").inner_text()

    user.click("Download")
    shown = json.loads(user.download("result.json", tmp_path).read_text())
    with zipfile.ZipFile(user.download("project.zip", tmp_path)) as archive:
        assert archive.namelist() == ["project.toml", "Q4 export.xlsx", "scale.csv"]
        archive.extractall(tmp_path / "unpacked")
    assert figures(command("run", "unpacked/project.toml", "--json").json) == figures(shown)
    assert shown["adequacy"]["available"] == 5e6
    deal = {"obligor": "Newcomer", "exposure": 3e6, "pd": 0.02, "sector": "Trade"}
    assert user_sees in what_if_answer(tailcap.pricer(tmp_path / "unpacked/project.toml").what_if(add=deal))

    dependence = {"asset_correlation": 0.2, "sector_correlation": 0.5}
    clean = tailcap.run(
        tailcap.read_book(book),
        dependence=dependence,
        run={"levels": 0.995, "models": "simulation"},
        simulation={"precision": 0.02},
    )
    assert shown["headline"]["capital"] == pytest.approx(clean.answer.capital, rel=1e-9)


def test_cancel_a_bad_file_and_a_bad_value_lose_nothing(user, server, tmp_path):
    page = user.page
    (tmp_path / "book.csv").write_text(SMALL)
    (tmp_path / "broken.xlsx").write_bytes(b"PK\x03\x04 and then nothing")
    user.upload("Choose a file", tmp_path / "book.csv")
    user.click("Assumptions")
    user.fill({"capital.available": "123", "capital.hurdle": "seven"})
    user.click("Data")
    expect(page.locator("#said")).to_contain_text('"seven" is not a number')
    expect(user.field("capital.available")).to_have_value("123")
    user.fill({"capital.hurdle": "7.5"})
    user.click("The project file")
    text = user.field("All settings, as tailcap run reads them")
    text.fill(text.input_value() + "\n[simulation]\nscenarios = 2_000_000_000\n")
    user.click("Data")

    user.upload("Choose a file", tmp_path / "broken.xlsx")
    expect(page.locator("#said")).to_contain_text("Problem: broken.xlsx")
    expect(page.get_by_role("heading", name="book.csv")).to_be_visible()

    user.click("Run")
    expect(page.get_by_role("progressbar", name="The run")).to_have_attribute(
        "value", re.compile("."), timeout=PATIENCE
    )
    user.click("Cancel")
    expect(page.locator("#said")).to_have_text("The run was cancelled.", timeout=PATIENCE)
    expect(page.locator("main")).to_contain_text("There is no result yet.")
    assert server.session.job is None

    page.reload()
    user.sees("There is no result yet.")
    user.click("Assumptions")
    expect(user.field("capital.available")).to_have_value("123")
    assert server.session.draft.given["capital"] == {"available": 123, "hurdle": 0.075}


def test_a_dropped_book_is_paged_sorted_and_opened_by_keyboard(user, server):
    page, size = user.page, 1500
    rows = "".join(f"L{number},N{number},S{number % 300},{number + 1},0.01,0.5\n" for number in range(size))
    drop = """text => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "dropped.csv"));
        document.querySelector("#drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    user.doing(lambda: page.evaluate(drop, "id,obligor,sector,exposure,pd,lgd\n" + rows))
    server.session.change({"run.models": ["asrf"], "dependence.sector_correlation": 0.5})

    def tab_to(target):
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate_all("all => all.includes(document.activeElement)"):
                return
        pytest.fail(f"Tab does not reach {target}.")

    tab_to(page.locator(".ag-header-cell"))
    page.keyboard.press("Tab")
    expect(user.field("From row")).to_be_focused()  # and not the next of 1,600 cells
    user.button("Data").focus()
    tab_to(user.button("Drill down"))
    user.press("Enter")
    tab_to(user.button("Run"))
    user.press("Enter")
    expect(page.locator("#said")).to_have_text("The run is done.", timeout=PATIENCE)
    assert user.cells()["Sector"] == "S299"
    tab_to(page.locator(".ag-header-cell"))
    for _ in range(2):
        page.keyboard.press("ArrowDown")
    user.press("Enter")
    expect(page.locator(".ag-cell:focus")).to_have_text("N1498")
    user.press("Enter")
    assert user.cells()["Id"] == "L1498"

    pages = []
    page.on("response", lambda answer: "getRowsResponse" in (answer.request.post_data or "") and pages.append(answer))
    user.click("Bank")
    user.doing(lambda: user.field("Sum by").select_option(""))
    assert user.cells()["Id"] == "L1499"
    page.get_by_role("columnheader", name="Id").click()
    expect(page.locator('.ag-row[row-index="0"]')).to_contain_text("L0N0")
    page.get_by_role("gridcell", name="L0", exact=True).hover()
    page.mouse.wheel(0, 100_000)
    assert user.cells(size - 1)["Id"] == "L999"
    sent = [answer.json()["response"].get("drill") for answer in pages if answer.status == 200]
    assert {len(each["getRowsResponse"]["rowData"]) for each in sent if each} == {100}
    user.field("Search the names").fill("n1234")
    user.press("Enter")
    assert user.cells()["Id"] == "L1234"
