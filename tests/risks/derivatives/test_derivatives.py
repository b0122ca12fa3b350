from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcap
from tests.risks.synthetic import assert_agrees, cube, defaults, figures, picked, run, tail_means, values, warnings

VALUES, PD = values(), np.linspace(0.01, 0.05, 12).round(4)
CUBE = cube(VALUES, pd=PD, lgd=0.6, asset_correlation=0.3)
PRECISE = {"simulation": {"precision": 0.003}}
ORE = Path(__file__).parent / "ore"


def derivatives(folder, table=CUBE, tables=None, **settings):
    return run(folder, measure="es", derivatives={"path": table, **settings}, **(tables or {}))


def section(folder, table=CUBE, **settings):
    return derivatives(folder, table, **settings).to_dict()["derivatives"]


def exposures(analysis):
    return dict(analysis.contributions("id").select("id", "exposure").rows())


@pytest.mark.parametrize("wrong_way", [0.0, 0.7])
def test_it_agrees_with_a_direct_simulation(tmp_path, wrong_way):
    analysis, generator = derivatives(tmp_path, tables=PRECISE, wrong_way=wrong_way), np.random.default_rng(0)
    economy = generator.standard_normal(300_000)
    value, failed = picked(VALUES, economy, wrong_way, generator), defaults(PD, 0.3, economy, generator)
    losses, result = 0.6 * failed * np.maximum(value, 0), analysis.to_dict()["derivatives"]
    total = losses.sum(axis=1)
    assert_agrees(result["levels"][0], total)
    assert result["expected_loss"] == pytest.approx(total.mean(), abs=3 * total.std() / len(total) ** 0.5)
    sets = analysis.contributions("id").sort(pl.col("id").str.slice(1).cast(int))
    means, errors = tail_means(losses, 0.99)
    assert (np.abs(sets["es"].to_numpy() - means) <= 3 * np.hypot(errors, sets["capital_se"].to_numpy())).all()

    fixed = failed @ (0.6 * np.maximum(VALUES, 0).mean(axis=1))
    market = VALUES.sum(axis=0).mean() - value.sum(axis=1)
    for name, sample in {"credit": fixed, "market": market, "integrated": market + total}.items():
        row, (es, error) = result["interaction"][name]["levels"][0], figures(sample, 0.99)["es"]
        assert abs(row["es"] - es) <= 3 * np.hypot(error, row["es_se"] or 0)
    alpha = (figures(total, 0.99)["es"][0] - total.mean()) / (figures(fixed, 0.99)["es"][0] - fixed.mean())
    assert result["alpha"] == pytest.approx(alpha, abs=4 * result["alpha_se"])


def test_wrong_way_risk_raises_alpha_and_fixed_exposures_give_one(tmp_path):
    right, neutral, wrong = (section(tmp_path, wrong_way=each) for each in (-0.5, 0, 0.5))
    assert right["alpha"] + 3 * right["alpha_se"] < neutral["alpha"] < wrong["alpha"] - 3 * wrong["alpha_se"]
    fixed = section(tmp_path, cube(np.repeat(VALUES[:, :1], 7, axis=1), pd=PD), wrong_way=0.5)
    assert (fixed["alpha"], fixed["alpha_se"]) == (1, 0)


@pytest.mark.parametrize("copula", [{}, {"copula": "t", "degrees_of_freedom": 5}])
def test_a_counterparty_defaults_with_its_loans(tmp_path, copula):
    """With fixed exposures, the bank is that in which the derivatives are further loans."""
    names, sectors = [f"C{n}" for n in range(12)], ["A", "B"] * 6
    book = pl.DataFrame({"obligor": names, "exposure": np.linspace(3, 9, 12), "pd": PD, "lgd": 0.5, "sector": sectors})
    owed, dependence = np.linspace(11, 2, 12), {"asset_correlation": 0.3, "sector_correlation": 0.4} | copula
    table = cube(owed[:, None]).with_columns(pl.col("counterparty").str.to_lowercase())
    both = derivatives(tmp_path, table, {"book": {"path": book}, "dependence": dependence}).to_dict()
    merged = {"path": book.with_columns(pl.col("exposure") + owed)}
    loans = run(tmp_path, measure="es", book=merged, dependence=dependence).to_dict()["headline"]
    assert abs(both["headline"]["capital"] - loans["capital"]) <= 3 * np.hypot(
        both["headline"]["capital_se"], loans["capital_se"]
    )
    assert both["derivatives"]["expected_loss"] == pytest.approx(0.5 * PD @ owed, rel=1e-4)


