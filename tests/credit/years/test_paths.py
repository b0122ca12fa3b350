"""An economy that moves, against a direct simulation that draws new own noise in each year."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import tailcap
from tailcap.credit.simulation.model import simulation
from tailcap.credit.years.curves import yearly_pds
from tailcap.credit.years.economy import Economy
from tailcap.credit.years.timeline import Timeline
from tailcap.risks.loans.horizon import read_timeline
from tests.exact import normal_nodes

RHO, LEVEL, YEARS = 0.25, 0.99, 3
HORIZON = float(YEARS)
MATRIX = np.array([[0.9, 0.08, 0.015, 0.005], [0.06, 0.82, 0.1, 0.02], [0.01, 0.14, 0.75, 0.1]])
DEPENDENCE = tailcap.Dependence(asset_correlation=RHO)


def factor_paths(persistence, size, generator):
    paths = generator.standard_normal((YEARS, size))
    for year in range(1, YEARS):
        paths[year] = persistence * paths[year - 1] + np.sqrt(1 - persistence**2) * paths[year]
    return paths


def run(book, persistence, dependence=DEPENDENCE, timeline=None, **settings):
    timeline = replace(timeline or Timeline(HORIZON), economy=Economy(persistence, YEARS))
    return simulation(
        book, dependence, timeline=timeline, levels=[LEVEL], threads=settings.pop("threads", 1), **settings
    )


def assert_agrees(result, losses):
    """`losses` are cumulative, with a row for each year."""
    for year, own in zip(result.years, losses, strict=True):
        var = np.quantile(own, LEVEL, method="inverted_cdf")
        excess, row = np.maximum(own - var, 0) / (1 - LEVEL), year.levels[-1]
        assert abs(row.es - var - excess.mean()) < 3 * np.hypot(row.es_se, excess.std() / np.sqrt(len(own)))
        assert abs(year.expected_loss - own.mean()) < 3.5 * own.std() / np.sqrt(len(own))


@pytest.mark.parametrize("persistence", [-0.5, 0.4, 1])
def test_a_pool(persistence):
    generator = np.random.default_rng(0)
    alive, losses = np.full(400_000, 500), []
    for factor in factor_paths(persistence, len(alive), generator):
        alive = alive - generator.binomial(alive, ndtr((ndtri(0.02) - RHO**0.5 * factor) / (1 - RHO) ** 0.5))
        losses.append(500.0 - alive)
    book = tailcap.read_book({"exposure": [500], "n": [500], "pd": [0.02], "lgd": [1]}, columns={"count": "n"})
    assert_agrees(run(book, persistence), losses)


def test_a_lumpy_book_with_migration_a_group_and_guarantees():
    generator, size = np.random.default_rng(1), 400_000
    exposure, start = np.array([40, 25, 18, 9, 7, 5, 3, 2, 1, 0.01]), np.array([0, 1, 0, 2, 1, 2, 1, 0, 2, 0])
    guarantor, sector = {1: 2, 3: 4, 5: 2}, np.arange(10) % 2
    common, apart = (factor_paths(0.5, size, generator) for _ in range(2))
    factors = np.array([common, 0.6 * common + 0.8 * apart])[sector]
    worse = ndtri(np.cumsum(MATRIX[:, ::-1], axis=1)[:, -2::-1])
    grade, lgd, losses = np.repeat(start[:, None], size, axis=1), generator.beta(2, 3, (10, size)), []
    for year in range(YEARS):
        noise = generator.standard_normal((10, size))
        noise[4] = noise[3]
        latent = RHO**0.5 * factors[:, year] + (1 - RHO) ** 0.5 * noise
        grade = np.where(grade == 3, 3, (latent[:, :, None] < worse[grade.clip(max=2)]).sum(axis=2))
        lost = (grade == 3) * exposure[:, None] * lgd
        for own, theirs in guarantor.items():
            lost[own] *= 0.2 + 0.8 * (grade[theirs] == 3)
        losses.append(lost.sum(axis=0))
    columns = {
        "obligor": [f"C{n}" for n in range(10)],
        "sector": sector,
        "exposure": exposure,
        "pd": MATRIX[start, -1],
        "group": ["g" if n in (3, 4) else None for n in range(10)],
        "guarantor": [f"C{guarantor[n]}" if n in guarantor else None for n in range(10)],
        "guaranteed": [0.8 * exposure[n] if n in guarantor else None for n in range(10)],
    }
    names = {"guarantor": "guarantor", "guaranteed": "guaranteed"}
    book = tailcap.read_book(columns, columns=names, defaults={"lgd": 0.4, "lgd_sd": 0.2})
    timeline = Timeline(HORIZON, later=yearly_pds(MATRIX, YEARS)[start, 1:], transitions=MATRIX, grade=start)
    result = run(book, 0.5, tailcap.Dependence(0.6, RHO), timeline, precision=0.005)
    assert_agrees(result, losses)
    tail = lost[:, losses[-1] > np.quantile(losses[-1], LEVEL)]
    parts = result.contributions()
    errors = np.hypot(parts["es_se"].to_numpy(), tail.std(axis=1) / np.sqrt(tail.shape[1]))
    assert (np.abs(parts["es"].to_numpy() - tail.mean(axis=1)) < 4 * errors).all()
    assert parts["es_se"][-1] < 0.02 * parts["es"][-1]


def test_without_persistence_the_years_are_independent():
    """The count of defaults is a Markov chain, and the expected loss is that of one draw, also in run-off."""
    nodes, weights = normal_nodes(101)
    pd, alive = ndtr((ndtri(0.03) - RHO**0.5 * nodes) / (1 - RHO) ** 0.5), np.arange(31)
    year = binom.pmf((alive[:, None] - alive)[:, :, None], alive[:, None, None], pd) @ weights
    beyond = 1 - np.cumsum(np.linalg.matrix_power(year, YEARS)[-1, ::-1])
    var = np.argmax(beyond <= 1 - LEVEL)
    columns = {"exposure": [1] * 30, "pd": [0.03] * 30, "lgd": [1] * 30, "maturity": np.linspace(0.3, 6, 30)}
    book = tailcap.read_book(columns | {"amortisation": ["linear", "bullet"] * 15})
    row = run(book, 0).levels[-1]
    assert row.es == pytest.approx(var + beyond[var:].sum() / (1 - LEVEL), abs=3 * row.es_se)
    running_off = read_timeline(book, HORIZON, False, None)
    ours, one_draw = (
        run(book, 0, timeline=running_off, scenarios=512),
        simulation(book, timeline=running_off, scenarios=512),
    )
    assert [year.expected_loss for year in ours.years] == pytest.approx([year.expected_loss for year in one_draw.years])


@pytest.mark.parametrize("more", [{"lgd_correlation": 0.3}, {"copula": "t", "degrees_of_freedom": 5}])
def test_the_expected_loss_is_the_mean_of_the_scenarios_on_any_number_of_threads(more):
    columns = {
        "obligor": list("aabcde"),
        "sector": list("xxyxyx"),
        "exposure": [5, 3, 8, 4, 20, 6],
        "pd": [0.05, 0.02, 0.1, 0.08, 0.03, 1],
        "n": [1, 1, 1, 1, 40, 1],
        "maturity": [1.5, 4, 2.2, 5, 2.5, 1],
        "amortisation": ["linear", "bullet", "annuity", "linear", "linear", "bullet"],
        "backer": [None, None, "c", None, "a", None],
    }
    book = tailcap.read_book(columns, columns={"count": "n", "guarantor": "backer"}, defaults={"lgd_sd": 0.2})
    dependence, timeline = tailcap.Dependence(0.5, RHO, **more), read_timeline(book, HORIZON, False, None)
    result = run(book, 0.6, dependence, timeline, scenarios=2**16, importance_sampling=False)
    losses, chances = result.distribution.losses, result.distribution.probabilities
    error = np.sqrt(chances @ (losses - result.expected_loss) ** 2) / 2**8
    assert chances @ losses == pytest.approx(result.expected_loss, abs=4 * error)
    one, three = (run(book, 0.6, dependence, timeline, scenarios=4096, threads=threads) for threads in (1, 3))
    assert (one.years, one.contributions().rows()) == (three.years, three.contributions().rows())


def project(tmp_path, persistence=0.4, **tables):
    rows = "".join(f"L{n},{'xy'[n % 2]},{100 + 10 * n},0.03,1,{'ab'[n < 6]}\n" for n in range(12))
    (tmp_path / "book.csv").write_text("id,sector,exposure,pd,lgd,desk\n" + rows)
    return {
        "book": {"path": str(tmp_path / "book.csv")},
        "dependence": {"asset_correlation": RHO, "sector_correlation": 1.0},
        "run": {"horizon": YEARS, "levels": [LEVEL], "measure": "es"},
        "economy": {"persistence": persistence},
        "simulation": {"precision": 0.01, "threads": 1},
        **tables,
    }


def test_a_stress_fixes_each_years_factor(tmp_path):
    paths = {"Slump": [0.02, 0.2, 0.6], "Flat": 0.1}
    stress = [{"name": name, "factor_quantiles": {"economy": path}} for name, path in paths.items()]
    analysis = tailcap.run(project(tmp_path, stress=stress))
    for name, path in paths.items():
        pd = ndtr((ndtri(0.03) - RHO**0.5 * ndtri(np.broadcast_to(path, YEARS))) / (1 - RHO) ** 0.5)
        years = analysis.sections["stress"].scenarios[name].years
        assert [year.expected_loss for year in years] == pytest.approx(1860 * (1 - np.cumprod(1 - pd)), rel=1e-5)
    assert list(analysis.models) == ["simulation", "irb"]
    assert {"moving-economy", "horizon-not-followed"} <= {note.code for note in analysis.notes}


@pytest.mark.parametrize(
    ("persistence", "path", "message"),
    [
        (None, [0.1, 0.2, 0.3], "needs economy.persistence"),
        (0.4, [0.1, 0.2], "has 2 values"),
        (1.5, 0.1, "persistence"),
    ],
)
def test_a_path_that_does_not_fit_is_refused(tmp_path, persistence, path, message):
    with pytest.raises(tailcap.InputError, match=message):
        tailcap.run(project(tmp_path, persistence, stress=[{"factor_quantiles": {"economy": path}}]))


def test_what_if_and_tranches_follow_the_paths(tmp_path):
    whole = tailcap.run(project(tmp_path)).models["simulation"]
    found = tailcap.what_if(project(tmp_path), remove="L11").es
    columns = {"exposure": 100 + 10 * np.arange(11), "pd": [0.03] * 11, "lgd": [1] * 11}
    left = tailcap.simulation(
        tailcap.read_book(columns), DEPENDENCE, horizon=YEARS, persistence=0.4, levels=[LEVEL], measure="es", threads=1
    ).levels[-1]
    error = np.linalg.norm([found.change_se, whole.levels[-1].es_se, left.es_se])
    assert found.change == pytest.approx(left.es - whole.levels[-1].es, abs=3 * error)

    sold = [{"name": "All", "attachment": 0, "detachment": 1, "sold": True, "where": {"id": "L11"}}]
    retained = tailcap.run(project(tmp_path, tranches=sold)).answer
    assert retained.capital == pytest.approx(left.capital, abs=3 * np.hypot(retained.capital_se, left.es_se))


def test_the_total_has_its_years_from_the_same_paths(tmp_path):
    """Against a direct simulation, with a trading book that is independent and the same in each year."""
    others = {"market": {"std": 60, "factor_correlation": 0}, "aggregation": {"include": ["credit", "market"]}}
    analysis, generator, size = tailcap.run(project(tmp_path, **others)), np.random.default_rng(0), 200_000
    pd = ndtr((ndtri(0.03) - RHO**0.5 * factor_paths(0.4, size, generator)) / (1 - RHO) ** 0.5)
    failed = generator.random((size, 12)) < 1 - np.cumprod(1 - pd, axis=0)[:, :, None]
    total = analysis.sections["aggregation"].total
    assert_agrees(total, failed @ (100 + 10 * np.arange(12)) + generator.normal(0, 60, size))
    assert analysis.contributions()["capital"].sum() == pytest.approx(total.years[-1].levels[-1].capital)


def test_a_total_of_the_loans_alone_has_their_years(tmp_path):
    analysis = tailcap.run(project(tmp_path, market={"std": 60}), simulation={"scenarios": 2048})
    assert analysis.sections["aggregation"].total.years == analysis.models["simulation"].years


def test_compare_sees_another_persistence(tmp_path):
    old, new = (project(tmp_path, each) for each in (0.0, 0.9))
    found, runs = tailcap.compare(old, new), [tailcap.run(each).answer for each in (old, new)]
    error = np.linalg.norm([found.change_se, *(each.capital_se for each in runs)])
    assert found.change == pytest.approx(runs[1].capital - runs[0].capital, abs=3 * error) and found.change > 5 * error
