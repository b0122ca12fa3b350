"""A prepared pricer against the full what-if, on a synthetic bank with groups, guarantees, countries and a market."""

import json
import math

import numpy as np
import polars as pl
import pytest

import tailcap
from tailcap.analysis import what_if as module
from tailcap.analysis.inputs import open_inputs
from tailcap.cli import main
from tailcap.risks.loans.desk import LoanDesk

SIZE = 600
NEW = {"id": "N1", "obligor": "New", "sector": "B", "country": "AT", "pd": 0.02, "exposure": 60.0, "lgd": 0.5}
KNOWN = {"id": "N2", "obligor": "C7", "pd": 0.02, "exposure": 60.0, "lgd": 0.5}
TRADES = {
    "a new obligor": ([NEW], ()),
    "a known obligor": ([KNOWN], ()),
    "a known obligor in another spelling": ([KNOWN | {"obligor": "c 7"}], ()),
    "a guarantor of the book": ([NEW | {"guarantor": "C40"}], ()),
    "an obligor that guarantees": ([KNOWN | {"obligor": "C1"}], ()),
    "a group": ([NEW | {"sector": "A", "group": "G"}], ()),
    "an exit": ([], ("C7",)),
    "the exit of a guarantor": ([], ("C1",)),
    "a swap": ([NEW | {"exposure": 120.0}], ("L9",)),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random, row = tmp_path_factory.mktemp("bank"), np.random.default_rng(1), np.arange(SIZE)
    columns = {"id": [f"L{k}" for k in row], "obligor": [f"C{k}" for k in row]}
    columns |= {"sector": [("A", "B", "C")[k % 3] for k in row], "country": [("AT", "DE")[k % 2] for k in row]}
    columns |= {"pd": np.where(row < 10, 0.02, random.uniform(0.003, 0.03, SIZE)), "lgd": 0.5, "lgd_sd": 0.2}
    columns |= {"exposure": random.uniform(10, 50, SIZE), "group": ["G" if k in (3, 6) else None for k in row]}
    columns["guarantor"] = ["C1" if k in (20, 21) else None for k in row]
    pl.DataFrame(columns).write_csv(folder / "loans.csv")
    (folder / "bank.toml").write_text(
        '[book]\npath = "loans.csv"\ncolumns = { guarantor = "guarantor" }\n'
        "[dependence]\nsector_correlation = 0.6\ncountry_weight = 0.3\ncountry_correlation = 0.7\n"
        "[market]\nstd = 150\nfactor_correlation = 0.4\n"
    )
    return folder


@pytest.fixture(scope="module")
def pricer(folder):
    return tailcap.pricer(folder / "bank.toml")


@pytest.fixture
def simulations(monkeypatch):
    """Counts the trades that are simulated in full."""
    calls, effect = [], module.effect
    monkeypatch.setattr(module, "effect", lambda *arguments: calls.append(1) or effect(*arguments))
    return calls


def written(rows, path):
    if rows:
        pl.DataFrame(rows, infer_schema_length=None).write_csv(path)
    return path if rows else None


def assert_agree(quick, full):
    assert quick.exposure == full.exposure
    assert quick.expected_loss.change == pytest.approx(full.expected_loss.change, rel=1e-9)
    for name in ("var", "es"):
        one, other = getattr(quick, name), getattr(full, name)
        assert one.change == pytest.approx(other.change, abs=3.5 * math.hypot(one.change_se, other.change_se))
    assert {note.code for note in quick.notes} == {note.code for note in full.notes}


@pytest.mark.parametrize("trade", TRADES)
def test_it_agrees_with_what_if_without_simulating_the_bank(trade, pricer, folder, tmp_path, simulations):
    add, remove = written(TRADES[trade][0], tmp_path / "deal.csv"), TRADES[trade][1]
    quick = pricer.what_if(add=add, remove=remove)
    assert not simulations
    assert quick.capital.change_se <= 0.031 * abs(quick.capital.change)
    assert_agree(quick, tailcap.what_if(folder / "bank.toml", add=add, remove=remove, scenarios=40_000))


@pytest.mark.parametrize("change", [{"exposure": 6000.0}, {"sector": "D"}])
def test_a_large_deal_or_a_new_factor_is_simulated_in_full(change, folder, tmp_path, simulations):
    add, project = written([NEW | change], tmp_path / "deal.csv"), folder / "bank.toml"
    quick = tailcap.pricer(project, scenarios=8192).what_if(add=add)
    assert simulations
    assert quick.capital == tailcap.what_if(project, add=add, scenarios=8192).capital


@pytest.mark.parametrize(
    "extra",
    ['[[limits]]\nby = "obligor"\nmeasure = "exposure"\nmax = 70\n', "[aggregation]\ncorrelation = 0.3\n"],
    ids=["limit", "stated"],
)
def test_limits_and_stated_correlations_see_the_whole_book(extra, folder, tmp_path, simulations):
    project, add = folder / "more.toml", written([KNOWN], tmp_path / "deal.csv")
    project.write_text((folder / "bank.toml").read_text().replace("factor_correlation = 0.4\n", "") + extra)
    quick = tailcap.pricer(project).what_if(add=add)
    assert not simulations
    full = tailcap.what_if(project, add=add, scenarios=40_000)
    assert_agree(quick, full)
    assert quick.limits == full.limits
    assert bool(quick.limits) == ("limits" in extra)


def test_the_excerpt_warns_of_what_the_whole_book_does(tmp_path):
    names = [f"Client {k}" for k in range(50)] + ["Alder Bank AG", "0042"]
    pl.DataFrame({"id": range(52), "obligor": names, "exposure": 1.0, "pd": 0.01, "lgd": 0.5}).write_csv(
        tmp_path / "loans.csv"
    )
    desk, stays = LoanDesk("credit", open_inputs(tmp_path / "loans.csv", {})), np.ones(52, bool)
    for cells, code in (
        ({"obligor": "Alder Bank AG Vienna"}, "near-match"),
        ({"obligor": "42"}, "near-match"),
        ({"obligor": "Other", "id": "7"}, "deal-ids-known"),
    ):
        deal = cells | {"exposure": 1.0, "pd": 0.01, "lgd": 0.5}
        near = desk.nearby(stays, deal)
        assert len(near.before.positions) < 5
        assert code in {note.code for note in near.notes}
        assert near.notes == desk.trade(stays, deal).notes


def test_each_deal_is_priced_as_if_it_were_the_only_one(pricer, folder, tmp_path, capsys):
    rows = [NEW, NEW | {"id": "N3", "guarantor": "C40"}, NEW | KNOWN | {"country": "DE"}]
    with pytest.raises(SystemExit) as ended:
        main(
            [
                "what-if",
                str(folder / "bank.toml"),
                "--add",
                str(written(rows, tmp_path / "all.csv")),
                "--each",
                "--json",
            ]
        )
    assert not ended.value.code
    deals = json.loads(capsys.readouterr().out)["deals"]
    assert [deal["id"] for deal in deals] == ["N1", "N3", "N2"]
    for deal, row in zip(deals, rows, strict=True):
        alone = pricer.what_if(add=written([row], tmp_path / "one.csv"))
        assert deal["capital"]["change"] == pytest.approx(alone.capital.change, rel=1e-9)


def test_it_follows_an_economy_that_moves(folder, tmp_path, simulations):
    project, add = folder / "years.toml", written([KNOWN], tmp_path / "deal.csv")
    loans = (folder / "bank.toml").read_text().split("[market]")[0]
    project.write_text(loans + "[run]\nhorizon = 2\n[economy]\npersistence = 0.4\n")
    quick = tailcap.pricer(project, scenarios=16_384).what_if(add=add)
    assert not simulations
    assert_agree(quick, tailcap.what_if(project, add=add, scenarios=16_384))
