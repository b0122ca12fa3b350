"""The optimum against a search by convolution."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

import tailcap
from tests.analysis.steering.books import LOANS, LOSS, MARGIN, PD, TABLES, codes
from tests.exact import Exact, normal_grid

COUNT, PDS = 150, (0.012, 0.02)
TWO = pl.DataFrame({"sector": np.repeat(["A", "B"], COUNT), "pd": np.repeat(PDS, COUNT), "exposure": 1, "lgd": 1})
TWO = TWO.with_columns(income=pl.col("pd") * 2)
DEPENDENCE = {"sector_correlation": 0.3, "asset_correlation": 0.2}


@cache
def joint_defaults():
    factors, weights = normal_grid(2, 71)
    own = factors @ [[1, 0.3], [0, np.sqrt(0.91)]]
    pds = ndtr((ndtri(PDS) - np.sqrt(0.2) * own) / np.sqrt(0.8))
    first, second = (stats.binom.pmf(np.arange(COUNT + 1), COUNT, pd[:, None]) for pd in pds.T)
    return ((first.T * weights) @ second).ravel()


def exact_capitals(scale):
    """Each group's contribution to ES capital, with A at this scale and the exposure kept."""
    losses = np.indices((COUNT + 1, COUNT + 1)).reshape(2, -1) * np.array([[scale], [2 - scale]])
    order, mass = np.argsort(-losses.sum(axis=0)), joint_defaults()
    tail = np.diff(np.minimum(np.cumsum(mass[order]), 0.001), prepend=0)
    return losses[:, order] @ tail / 0.001 - losses @ mass


def optimise(book=None, **tables):
    return tailcap.optimise(tailcap.read_book(TWO, **book or {}), "sector", dependence=DEPENDENCE, **tables)


def test_the_optimum_of_two_groups_is_that_of_convolution():
    best = minimize_scalar(lambda scale: exact_capitals(scale).sum(), bounds=(0.5, 1.5), options={"xatol": 1e-3})
    found = optimise()
    assert 1.1 < best.x < 1.4
    assert found.scales == pytest.approx({"A": best.x, "B": 2 - best.x}, rel=0.01)
    assert exact_capitals(found.scales["A"]).sum() == pytest.approx(best.fun, rel=1e-3)
    for result, scale in ((found.before, 1), (found.after, found.scales["A"])):
        assert abs(result.levels[-1].capital - exact_capitals(scale).sum()) < 4 * result.levels[-1].capital_se
    assert codes(found) == []


def test_the_income_and_the_limits_hold():
    assert optimise(MARGIN).scales == pytest.approx({"A": 1, "B": 1})
    found = optimise(limits=[{"by": "sector", "measure": "exposure", "max_share": 0.54}])
    assert found.scales == pytest.approx({"A": 1.08, "B": 0.92})
    assert found.binding == ("the total exposure", 'limits[1] on exposure for "A"')
    assert optimise(capital={"tier1": 4.2}).scales["A"] == pytest.approx(1.05)


def test_a_limit_on_capital_holds_although_it_is_not_linear():
    most = float(exact_capitals(0.9)[0])
    limit = {"where": {"sector": "A"}, "measure": "capital", "max": most}
    found = optimise(limits=[limit], run={"measure": "es"})
    assert 0.88 < found.scales["A"] < 0.9
    assert codes(found) == []


@pytest.mark.parametrize(
    ("book", "tables", "message"),
    [
        (
            {},
            {"limits": [{"by": "sector", "measure": "exposure", "max": 140}]},
            'total exposure, .* "A" and .* "B" together',
        ),
        (
            MARGIN,
            {"limits": [{"where": {"sector": "B"}, "measure": "exposure", "max": 140}]},
            r"income and limits\[1\]",
        ),
        ({}, {"limits": [{"measure": "capital", "max": 5}]}, r"limits\[1\] on capital"),
        ({}, {"capital": {"tier1": 1}}, '0.5 to 1.5 keep the limit on large exposures for "[^c]'),
        ({}, {"min": 1.1}, "total exposure cannot be kept"),
    ],
)
def test_constraints_that_cannot_be_met_are_named(book, tables, message):
    with pytest.raises(tailcap.InputError, match=message):
        optimise(book, **tables)


def test_an_obligor_in_two_groups_defaults_in_both():
    """Were its loans independent, a mix of the two products would diversify. As it is, the safer one wins outright."""
    loans = pl.concat([LOANS.with_columns(product=pl.lit(name), lgd=lgd) for name, lgd in (("x", 0.5), ("y", 0.55))])
    found = tailcap.optimise(
        tailcap.read_book(loans.drop("id", "sector")), "product", min=0, max=2, dependence={"asset_correlation": 0.25}
    )
    assert found.scales == pytest.approx({"x": 2, "y": 0})
    exact, row = Exact(2 * LOSS, PD, np.full(len(PD), 0.5)), found.after.levels[-1]
    assert abs(row.es - exact.es(0.999)) < 4 * row.es_se


def test_the_rest_of_the_bank_moves_the_optimum():
    market = {"std": 10, "factor_correlation": {"A": 0.9, "B": 0.27}}
    assert optimise(market=market).scales["A"] < 1  # alone, A would grow


def test_the_command_writes_its_three_files(command, tmp_path):
    LOANS.with_columns(pl.col("region").replace("North", "=<b>")).write_csv("loans.csv")
    settings = [f"--set=dependence.{key}={value}" for key, value in TABLES["dependence"].items()]
    content = command("optimise", "loans.csv", "--by", "region", "--json", "--out", "out", *settings).json
    assert content["scales"] == pytest.approx({"=<b>": 1.5, "South": 90 / 98})
    assert content["after"]["levels"][-1]["capital"] < content["before"]["levels"][-1]["capital"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        f"optimise.{x}" for x in ("html", "json", "xlsx")
    ]
    assert "=<b>" not in (tmp_path / "out/optimise.html").read_text("utf-8")
    assert "from 2 to 1,000 groups" in command("optimise", "loans.csv", "--by", "lgd").err


def test_a_solver_that_fails_is_an_error_and_no_traceback(command, monkeypatch, tmp_path):
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: SimpleNamespace(success=False, message="Status 4"))
    (tmp_path / "book.csv").write_text("exposure,pd,sector\n1,0.01,a\n2,0.02,b\n")
    finished = command("optimise", "book.csv", "--by", "sector")
    assert (finished.status, "The solver found no mix (Status 4)" in finished.err) == (2, True)
