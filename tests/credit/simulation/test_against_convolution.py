"""Books that defeat naive importance sampling, against their exact distribution."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import tailcap
from tests.exact import Exact, assert_agrees, normal_nodes
from tests.exact_sectors import ExactSectors

RHO = 0.2
ROOT = np.sqrt(RHO)


def one_factor(loss, pd, freedom=None, **columns):
    book = tailcap.read_book({"exposure": loss, "pd": pd, "lgd": [1] * len(loss)} | columns)
    t = {"copula": "t", "degrees_of_freedom": freedom} if freedom else {}
    exact = Exact(loss, pd, [ROOT] * len(loss), columns.get("obligor"), freedom)
    return book, tailcap.Dependence(asset_correlation=RHO, **t), exact


def two_sectors(correlation):
    loss, pd, sector = [1, 2] * 15, [0.01] * 15 + [0.02] * 15, ["a"] * 15 + ["b"] * 15
    book = tailcap.read_book({"exposure": loss, "pd": pd, "lgd": [1] * 30, "sector": sector})
    loadings = 0.7 * np.repeat([[1, 0], [correlation, np.sqrt(1 - correlation**2)]], 15, axis=0)
    return book, tailcap.Dependence(correlation, 0.49), Exact(loss, pd, loadings, nodes=41)


def general_loadings(size):
    generator = np.random.default_rng(size)
    loss, pd = generator.integers(1, 3, size), generator.uniform(0.002, 0.03, size)
    loadings = generator.uniform([-0.2, 0], [0.5, 0.6], (size, 2))
    columns = {
        "exposure": loss,
        "pd": pd,
        "lgd": np.ones(size),
        "loading_x": loadings[:, 0],
        "loading_y": loadings[:, 1],
    }
    return tailcap.read_book(columns), None, Exact(loss, pd, loadings, nodes=31)


def connected(share, second_sector=False):
    """Four members, whose common noise is one more factor for the exact distribution."""
    loss, pd = [8, 5, 3, 3] + [1, 2] * 6, [0.004, 0.01, 0.002, 0.02] + [0.01] * 12
    correlation = np.array([0.3 if second_sector else RHO] + [RHO] * 15)
    columns = {"exposure": loss, "pd": pd, "lgd": [1] * 16, "group": ["g"] * 4 + [None] * 12}
    book = tailcap.read_book(columns | {"asset_correlation": correlation}, defaults={"group_correlation": share})
    loadings = np.column_stack([np.sqrt(correlation), np.sqrt(share * (1 - correlation)) * (np.arange(16) < 4)])
    return book, None, Exact(loss, pd, loadings, nodes=71)


BOOKS = {
    "dominant name": lambda: one_factor([100] + [1] * 30, [0.0004] + [0.02] * 30),
    "dominant name inside the tail": lambda: one_factor([100] + [1] * 30, [0.003] + [0.02] * 30),
    "independent sectors": lambda: two_sectors(0.0),
    "opposed sectors": lambda: two_sectors(-0.8),
    "singular matrix": lambda: two_sectors(-1.0),
    "t copula": lambda: one_factor([1, 2, 3] * 6, [0.002, 0.01, 0.02] * 6, freedom=4),
    "very low PDs": lambda: one_factor([1, 2, 3, 7] * 5, [1e-6, 1e-5, 3e-6, 1e-6] * 5),
    "five loans": lambda: one_factor([1, 3, 7, 12, 20], [0.05, 0.02, 0.01, 0.004, 0.002]),
    "own PDs": lambda: one_factor([1, 2] * 20, np.linspace(0.01, 0.03, 40)),
    "several positions": lambda: one_factor(
        [5, 3, 2, 4, 4, 1, 6, 2, 3],
        [0.02, 0.005, 0.02, 0.01, 0.001, 0.05, 0.002, 0.6, 0.01],
        obligor=[0, 0, 0, 1, 1, 2, 2, 3, 3],
    ),
    "certain and impossible defaults": lambda: one_factor([4, 9, 1, 2, 3], [1, 0, 0.05, 0.02, 0.01]),
    "few general loadings": lambda: general_loadings(12),
    "many general loadings": lambda: general_loadings(70),
    "connected clients": lambda: connected(0.6),
    "closely connected clients": lambda: connected(0.9, second_sector=True),
}


@pytest.mark.parametrize("name", BOOKS)
def test_figures_and_contributions(name):
    book, dependence, exact = BOOKS[name]()
    result = tailcap.simulation(book, dependence, precision=0.002)
    assert_agrees(result, exact)
    assert result.std == pytest.approx(exact.std, rel=2e-4)
    parts, top = result.contributions(), result.levels[-1]
    assert [parts[column].sum() for column in ("std", "var", "es")] == pytest.approx([result.std, top.var, top.es])
    if len(book) <= 40:
        expected = exact.es_contributions(0.999)
        assert parts["es"].to_numpy() == pytest.approx(expected, rel=0.05, abs=0.002 * top.es)
        if top.var == exact.var(0.999) > 0:
            assert parts["var"].to_numpy() == pytest.approx(exact.var_contributions(0.999), rel=0.1, abs=0.01 * top.var)


@pytest.mark.parametrize("settings", [{"scenarios": 150_000}, {"precision": 0.0004}])
def test_a_long_run_that_is_aimed_twice(settings):
    book, dependence, exact = BOOKS["opposed sectors"]()
    tasks = []
    result = tailcap.simulation(book, dependence, progress=lambda *step: tasks.append(step), threads=1, **settings)
    assert tasks.count(("Aiming", 1)) == 2
    assert_agrees(result, exact)
    assert result.contributions()["es"].to_numpy() == pytest.approx(exact.es_contributions(0.999), rel=0.02)
    assert result.contributions().equals(tailcap.simulation(book, dependence, threads=3, **settings).contributions())


def test_contributions_of_small_names():
    """These are expanded and not replayed."""
    generator = np.random.default_rng(0)
    loss, pd, sector = generator.integers(1, 4, 40), generator.uniform(0.002, 0.03, 40), np.arange(40) % 2
    exact = ExactSectors(loss, pd, sector, 25, RHO, 0.5, nodes=101)
    columns = {"exposure": loss, "pd": pd, "lgd": np.ones(40), "sector": sector}
    book = tailcap.read_book({name: np.tile(values, 25) for name, values in columns.items()})
    result = tailcap.simulation(book, tailcap.Dependence(0.5, RHO), precision=0.0005)
    assert_agrees(result, exact)
    assert result.contributions()["es"].to_numpy()[:40] == pytest.approx(exact.es_contributions(0.999), rel=0.01)
    assert result.contributions()["var"].to_numpy()[:40] == pytest.approx(exact.var_contributions(0.999), rel=0.03)


@pytest.mark.parametrize("name", ["five loans", "t copula", "connected clients"])
def test_plain_sampling(name):
    book, dependence, exact = BOOKS[name]()
    result = tailcap.simulation(book, dependence, importance_sampling=False, scenarios=200_000, levels=[0.9, 0.99])
    assert result.scenarios == 200_000
    assert_agrees(result, exact)


@pytest.mark.parametrize("name", ["dominant name", "opposed sectors", "t copula", "very low PDs", "five loans"])
def test_intervals_cover_the_exact_es(name):
    """Of 100 true 95% intervals, fewer than 87 cover with probability 0.0005."""
    book, dependence, exact = BOOKS[name]()
    settings = {"precision": 0.01, "contributions": False, "threads": 1}
    rows = [tailcap.simulation(book, dependence, seed=seed, **settings).levels[-1] for seed in range(100)]
    scores = np.array([(row.es - exact.es(0.999)) / row.es_se for row in rows])
    assert np.mean(np.abs(scores) < 1.96) >= 0.87
    assert 0.75 < scores.std() < 1.25
    assert abs(scores.mean()) < 0.4


def test_intervals_cover_where_many_independent_sectors_make_the_tail():
    generator = np.random.default_rng(1)
    loss, pd, sector = generator.integers(1, 5, 105), generator.lognormal(-4.8, 1, 105), np.arange(105) % 21
    es = ExactSectors(loss, pd, sector, 20, 0.25, 0).es(0.999)
    columns = {"exposure": loss, "pd": pd, "lgd": np.ones(105), "sector": sector}
    book = tailcap.read_book({name: np.tile(values, 20) for name, values in columns.items()})
    settings = {"levels": [0.999], "precision": 0.01, "contributions": False, "threads": 1}
    rows = [tailcap.simulation(book, tailcap.Dependence(0, 0.25), seed=n, **settings).levels[-1] for n in range(100)]
    assert np.mean([abs(row.es - es) < 1.96 * row.es_se for row in rows]) >= 0.87


@pytest.mark.parametrize("name", ["opposed sectors", "several positions"])
def test_reverse_stress(name):
    book, dependence, exact = BOOKS[name]()
    found = tailcap.simulation(book, dependence, precision=0.001).details["reverse_stress"]
    directions = np.array([[1, 0], [-0.8, 0.6]]) if name == "opposed sectors" else np.ones((1, 1))
    for row, mean in zip(found["factors"], directions @ exact.mean_factors(0.999), strict=True):
        assert abs(row["mean"] - mean) < 4 * row["mean_se"] < 0.2
    by_obligor = np.zeros(book.obligors)
    np.maximum.at(by_obligor, book.obligor, exact.default_probabilities(exact.tail(0.999)))
    assert [row["tail_pd"] for row in found["obligors"]] == pytest.approx(np.sort(by_obligor)[::-1][:10], rel=0.05)


@pytest.mark.parametrize("ordinary", [1, 20])
def test_a_remote_cause_of_large_losses_is_found(ordinary):
    """One sector is harmless in the worst year in a thousand, but makes much of the ES. All are independent."""
    sectors = [(200, 0.02, 0.3)] * ordinary + [(3000, 1e-5, 0.95)]
    y, mass = normal_nodes(1201, 9)
    pmf = np.ones(1)
    for size, pd, correlation in sectors:
        conditional = ndtr((ndtri(pd) - np.sqrt(correlation) * y) / np.sqrt(1 - correlation)).clip(1e-200)
        pmf = np.convolve(pmf, mass @ stats.binom.pmf(np.arange(size + 1), size, conditional[:, None]))
    var = np.argmax(np.cumsum(pmf) >= 0.999)
    es = var + pmf[var:] @ np.arange(len(pmf) - var) / 0.001

    sizes, pd, correlation = zip(*sectors, strict=True)
    columns = {"sector": range(len(sectors)), "pd": pd, "asset_correlation": correlation}
    frame = {name: np.repeat(values, sizes) for name, values in columns.items()}
    book = tailcap.read_book(frame, defaults={"exposure": 1, "lgd": 1})
    for seed in range(10):
        row = tailcap.simulation(book, tailcap.Dependence(0), precision=0.01, seed=seed, contributions=False).levels[-1]
        assert abs(row.es - es) < 4 * row.es_se


def test_contributions_of_small_groups():
    """Each group has a rare and a common defaulter. The others' loss makes 2% of the rare one's share."""
    loss, pd, rho, groups = np.array([1, 3]), np.array([0.002, 0.02]), np.array([0.02, 0.05]), 8000
    (y, mass), (c, weight) = normal_nodes(161), normal_nodes(161)
    limit = (ndtri(pd) - np.sqrt(rho) * y[:, None]) / np.sqrt(1 - rho)
    p, q = ndtr((limit.T[:, :, None] - np.sqrt(0.8) * c) / np.sqrt(0.2))
    first, second, both = (x @ weight for x in (p * (1 - q), q * (1 - p), p * q))
    z = np.exp(-2j * np.pi * np.arange(4097) / 8192)
    with_first, with_second = (
        np.outer(x, z**n) + np.outer(both, z**4) for x, n in zip((first, second), loss, strict=True)
    )
    one = (1 - first - second - both)[:, None] + with_first + np.outer(second, z**3)
    pmf, *joint = (np.fft.irfft(mass @ (one ** (groups - 1) * x)) for x in (one, with_first, with_second))
    var = np.argmax(np.cumsum(pmf) >= 0.999)
    tail = 1.0 * (np.arange(8192) > var)
    tail[var] = (0.001 - pmf @ tail) / pmf[var]

    columns = {"exposure": loss, "pd": pd, "asset_correlation": rho, "sector": ["a", "b"]}
    frame = {name: np.tile(values, groups) for name, values in columns.items()} | {"group": np.arange(2 * groups) // 2}
    book = tailcap.read_book(frame, defaults={"lgd": 1, "group_correlation": 0.8})
    found = tailcap.simulation(book, tailcap.Dependence(1.0)).contributions()["es"].to_numpy()
    found, exact = found.reshape(-1, 2).mean(axis=0), loss * (joint @ tail) / 0.001
    assert found == pytest.approx(exact, rel=0.01)
    assert found[0] / found[1] == pytest.approx(exact[0] / exact[1], rel=0.003)