def test_trades_are_netted_and_collateral_is_taken_off(tmp_path):
    rows = [("A", "T1", 1, 10, 2), ("A", "T2", 1, -4, 0), ("A", "T1", 2, -3, 0), ("A", "T2", 2, 1, -5)]
    rows += [(None, "T3", 1, 6, 0), (None, "T3", 2, -6, 0), (None, "T4", 1, -6, 0), (None, "T4", 2, 2, 0)]
    table = pl.DataFrame(rows, ["netting_set", "trade", "scenario", "value", "collateral"], orient="row")
    analysis = derivatives(tmp_path, table.with_columns(counterparty=pl.lit("X")), defaults={"pd": 0.05})
    assert exposures(analysis) == {"A": 3.5, "T3": 3, "T4": 1}


def test_the_cubes_of_ore_give_its_own_expected_exposures(tmp_path):
    """Its report has the mean exposure on each date, after collateral."""
    theirs = {}
    for name in ("ALPHA", "BETA", "GAMMA"):
        time, exposure = pl.read_csv(ORE / f"exposure_nettingset_{name}.csv").select("Time", "EPE").head(5).to_numpy().T
        theirs[name] = np.diff(time) @ exposure[1:]
    terms = pl.DataFrame({"set": list(theirs), "counterparty": ["A", "B", "A"], "pd": [0.03, 0.02, 0.03]})
    lookup = {"path": terms, "on": {"netting_set": "set"}, "take": ["counterparty", "pd"]}
    net, raw = (derivatives(tmp_path, str(ORE / f"{name}cube.csv.gz"), lookup=[lookup]) for name in ("net", "raw"))
    assert exposures(net) == pytest.approx(theirs, rel=1e-5)
    assert exposures(raw) == pytest.approx(theirs | {"GAMMA": exposures(raw)["GAMMA"]}, rel=1e-5)
    assert exposures(raw)["GAMMA"] > 2 * theirs["GAMMA"]
    assert set(net.contributions("obligor")["obligor"]) == {"A", "B"}


def test_the_exposures_count_in_limits_and_large_exposures(tmp_path):
    book = pl.DataFrame({"obligor": ["C0", "Other"], "exposure": [8.0, 5.0], "pd": 0.01})
    tables = {"book": {"path": book}, "capital": {"tier1": 50}}
    tables["limits"] = [{"by": "obligor", "measure": "exposure", "max": 12}]
    result = derivatives(tmp_path, cube(np.array([[2.0, 10.0]])), tables).to_dict()
    assert [(row["name"], row["value"]) for row in result["limits"] if row["breached"]] == [("C0", 14)]
    assert (result["large_exposures"][0]["name"], result["large_exposures"][0]["exposure"]) == ("C0", 14)


def test_outside_the_total_they_are_still_large_exposures_and_the_rest_warns(tmp_path):
    book = pl.DataFrame({"obligor": ["C0", "Other"], "exposure": [8.0, 5.0], "pd": 0.01, "entity": "Bank"})
    tables = {"book": {"path": book}, "capital": {"tier1": 50, "entities": {"Bank": 9, "Broker": 1}}}
    tables |= {"limits": [{"by": "obligor", "measure": "exposure", "max": 12}], "aggregation": {"include": ["credit"]}}
    analysis = derivatives(tmp_path, cube(np.array([[2.0, 10.0]])), tables, labels={"entity": "Broker"})
    assert analysis.sections["large_exposures"].rows[0].exposure == 14
    assert analysis.sections["entities"]["Broker"].surplus is None
    assert {"limits-leave-out", "standalone-unknown"} <= {note.code for note in analysis.notes}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CUBE.drop("pd"), 'no PD for "C0"'),
        (CUBE.with_columns(pl.when(pl.col("counterparty") != "C3").then("pd")), 'no PD for "C3"'),
        (CUBE.head(-1), "lacks some of the 200 scenarios"),
        (pl.concat([CUBE, CUBE[7]]), "more than once"),
        (CUBE.with_columns(value=-pl.col("value").abs()), "owes positive"),
        (CUBE.with_columns(netting_set=pl.lit("N"), id="counterparty"), "differs within its netting set"),
        (CUBE.with_columns(date=pl.Series(["2025-01-01", "2025-06-01"]).gather(np.arange(2400) // 1200)), "as_of"),
    ],
)
def test_bad_input_is_refused(tmp_path, table, message):
    with pytest.raises(tailcap.InputError, match=message):
        derivatives(tmp_path, table)


def test_what_is_assumed_is_said(tmp_path):
    assert warnings(derivatives(tmp_path)) == {"few-scenarios-given"}
    assert "no-wrong-way" in {note.code for note in derivatives(tmp_path).notes}
