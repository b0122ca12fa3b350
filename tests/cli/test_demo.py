"""The example bank. It takes long, so one run serves the terminal, the files and the browser."""

import hashlib
import json
import textwrap
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tests.report.charts import chart_labels


def test_the_demo_writes_everything_and_its_contributions_add_up(command, request):
    finished = command("demo")
    lines = [*finished.out.splitlines(), *finished.err.splitlines()[-2:]]
    assert lines[0].startswith("Warning: ")
    for words in ("EUR", "Each entity", "CET1 ratio", "Trading desks", "Interest rates", "Derivatives", "is rough"):
        assert words in finished.out
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in lines) <= 40

    result = json.loads(Path("tailcap-demo/result.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert list(result)[:7] == ["schema", "version", "settings", "inputs", "notes", "book", "models"]
    assert {"concentration", "stress", "aggregation", "bonds", "fx_loans", "plan"} <= set(result)
    assert {"trading", "interest", "operational", "derivatives"} <= set(result["aggregation"]["risks"])
    assert result["book"]["positions"] > 2 * result["book"]["obligors"] > 2000
    assert {
        "path": "loans.csv",
        "sha256": hashlib.sha256(Path("tailcap-demo/loans.csv").read_bytes()).hexdigest(),
    } in result["inputs"]
    assert list(result["entities"]) == ["Parent", "Leasing", "Home loans"]
    assert sum(each["contribution"] for each in result["entities"].values()) == pytest.approx(
        result["headline"]["capital"]
    )
    for name in ("simulation", "asrf", "pykhtin", "creditrisk-plus"):
        parts, model = pl.read_csv(f"tailcap-demo/contributions-{name}.csv"), result["models"][name]
        assert parts.columns[:8] == ["id", "obligor", "sector", "exposure", "expected_loss", "std", "var", "es"]
        totals = model | model["levels"][-1]
        for column in ("expected_loss", "std", "var", "es", "capital"):
            assert parts[column].sum() == pytest.approx(totals[column])
            assert sum(row[column] for row in model["groups"]["region"]) == pytest.approx(totals[column])

    header, *rows = openpyxl.load_workbook("tailcap-demo/report.xlsx")["Contributions"].values
    assert sum(row[header.index("capital")] for row in rows) == pytest.approx(result["headline"]["capital"])
    page = Path("tailcap-demo/report.html").read_text("utf-8").partition("</section>")[0]
    assert "Reporting date 2025-12-31" in page
    assert "(none)" not in page

    assert command("check", "tailcap-demo/previous.toml").status == 0

    Path("tailcap-demo/loans.csv").write_text("my own")
    assert command("demo").status == 2
    assert Path("tailcap-demo/loans.csv").read_text() == "my own"

    labels = chart_labels(request.getfixturevalue("browser"), Path("tailcap-demo/report.html"))
    assert {"Energy", "Basel (asrf)", "One notch down", "copula", "simple sum", "Adverse"} <= labels
