"""Stress and what-if against exact convolution."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

import tailcap
from tests.exact import Exact, assert_agrees

SCALE = {"A": 0.002, "BB": 0.01, "B": 0.04, "D": 1.0}
LOANS = pl.DataFrame(
    {
        "id": [f"L{i}" for i in range(24)],
        "obligor": [f"C{i}" for i in range(24)],
        "sector": ["Mining"] * 12 + ["Retail"] * 12,
        "exposure": [2, 4, 6] * 7 + [2, 4, 24],
        "rating": ["A", "BB", "B", "BB"] * 6,
        "lgd": 0.5,
    }
)
LOSS, PD = LOANS["exposure"].to_numpy() // 2, LOANS["rating"].replace_strict(SCALE).to_numpy()
MINING = np.arange(24) < 12
DEPENDENCE = tailcap.Dependence(0.6, 0.25)


def loadings(sector_correlation=0.6, asset_correlation=0.25, mining=MINING):
    directions = np.where(mining[:, None], [1, 0], [sector_correlation, np.sqrt(1 - sector_correlation**2)])
    return np.sqrt(asset_correlation) * directions


def stressed(tmp_path, stress, **dependence):
    LOANS.write_csv(tmp_path / "loans.csv")
    pl.DataFrame({"rating": list(SCALE), "pd": list(SCALE.values())}).write_csv(tmp_path / "scale.csv")
    return tailcap.run(
        {},
        book={"path": tmp_path / "loans.csv", "rating_scale": tmp_path / "scale.csv"},
        dependence={"sector_correlation": 0.6, "asset_correlation": 0.25} | dependence,
        run={"models": []},
        stress=[{"name": "s"} | stress],
    ).sections["stress"]


@pytest.mark.parametrize(
    ("stress", "exact"),
    [
        ({"pd_scale": 3, "where": {"sector": "mining"}}, lambda: (LOSS, np.where(MINING, 3 * PD, PD), loadings())),
        ({"lgd_scale": 2.5}, lambda: (2 * LOSS, PD, loadings())),
        ({"downgrade": 1}, lambda: (LOSS, np.where(PD < 0.01, 0.01, 0.04), loadings())),
        ({"asset_correlation_scale": 1.6, "sector_correlation_shift": 0.5}, lambda: (LOSS, PD, loadings(0.8, 0.4))),
    ],
)
def test_stress(tmp_path, stress, exact):
    section = stressed(tmp_path, stress)
    assert_agrees(section.scenarios["s"], Exact(*exact(), nodes=41))
    assert_agrees(section.base, Exact(LOSS, PD, loadings(), nodes=41))
    assert section.change("s")["capital"] == section.scenarios["s"].levels[-1].capital - section.base.levels[-1].capital


@pytest.mark.parametrize("freedom", [None, 5])
def test_a_fixed_factor_pulls_the_other_along(tmp_path, freedom):
    copula = {"copula": "t", "degrees_of_freedom": freedom} if freedom else {}
    section = stressed(tmp_path, {"factor_quantiles": {"Mining": 0.01}}, **copula)
    assert_agrees(section.scenarios["s"], Exact(LOSS, PD, loadings(), freedom=freedom, fixed=[ndtri(0.01)]))


def test_the_expected_loss_under_fixed_factors_includes_downturn_lgd(tmp_path):
    result = stressed(tmp_path, {"factor_quantiles": {"Mining": 0.05}}, lgd_correlation=0.3).scenarios["s"]
    assert result.distribution.losses @ result.distribution.probabilities == pytest.approx(
        result.expected_loss, rel=0.02
    )


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ({}, "must change something"),
        ({"pd_scale": 2, "where": {"sector": "Minning"}}, 'Did you mean "Mining"'),
        ({"pd_scale": 2, "where": {"sector": "Mining", "id": "L23"}}, "selects no position"),
        ({"factor_quantiles": {"Banks": 0.01}}, 'no factor "Banks"'),
    ],
)
def test_bad_stress(tmp_path, stress, message):
    with pytest.raises(tailcap.InputError, match=message):
        stressed(tmp_path, stress)


def book_of(frame):
    return tailcap.read_book(frame, rating_scale=SCALE, defaults={"lgd": 0.5})


def assert_change(result, before, after):
    assert result.expected_loss.change == pytest.approx(after.mean - before.mean)
    assert abs(result.es.change - (after.es(0.999) - before.es(0.999))) < 4 * result.es.change_se
    assert abs(result.var.change - (after.var(0.999) - before.var(0.999))) <= 4 * result.var.change_se + 1e-9


@pytest.mark.parametrize(("obligor", "exposure"), [("new", 2), ("new", 60), ("C23", 8)])
def test_adding_a_deal(obligor, exposure):
    deal = {"obligor": [obligor], "sector": ["retail"], "exposure": [exposure], "rating": ["A"]}
    result = tailcap.what_if(book_of(LOANS), DEPENDENCE, add=book_of(deal), measure="es", hurdle=0.12)
    owners = np.r_[np.arange(24), 23 if obligor == "C23" else 24]
    after = Exact(np.r_[LOSS, exposure // 2], np.r_[PD, 0.002], loadings(mining=np.r_[MINING, False]), owners, nodes=41)
    assert_change(result, Exact(LOSS, PD, loadings(), nodes=41), after)
    assert result.es.change_se < 0.02 * result.es.change
    assert result.break_even_spread == pytest.approx(
        (result.expected_loss.change + 0.12 * result.capital.change) / exposure
    )


@pytest.mark.parametrize("names", [["L0"], ["C23", "L2"], [f"L{i}" for i in range(20)]])
def test_removing_positions(names):
    stays = ~np.isin(np.arange(24), [int(name[1:]) for name in names])
    result = tailcap.what_if(book_of(LOANS), DEPENDENCE, remove=names, measure="es")
    assert_change(
        result, Exact(LOSS, PD, loadings(), nodes=41), Exact(LOSS[stays], PD[stays], loadings()[stays], nodes=41)
    )


def test_a_tiny_loan_does_not_drown_in_noise():
    """For so small a loan the change is its Euler contribution."""
    generator = np.random.default_rng(3)
    loans = pl.DataFrame({"exposure": np.r_[generator.lognormal(10, 1, 1000), 1], "pd": np.r_[[0.01] * 1000, 0.0005]})
    result = tailcap.what_if(tailcap.read_book(loans[:-1]), add=tailcap.read_book(loans[-1:]))
    euler = tailcap.simulation(tailcap.read_book(loans), precision=0.0005).contributions().row(-1, named=True)
    assert result.var.change_se < 0.012 * result.var.change < 1e-5 * result.var.before_se
    assert [result.var.change, result.es.change] == pytest.approx([euler["var"], euler["es"]], rel=0.04)


def test_a_deal_in_a_group_of_the_book_defaults_with_it():
    grouped = book_of(LOANS.with_columns(group=pl.when(pl.col("id") == "L23").then(pl.lit("G"))))
    deal = {"sector": ["Retail"], "exposure": [8], "rating": ["BB"]}
    joins, same = (
        tailcap.what_if(grouped, DEPENDENCE, add=book_of(deal | tie), measure="es")
        for tie in ({"obligor": ["new"], "group": ["G"]}, {"obligor": ["C23"]})
    )
    assert joins.es.change == pytest.approx(same.es.change, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict, "Nothing changes"),
        (lambda: {"remove": "L99"}, 'no position and no obligor "L99"'),
        (lambda: {"remove": "L1", "hurdle": 12}, "hurdle = 12"),
        (lambda: {"add": book_of({"exposure": [1], "rating": ["A"]})}, "is needed for an obligor"),
        (
            lambda: {"add": book_of(LOANS[0].with_columns(sector=pl.lit("Retail")))},
            "differs between the positions of one obligor",
        ),
    ],
)
def test_bad_what_if(arguments, message):
    with pytest.raises(tailcap.InputError, match=message):
        tailcap.what_if(book_of(LOANS), DEPENDENCE, **arguments())


def test_round_exposures_do_not_drown_the_change_in_var():
    """The exact changes are whole steps of 1. The error must allow for that, and for little else."""
    loans = pl.DataFrame({"exposure": [1] * 400 + [3], "pd": 0.03, "lgd": 1.0})
    books = [tailcap.read_book(part) for part in (loans[:-1], loans[-1:])]
    result = tailcap.what_if(books[0], tailcap.Dependence(asset_correlation=0.2), add=books[1]).var
    before, after = (
        Exact(loans["exposure"].to_numpy()[:n], np.full(n, 0.03), np.full((n, 1), 0.2**0.5)).var(0.999)
        for n in (400, 401)
    )
    assert result.change_se < 0.45
    assert abs(result.change - (after - before)) <= 3 * result.change_se


def test_what_is_assumed_of_a_deal_is_noted():
    book = book_of(LOANS.with_columns(asset_correlation=0.3))
    deal = book_of({"sector": ["Minning"], "exposure": [8], "rating": ["BB"]})
    notes = " ".join(tailcap.what_if(book, tailcap.Dependence(0.6), add=deal, scenarios=5000).notes)
    assert 'no sector "Minning"' in notes and "without an asset correlation" in notes


def test_a_downgrade_says_where_it_stops(tmp_path):
    assert any("downgrade of 6 positions stops" in note for note in stressed(tmp_path, {"downgrade": 1}).notes)
