from pathlib import Path

import numpy as np
import pytest

import tailcap
from tailcap.analysis.inputs import read_inputs
from tailcap.inputs.project import open_project
from tailcap.risks.loans.desk import LoanDesk

FILES = {
    "book.csv": "Client,sector,Owed,Open,ccy,term\nMill,Wood,100,0,EUR,12\nYard,Ships,50,10,USD,24\n",
    "pds.csv": "name,pd\nMill,0.01\nYard,0.02\nDock,0.03\n",
    "a.csv": "Client,sector,Owed,Open,ccy,term\nDock,ships,10,20,USD,6\n",
    "b.csv": "obligor,sector,exposure,pd\nMill,Wood,7,\nDock,Ships,5,0.04\n",
    "c.csv": "obligor,sector,exposure\nDock,Wood,7\n",
    "project.toml": """
        [book]
        path = "book.csv"
        columns = { exposure = "Owed", undrawn = "Open" }
        defaults = { ccf = 0.5, lgd = 1 }
        currency = "EUR"
        exchange_rates = { USD = 0.8 }
        maturity_unit = "months"
        lookup = [{ path = "pds.csv", on = { Client = "name" }, take = ["pd"] }]
    """,
}


@pytest.fixture
def inputs(command):
    for name, text in FILES.items():
        Path(name).write_text(text, "utf-8")
    return read_inputs(*open_project("project.toml"))


def notes_on(paths, inputs):
    return LoanDesk("credit", inputs).trade(np.ones(2, bool), paths).notes


def test_deals_of_several_files_are_read_like_the_book(inputs):
    traded = LoanDesk("credit", inputs).trade(np.ones(2, bool), ["a.csv", "b.csv"])
    deals = traded.after.book.take(np.arange(2, 5))
    assert (deals.exposure.tolist(), deals.pd.tolist()) == ([16, 7, 5], [0.03, 0.01, 0.04])
    assert (deals.obligor.tolist(), deals.sector[0], deals.maturity[0]) == ([0, 1, 0], deals.sector[2], 0.5)
    assert [note.code for note in traded.notes if "b.csv" in note and note.severity == "warning"].count(
        "currency-assumed"
    ) == 1


def test_a_deal_without_an_undrawn_amount_is_not_warned_of_the_books_ccf(inputs):
    Path("drawn.csv").write_text("Client,Owed,pd\nMill,9,0.01\n")
    Path("own.csv").write_text("Client,Owed,pd,ccf\nMill,9,0.01,0.2\n")
    assert "unused-column" not in [note.code for note in notes_on(["drawn.csv"], inputs)]
    assert "unused-column" in [note.code for note in notes_on(["own.csv"], inputs)]


def test_files_that_disagree_on_an_obligor_are_refused(inputs):
    with pytest.raises(tailcap.InputError, match=r"(?s)c.csv.*sector.*differs between the positions of one obligor"):
        notes_on(["a.csv", "c.csv"], inputs)


def test_the_command_adds_them_all(inputs, command):
    arguments = "--add", "a.csv", "--add", "b.csv", "--set", "simulation.scenarios=5000", "--json"
    result = command("what-if", "project.toml", *arguments).json
    assert result["expected_loss"]["change"] == pytest.approx(16 * 0.03 + 7 * 0.01 + 5 * 0.04)


def test_a_deal_needs_no_margin_where_the_book_has_them(tmp_path):
    (tmp_path / "loans.csv").write_text("id,exposure,pd,lgd,margin\nA,10,0.01,0.5,0.02\nB,20,0.02,0.5,0.03\n")
    inputs = read_inputs(
        *open_project({"book": {"path": str(tmp_path / "loans.csv"), "columns": {"margin": "margin"}}})
    )
    traded = LoanDesk("credit", inputs).trade(np.ones(2, bool), {"exposure": 5, "pd": 0.01, "lgd": 0.5})
    assert traded.after.book.margin.tolist() == pytest.approx([0.02, 0.03, np.nan], nan_ok=True)
