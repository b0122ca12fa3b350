"""What the buttons do, without a browser."""

import io
import re
import tomllib
import zipfile
from pathlib import Path

import pytest

import tailcap
from tailcap.app.screens import download, drill
from tailcap.app.server import Server
from tests.app.tapes import QUICK, SMALL

FOREIGN = "Name,Tutar,Risk\nA,100,0.5\nB,200,0.8\n"
MAPPED = {"book.columns.exposure": "Tutar", "book.columns.pd": "Risk"}


def test_a_tape_takes_nothing_from_the_example_and_undo_brings_that_back(do):
    do("open_files", files={"book.csv": SMALL})
    assert (do.session.draft.given, do.session.earlier) == ({"book": {"path": "book.csv"}}, None)
    do("undo")
    assert (do.session.draft.tape, do.session.earlier.tape) == ("demo-loans.csv", "demo-loans-previous.csv")


@pytest.mark.parametrize(
    "content", [b"", b"\x00\xff" * 99, b"%PDF-1.7", b"PAR1 cut", b"\x1f\x8b cut", b"exposure,pd\n"]
)
def test_a_bad_file_changes_nothing(do, content):
    before = do.session.draft
    assert do("open_files", files={"bad.csv": content}).startswith("bad.csv")
    assert do("open_files", files={"bad.toml": content + b"\n=="}).startswith("bad.toml")
    assert do.session.draft is before


def test_how_a_tape_is_read_carries_over_to_like_headers_alone(do):
    do("open_files", files={"q3.csv": FOREIGN + "C,1,0.1\n"})
    do("set_columns", fields=MAPPED)
    do.set({"book.percent": "pd", "book.skip_rows": "4"})
    do.set({"book.defaults.lgd": "50"})
    assert do.session.draft.reading.totals[2:] == pytest.approx((300, (0.5 + 1.6) / 2))
    do("open_files", files={"other.csv": SMALL})
    assert do.session.draft.reading.totals[2:] == pytest.approx((400, 3.5))
    do("open_files", files={"q4.csv": FOREIGN + "C,1000,0.1\n"})
    assert do.session.draft.reading.totals[2:] == pytest.approx((1300, (0.5 + 1.6 + 1) / 2))


def test_a_header_that_changes_costs_no_choice_about_the_others(do):
    tape = "Borrower,Land,Remark,exposure,pd,lgd\nA,X,-,100,0.5,1\nB,X,-,200,0.5,1\n"
    do("open_files", files={"now.csv": tape})
    do.session.change({"book.columns.obligor": "Land", "book.percent": ["pd"]})
    do("open_earlier", files={"then.csv": tape.replace("Remark", "Remarks")})
    assert do.session.earlier.reading.totals == pytest.approx((2, 1, 300, 1.5))
    assert "Warning" not in do.text("compare")
    do("open_earlier", files={"then.csv": tape.replace("exposure", "EAD")})
    assert do.session.earlier.reading.totals.obligors == 1
    assert 'Exposure is in "EAD" of the earlier tape' in do.text("compare")
    do.session.change({"book.columns.sector": "Remark"})
    do("open_files", files={"next.csv": tape.replace("Remark", "Remarks")})
    assert do.session.draft.get("book.columns") == {"obligor": "Land"}


def test_currencies_are_converted_only_at_rates_that_the_user_gives(do):
    do("open_files", files={"book.csv": "exposure,pd,lgd,currency\n100,0.01,1,EUR\n100,0.01,1,EUR\n100,0.01,1,USD\n"})
    assert "USD: give a value" in do.click("data", "Use", {"book.currency": "EUR", "book.exchange_rates.USD": ""})
    assert do.click("data", "Use", {"book.currency": "EUR", "book.exchange_rates.USD": "0.5"}) == ""
    assert (do.session.draft.reading.totals.exposure, do.session.draft.guesses) == (250, [])


