import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.risks.loans.presenters import concentration as report
from tests.shared import shared

_MODELS = ["simulation", "asrf", "granularity", "pykhtin", "binomial-expansion"]


def book(size, giant=1.0, **columns):
    """Sector "big" holds 70% of the loans, and the first loan is `giant` times the others."""
    sector = np.where(np.arange(size) % 10 < 7, "big", np.where(np.arange(size) % 2, "left", "right"))
    frame = {"id": [f"n{i}" for i in range(size)], "exposure": np.r_[giant, np.ones(size - 1)], "sector": sector}
    return tailcap.read_book(pl.DataFrame(frame | columns).with_columns(pd=0.01))


def section(source, models=_MODELS, measure="var", **tables):
    analysis = tailcap.run(source, run={"models": models, "measure": measure}, **tables)
    found = analysis.sections["concentration"]
    assert all(len(row) == len(table.columns) for table in report.tables(found) for row in table.rows)
    return analysis, analysis.to_dict()["concentration"]


@pytest.mark.parametrize("measure", ["var", "es"])
def test_the_bridge_closes_and_names_the_causes(measure):
    analysis, found = section(book(3000, giant=30), measure=measure)
    for steps, base, end in zip(
        found["bridge"], *(analysis.models[m].levels for m in ("asrf", "simulation")), strict=True
    ):
        assert (steps["asrf"], steps["simulation"]) == (base.capital, end.capital)
        assert base.capital + steps["sector_add_on"] + steps["name_add_on"] + steps["remainder"] == pytest.approx(
            end.capital
        )
        assert abs(steps["remainder"]) < 0.01 * end.capital + 3 * end.capital_se
    assert found["name_add_on_from"] == "pykhtin"
    assert (found["sectors"][0]["sector"], found["names"][0]["obligor"]) == ("big", "n0")
    assert sum(row["sector_add_on"] for row in found["sectors"]) == pytest.approx(steps["sector_add_on"])
    error = next(row for row in found["errors"] if row["model"] == "binomial-expansion" and row["level"] == 0.999)
    assert error["capital"] == pytest.approx(analysis.models["binomial-expansion"].levels[-1].capital / end.capital - 1)
    assert [note for note in analysis.notes if "miss the simulated" in note and "pykhtin" not in note]
    assert "sectors and their correlations add" in next(report.answer(analysis.sections["concentration"]))


def test_with_few_names_the_add_on_comes_from_the_simulation():
    analysis, found = section(book(20), concentration={"top": 20})
    steps = found["bridge"][-1]
    assert found["name_add_on_from"] == "simulation"
    assert steps["asrf"] + steps["sector_add_on"] + steps["name_add_on"] == pytest.approx(steps["simulation"])
    assert sum(row["name_add_on"] for row in found["names"]) == pytest.approx(steps["name_add_on"])
    assert sum("break down" in note for note in analysis.notes) == 1
    assert analysis.headline == "simulation"


def test_without_the_simulation_a_broken_approximation_gives_no_name_add_on():
    analysis, found = section(book(20), ["pykhtin"])
    assert found["bridge"][-1]["name_add_on"] is None
    assert (analysis.headline, found["errors"]) == (None, [])


def test_the_world_banks_name_add_on():
    analysis, found = section(shared("examples/ibrd.toml"), ["simulation"])
    steps, exposure = found["bridge"][-1], analysis.book.total_exposure
    assert steps["sector_add_on"] == 0
    assert steps["name_add_on"] == pytest.approx(0.02815 * exposure, abs=3 * steps["simulation_se"])


def test_the_t_copula_is_left_to_the_remainder():
    dependence = {"copula": "t", "degrees_of_freedom": 4}
    analysis, found = section(book(1000), ["simulation"], dependence=dependence, simulation={"precision": 0.02})
    assert found["bridge"][-1]["remainder"] > found["bridge"][-1]["asrf"]
    assert any("leave the t copula" in note for note in analysis.notes)
    with pytest.raises(tailcap.InputError, match="Gaussian copula"):
        section(book(1000), ["pykhtin"], dependence=dependence)


def test_where_pykhtin_fails_the_bridge_keeps_its_ends():
    analysis, found = section(book(500), ["simulation"], dependence={"asset_correlation": 0})
    steps = found["bridge"][-1]
    assert (steps["sector_add_on"], steps["name_add_on"]) == (None, None)
    assert steps["asrf"] + steps["remainder"] == pytest.approx(steps["simulation"])
    assert any("no add-ons" in note for note in analysis.notes)


def test_measures_follow_the_grouping():
    analysis = tailcap.run(book(4, region=["a", "a", "a", "b"]), run={"models": "irb", "group_by": "region"})
    found = analysis.to_dict()["concentration"]
    assert {row["by"]: row["hhi"] for row in found["measures"]} == {"obligor": 0.25, "sector": 1.0, "region": 0.625}
    assert found["bridge"] == []
