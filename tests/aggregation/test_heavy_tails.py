"""Pareto risks in the total, and the bounds over every dependence, from the project file to the report."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import tailcap

STORED = Path(__file__).parents[1] / "stored" / "schema-1-icaap" / "heavy-tails"
BANK = """
[market]
std = 20e6

[[risks]]
name = "fraud"
distribution = "pareto"
shape = {shape}
scale = 1e6

[aggregation]
correlation = 0
bounds = true

[capital]
available = 150e6

[[stress]]
name = "Storm"
factor_quantiles = {{ fraud = 0.01 }}
"""


def by_quadrature(shape, std):
    """VaR and ES at 99.9% of a Pareto loss of scale 1 and an independent normal one."""
    law, normal = stats.genpareto(shape), np.linspace(-9, 9, 4001) * std
    weight = stats.norm.pdf(normal / std) / stats.norm.pdf(normal / std).sum()
    var = optimize.brentq(lambda loss: weight @ law.sf(loss - normal) - 0.001, 0, 1e9)
    gap = var - normal
    excess = np.maximum(-gap, 0) + law.sf(gap) * (1 + shape * np.maximum(gap, 0)) / (1 - shape) if shape < 1 else gap
    return var, var + weight @ excess / 0.001


@pytest.mark.parametrize(("shape", "std"), [(0.3, 5), (0.5, 15), (0.9, 100), (1, 250), (1, 1e5), (2, 1e5)])
def test_the_total_against_quadrature(shape, std):
    risks = [tailcap.Risk("fraud", shape=shape, scale=1)]
    result = tailcap.aggregate(market=tailcap.Market(std), risks=risks, correlation=0, threads=1)
    var, es = by_quadrature(shape, std)
    for row in (result.methods[name].at(0.999) for name in ("copula", "simulation")):
        assert abs(row.var - var) < 4 * row.var_se
        assert abs(row.es - es) < 4 * row.es_se if shape < 1 else (row.es, row.capital) == (None, None)


@pytest.mark.parametrize("measure", ["var", "es"])
def test_without_a_mean_there_is_var_and_no_capital_in_any_output(command, measure):
    Path("p.toml").write_text(BANK.format(shape=1.2))
    finished = command("run", "p.toml", "--out", "out", "--set", f"run.measure={measure}")
    assert finished.status == 0, finished.err
    assert "There is no capital figure" in finished.out and "Required capital" not in finished.out
    saved = json.loads(Path("out/result.json").read_text(), parse_constant=pytest.fail)
    assert saved["headline"]["capital"] is None and not {"adequacy", "stress"} & saved.keys()
    fraud = saved["aggregation"]["risks"]["fraud"]
    assert (fraud["expected_loss"], fraud["levels"][-1]["es"]) == (None, None)
    assert fraud["levels"][-1]["var"] == pytest.approx(stats.genpareto(1.2, 0, 1e6).ppf(0.999))
    assert {"no-mean", "no-capital"} <= {note["code"] for note in saved["diagnostics"] if note["severity"] == "warning"}
    assert command("report", "out").out.split() == finished.out.split("Written")[0].split()
    refused = command("sensitivity", "p.toml")
    assert (refused.status, "has no mean" in refused.err) == (2, True)


def test_the_bounds_hold_every_method_and_reach_the_board(command):
    Path("loans.csv").write_text("exposure,pd\n" + "".join(f"{size}e6,0.02\n" for size in range(1, 40)))
    Path("p.toml").write_text('book.path = "loans.csv"\nrun.models = "simulation"\n' + BANK.format(shape=0.5))
    finished = command("run", "p.toml", "--out", "out", "--set", "simulation.precision=0.01")
    section = tailcap.load("out").sections["aggregation"]
    totals = [result.levels[-1].var for result in section.methods.values()]
    assert section.bounds.best_var < min(totals) and max(totals) < section.bounds.worst_var
    assert section.bounds.worst_var < section.methods["sum"].levels[-1].es
    assert "which is not the worst case" in finished.out
    assert "units-differ" not in {note.code for note in section.notes}


def test_the_bounds_of_eight_pareto_risks():
    risks = [tailcap.Risk(f"risk {k}", "pareto", shape=0.5, scale=0.5) for k in range(8)]
    bounds = tailcap.aggregate(risks=risks, correlation=0, methods="sum", bounds=True).to_dict()["bounds"]
    assert bounds == pytest.approx({"level": 0.999, "worst_var": 465.29, "best_var": 30.62}, abs=0.01)


@pytest.mark.parametrize("name", ["bounds", "no-mean"])
def test_stored_results_open(command, name):
    saved = json.loads((STORED / name / "result.json").read_text("utf-8"))["aggregation"]["bounds"]
    assert tailcap.load(STORED / name).sections["aggregation"].bounds._asdict() == saved
    assert "could be anything from" in command("report", STORED / name).out


@pytest.mark.parametrize(
    ("table", "warned"),
    [
        ("date,profit\n2024-01-02,3\n2024-01-03,-1\n", True),
        ("Booked,event,loss\n02.01.2024,a,3\n17.03.2024,b,1\n", True),
        ("year,loss\n2023,3\n2023,2\n2024,1\n", True),
        ("date,loss\n2023-12-31,3\n2024-12-31,1\n", False),
        ("year,loss\n1,3\n2,1\n", False),
        ("scenario,loss\n1,3\n2,1\n", False),
    ],
)
def test_rows_that_are_days_or_events_are_not_taken_for_years_in_silence(tmp_path, table, warned):
    (tmp_path / "losses.csv").write_text(table)
    notes = tailcap.run({"risks": [{"name": "other", "losses": str(tmp_path / "losses.csv")}]}).notes
    found = [note for note in notes if note.code == "dated-losses" and "[trading]" in note and "[operational]" in note]
    assert [note.severity for note in found] == ["warning"] * warned