def test_a_lookup_is_joined_mended_and_removed(do):
    do("open_files", files={"book.csv": "Customer,exposure,lgd\nAlpha,100,1\nBeta Ltd,200,1\n"})
    do("begin_lookup", files={"pds.csv": "Name,Score,Desk\nALPHA,0.02,x\nBeta,0.05,y\n"})
    do.nodes("data")
    do("join_lookup", fields={"own": "Customer", "other": "Name", "take.Score": "pd", "take.Desk": "(label)"})
    assert '"Beta Ltd" (nearest: "Beta")' in do("run")
    assert do.session.draft.near_misses == {0: {"Beta Ltd": "Beta"}}
    do.click("data", "Match these keys", {"own": "Beta Ltd", "other": "Beta"})
    reading = do.session.draft.reading
    assert (reading.totals.expected_loss, reading.columns["Desk"]) == (pytest.approx(12), ["x", "y"])
    do.nodes("data")
    do.click("data", "Remove the lookup")
    assert "lookup" not in do.session.draft.given["book"]


def test_a_lookup_finds_its_key_by_the_values_and_offers_the_keys_that_are_left(do):
    book = "No,Region,Country,exposure,lgd\n1,Africa,Niger,100,1\n2,Africa,Nigeria,200,1\n3,Asia,Turkiye,400,1\n"
    pds = "Rank,Year,Region,State,pd\n1,2024,Sahel,NIGER,0.5\n2,2025,Sahel,NIGER,0.1\n3,2025,Near East,Turkey,0.2\n"
    do("open_files", files={"book.csv": book})
    do("begin_lookup", files={"pds.csv": pds})
    drawn = str(do.nodes("data")[0])
    assert re.findall(r"children='(\w+)', selected=True", drawn)[:2] == ["Country", "State"]
    do("join_lookup", fields={"own": "Country", "other": "State", "take.pd": "pd", "where": "Year = 2025"})
    assert do.session.draft.near_misses == {0: {"Turkiye": "Turkey"}}
    do.click("data", '"Turkiye" is "Turkey"')
    assert '"name = value"' in do.set({"book.where": "Country"})
    do.set({"book.where": "Country = Niger or Turkiye"})
    assert do.session.draft.reading.totals[2:] == pytest.approx((500, 10 + 80))


def test_a_horizon_and_a_sold_tranche_reach_the_drill_down(do):
    session = do.session
    do("open_files", files={"book.csv": SMALL})
    session.change(QUICK)
    do.set({"run.horizon": "2", "run.rollover": "False", "book.defaults.maturity": "1"})
    tranche = {"attachment": "10%", "detachment": "30%", "sold": "True", "where": "sector = Trade"}
    tranche = {f"tranches.{key}": text for key, text in tranche.items()}
    limit = {"limits.by": "obligor", "limits.measure": "exposure", "limits.max": "300"}
    for _ in range(2):
        assert do("add_entry", "tranches", tranche) == do("add_entry", "limits", limit) == ""
    assert session.draft.get("limits") == [{"by": "obligor", "measure": "exposure", "max": 300}]
    assert session.draft.get("tranches") == [
        {"attachment": 0.1, "detachment": 0.3, "sold": True, "where": {"sector": ["Trade"]}}
    ]
    assert "sector = Trade" in do.text("assumptions", "tranches")
    assert do("run") == ""
    analysis = session.run.analysis
    assert analysis.models["simulation"].expected_loss == pytest.approx(0.4 + 2.5 + 0.6)  # all is repaid after a year
    assert session.run.top.frame["capital"].sum() == pytest.approx(analysis.sections["retained"].levels[-1].capital)
    (session.workspace.folder / "project.toml").write_text(download.file(session, "project.toml"))
    assert tailcap.run(session.workspace.folder / "project.toml").answer == analysis.answer
    assert re.search("over (2|two) years: .* after the sale", do.text("drill"))


def test_an_uploaded_project_reads_the_latest_upload_of_each_name(do):
    do("open_files", files={"book.csv": SMALL})
    project = '[book]\npath = "data/book.csv"\nrating_scale = "scale.csv"\n'
    do("open_files", files={"p.toml": project, "book.csv": "exposure,rating\n7,A\n"})
    assert "scale.csv: is not among" in do("run")
    do("add_files", files={"scale.csv": "rating,pd\nA,0.01\n"})
    assert do.session.draft.reading.totals.exposure == 7


def test_a_project_with_files_elsewhere_is_packed_to_run_anywhere(tmp_path):
    for folder, text in (("a", "exposure,rating\n7,A\n"), ("b", "rating,pd\nA,0.02\n")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "x.csv").write_text(text)
    (tmp_path / "a/p.toml").write_text('[book]\npath = "x.csv"\nrating_scale = "../b/x.csv"\n[run]\nmodels = "irb"\n')
    with Server(tmp_path / "a/p.toml") as server:
        download.file(server.session, "project.zip")(packed := io.BytesIO())
    zipfile.ZipFile(packed).extractall(tmp_path / "c")
    assert tailcap.run(tmp_path / "c/project.toml").totals == tailcap.run(tmp_path / "a/p.toml").totals


def test_a_stress_and_a_comparison_are_those_of_the_command_line(do, command):
    session, earlier = do.session, SMALL.replace("250", "200")
    do("open_files", files={"book.csv": SMALL})
    session.change(QUICK)
    typed = {"stress.name": "Hard", "stress.pd_scale": "3", "stress.where": "sector = Trade"}
    assert do("try_stress", fields=typed) == do("keep_stress", fields=typed) == ""
    assert "Outdated" not in do.text("stress")
    do("open_earlier", files={"old.csv": earlier})
    assert do("compare") == ""
    for name, text in {
        "book.csv": SMALL,
        "old.csv": earlier,
        "new.toml": session.draft.text,
        "old.toml": session.earlier.text,
    }.items():
        Path(name).write_text(text)
    stress = tailcap.run("new.toml").sections["stress"].scenarios["Hard"]
    assert stress.expected_loss == pytest.approx(3 * (0.4 + 2.5) + 0.6)
    assert session.trials["stress"].report.chapters[0].tables[0].rows[1][-1] == stress.levels[-1].capital
    assert session.trials["compare"].report.summary.verdict[0] in " ".join(
        command("compare", "old.toml", "new.toml").out.split()
    )


def test_a_name_too_long_for_its_cell_keeps_both_ends_and_has_a_tooltip(do):
    name = "Gesellschaft " * 30 + "Nr. 7"
    do("open_files", files={f"{name[:100]} 2025-12.csv": SMALL.replace("Farms", name)})
    do.session.change({"run.models": ["asrf"], "dependence.sector_correlation": 0.5})
    assert (do("run"), do.session.draft.tape) == ("", f"{name[:100]} 2025-12.csv")
    trade, other = drill.rows(do.session, do.tab, {"startRow": 0, "endRow": 100})["rowData"]
    assert (trade["0"], trade.get("whole0"), other["whole0"]) == ("Trade", None, name)
    assert re.fullmatch("Gesellschaft .{100,200} Nr. 7", other["0"])


def test_the_project_of_a_run_stays_that_of_its_figures(do):
    do("open_files", files={"book.csv": SMALL})
    do.session.change(QUICK)
    assert do("run") == ""
    do.set({"run.measure": "es"})
    measures = [
        tomllib.loads(download.file(do.session, name))["run"].get("measure")
        for name in ("project.toml", "project-now.toml")
    ]
    assert measures == [None, "es"]
    assert "Outdated" in do.text("result")


def test_a_typed_deal_is_not_read_in_the_notation_of_the_tape(do):
    do("open_files", files={"book.csv": "obligor;sector;exposure;pd;lgd\nA;x;100,5;1,5;40\nB;y;200,5;2,5;40\n"})
    do.session.change(QUICK | {"book.percent": ["pd", "lgd"], "book.decimal": ","})
    assert "needs a PD or a rating" in do("try_deal", fields={"exposure": "50"})
    assert (
        do(
            "try_deal",
            fields={"obligor": "A", "exposure": "50.5", "pd": "1.5", "lgd": "50", "sector": "x", "remove": "B"},
        )
        == ""
    )
    table = do.session.trials["deal"].report.chapters[0].tables[1]
    after = {row[0]: row[2] for row in table.rows}
    assert (after["Exposure"], after["Expected loss"]) == pytest.approx((151, 0.015 * (40.2 + 25.25)))
    assert do("try_deal", fields={"obligor": "B", "exposure": "100", "lgd": "50"}) == ""
    changes = {row[0]: row[1] for row in do.session.trials["deal"].report.chapters[0].tables[0].rows}
    assert changes["Expected loss"] == pytest.approx(100 * 0.025 * 0.5)
    assert do("try_deal", files={"deals.csv": "obligor;sector;exposure;pd;lgd\nC;x;10;1;50\n"}) == ""
