import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import tailcap
from tailcap.core.montecarlo.part import Aim, Scenarios
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.numerics.streams import stream
from tests.exact import normal_nodes


def mixed_book(size=300, seed=0, **columns):
    generator = np.random.default_rng(seed)
    obligor = generator.integers(size // 2, size=size)
    frame = {
        "obligor": obligor,
        "sector": obligor % 3,
        "exposure": generator.lognormal(size=size),
        "pd": generator.choice([0.001, 0.01, 0.05], size),
        "lgd_sd": generator.choice([0, 0.2], size),
    }
    return tailcap.read_book(frame | columns)


def figures(result):
    return result.levels, result.scenarios, result.contributions().rows()


@pytest.mark.parametrize(
    "dependence", [None, tailcap.Dependence(copula="t", degrees_of_freedom=5, lgd_correlation=0.2)]
)
def test_threads_change_no_bit(dependence):
    one, three = (tailcap.simulation(mixed_book(), dependence, threads=n, precision=0.01) for n in (1, 3))
    assert figures(one) == figures(three)
    assert tailcap.simulation(mixed_book(), dependence, precision=0.01, seed=1).levels != one.levels


def test_the_run_stops_at_the_precision_or_says_that_it_did_not():
    row = tailcap.simulation(mixed_book(), precision=0.003).levels[-1]
    assert 0.001 < row.es_se / row.es <= 0.003
    short = tailcap.simulation(mixed_book(), precision=1e-5, max_scenarios=5000)
    assert short.scenarios == 5000
    assert any("max_scenarios" in note for note in short.notes)


def test_identical_small_loans_get_the_same_capital():
    """The twins differ in the last digits, so that they are not simply averaged."""
    generator = np.random.default_rng(1)
    exposure = np.r_[1, 1 + 1e-9, generator.lognormal(2, 1, 1000)]
    parts = tailcap.simulation(tailcap.read_book({"exposure": exposure, "pd": np.full(1002, 0.002)})).contributions()
    assert parts["es"][0] == pytest.approx(parts["es"][1], rel=0.005)
    assert parts["var"][0] == pytest.approx(parts["var"][1], rel=0.02)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-3, 1, 7.5, 1e9]),
            st.sampled_from([0, 1e-9, 0.001, 0.05, 0.5, 1]),
            st.sampled_from([(0, 0), (1, 0), (0.45, 0), (0.45, 0.3), (0.5, 0.4999)]),
            st.integers(0, 3),
        ),
        min_size=1,
        max_size=8,
    ).filter(lambda rows: any(row[0] for row in rows)),
    st.sampled_from([0, 0.2, 0.99, 1]),
    st.sampled_from([{}, {"copula": "t", "degrees_of_freedom": 3}, {"lgd_correlation": 0.3}]),
)
def test_any_small_book_gives_coherent_figures(rows, correlation, more):
    exposure, pd, lgds, obligor = zip(*rows, strict=True)
    lgd, lgd_sd = zip(*lgds, strict=True)
    columns = {"exposure": exposure, "pd": pd, "lgd": lgd, "lgd_sd": lgd_sd, "obligor": obligor}
    book = tailcap.read_book(columns | {"sector": [number % 2 for number in obligor]})
    result = tailcap.simulation(book, tailcap.Dependence(0.5, correlation, **more), scenarios=4096)
    low, high = result.levels
    assert 0 <= low.var <= high.var <= high.es
    assert high.var <= book.total_exposure * (1 + 1e-9)
    parts = result.contributions()
    assert [parts["var"].sum(), parts["es"].sum()] == pytest.approx([high.var, high.es], rel=1e-12, abs=1e-12)
    assert (parts["es"] >= 0).all()
    assert (parts["es"].filter(parts["expected_loss"] == 0) == 0).all()


def test_a_beta_lgd_follows_its_distribution():
    book = tailcap.read_book({"exposure": [100], "pd": [0.02], "lgd": [0.4], "lgd_sd": [0.2]})
    lgd = stats.beta(2, 3)
    result = tailcap.simulation(book)
    for row in result.levels:
        quantile = lgd.isf((1 - row.level) / 0.02)
        assert abs(row.var - 100 * quantile) < 4 * row.var_se
        assert abs(row.es - 100 * lgd.expect(lb=quantile, conditional=True)) < 4 * row.es_se
    assert result.std == pytest.approx(100 * np.sqrt(0.02 * lgd.moment(2) - (0.02 * 0.4) ** 2))


def test_contributions_of_random_lgds_match_a_direct_simulation():
    exposure, pd, sd = np.array([30, 10, 20, 5.0]), np.array([0.1, 0.05, 0.08, 0.2]), np.array([0.3, 0.1, 0, 0.25])
    book = tailcap.read_book({"exposure": exposure, "pd": pd, "lgd": [0.5] * 4, "lgd_sd": sd, "obligor": [0, 0, 1, 2]})
    generator = np.random.default_rng(2)
    latent = np.sqrt(0.3) * generator.normal(size=(400_000, 1)) + np.sqrt(0.7) * generator.normal(size=(400_000, 3))
    shape = 0.125 / np.maximum(sd, 1e-6) ** 2 - 0.5
    losses = exposure * generator.beta(shape, shape, (400_000, 4)) * (latent[:, [0, 0, 1, 2]] < ndtri(pd))
    tail = losses[np.argsort(-losses.sum(axis=1))[:20_000]]
    result = tailcap.simulation(book, tailcap.Dependence(asset_correlation=0.3), levels=[0.95], precision=0.001)
    assert result.contributions()["es"].to_numpy() == pytest.approx(tail.mean(axis=0), rel=0.04)


def test_a_fully_connected_group_is_one_obligor():
    columns = {"exposure": [5, 3, 2, 4, 1], "pd": [0.02, 0.01, 0.002, 0.01, 0.05]}
    grouped = tailcap.read_book(columns | {"obligor": list("abcde"), "group": ["g", "g", "g", None, None]})
    merged = tailcap.read_book(columns | {"obligor": list("aaade")})
    results = [tailcap.simulation(book, precision=0.01) for book in (grouped, merged)]
    assert results[0].levels == results[1].levels
    assert results[0].std == results[1].std


def test_a_fully_connected_group_across_perfectly_correlated_sectors_is_one_obligor_too():
    columns = {"exposure": [5, 3, 2, 4, 1], "pd": [0.02, 0.01, 0.002, 0.01, 0.05]}
    grouped = tailcap.read_book(columns | {"sector": list("xyxyx"), "group": ["g", "g", "g", None, None]})
    merged = tailcap.read_book(columns | {"obligor": list("aaade")})
    assert grouped.connection is not None
    ours, theirs = (
        tailcap.simulation(book, tailcap.Dependence(1.0, 0.2), precision=0.001) for book in (grouped, merged)
    )
    assert ours.std == pytest.approx(theirs.std, rel=1e-6)
    assert ours.levels[-1].es == pytest.approx(theirs.levels[-1].es, rel=0.005)
    assert ours.allocation.es == pytest.approx(theirs.allocation.es, rel=0.03)


class TestDownturnLgd:
    """40 equal loans. Given the factor, the loss is the LGD times a binomial count."""

    size, pd, lgd, correlation, tie = 40, 0.03, 0.4, 0.25, 0.3

    def conditional(self, y):
        def pd(y):
            return ndtr((ndtri(self.pd) - np.sqrt(self.correlation) * y) / np.sqrt(1 - self.correlation))

        def lgd(c, y):
            return ndtr((c - np.sqrt(self.tie) * y) / np.sqrt(1 - self.tie))

        def expected_loss(c):
            return integrate.quad(lambda y: pd(y) * lgd(c, y) * stats.norm.pdf(y), -9, 9)[0]

        return pd(y), lgd(optimize.brentq(lambda c: expected_loss(c) - self.pd * self.lgd, -5, 5), y)

    def run(self, lgd_sd=0.0, **more):
        book = tailcap.read_book(
            {"exposure": [1] * self.size}, defaults={"pd": self.pd, "lgd": self.lgd, "lgd_sd": lgd_sd}
        )
        dependence = tailcap.Dependence(asset_correlation=self.correlation, lgd_correlation=self.tie, **more)
        return tailcap.simulation(book, dependence, precision=0.002)

    def test_against_quadrature(self):
        y, mass = normal_nodes(4001)
        pd, lgd = self.conditional(y)
        count = np.arange(self.size + 1)
        losses, weights = np.outer(lgd, count), mass[:, None] * stats.binom.pmf(count, self.size, pd[:, None])
        result = self.run()
        assert result.expected_loss == pytest.approx((losses * weights).sum())
        assert result.std == pytest.approx(np.sqrt((losses**2 * weights).sum() - result.expected_loss**2), rel=1e-6)
        for row in result.levels:
            var = optimize.brentq(lambda x, row=row: weights[losses > x].sum() - (1 - row.level), 0, self.size)
            assert abs(row.var - var) < 4 * row.var_se
            assert abs(row.es - var - (np.maximum(losses - var, 0) * weights).sum() / (1 - row.level)) < 4 * row.es_se

    @pytest.mark.parametrize("more", [{}, {"copula": "t", "degrees_of_freedom": 4}])
    def test_the_simulated_moments_are_the_exact_ones(self, more):
        book = mixed_book(40)
        dependence = tailcap.Dependence(lgd_correlation=0.4, **more)
        result = tailcap.simulation(book, dependence, importance_sampling=False, scenarios=1_000_000, levels=[0.01])
        losses, probabilities = result.distribution.losses, result.distribution.probabilities
        assert losses @ probabilities == pytest.approx(book.expected_loss, abs=4 * result.std / 1000)
        assert np.sqrt((losses - book.expected_loss) ** 2 @ probabilities) == pytest.approx(result.std, rel=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_contributions_in_partly_connected_groups_keep_their_bounds(seed):
    columns = {"exposure": [50, 3, 2, 4, 1, 2], "pd": [0.01, 1, 0.02, 0.01, 0.03, 1], "group": list("aaabbb")}
    book = tailcap.read_book(columns, defaults={"group_correlation": 0.6})
    result = tailcap.simulation(book, seed=seed)
    for parts in (result.allocation.var, result.allocation.es):
        assert (parts <= book.default_loss * (1 + 1e-12)).all()
        assert parts[book.pd == 1] == pytest.approx(book.default_loss[book.pd == 1], rel=1e-12)
    assert max(row["tail_pd"] for row in result.details["reverse_stress"]["obligors"]) <= 1


def test_an_obligor_keeps_its_noise_when_another_joins_it_in_a_group():
    columns = {"exposure": [5.0, 3.0], "pd": [0.2, 0.1], "sector": ["x", "y"]}
    versions = []
    for book in (tailcap.read_book(columns), tailcap.read_book(columns | {"group": ["g", "g"]})):
        versions.append(Events.of_defaults(book, tailcap.Dependence(0.5, 0.2).factor_model(book)))
    scenarios = Scenarios(np.zeros((2, 4096)), np.full(4096, -1))
    apart, together = Loans(versions, Aim(0.99)).outcome(scenarios, stream(0, 1, 0)).losses[:2]
    assert np.mean(apart > 3) < np.mean(together > 3) / 2, "two that stand alone must stay independent"

    alone = versions[0].book.take(np.array([0]))
    versions[0] = Events.of_defaults(alone, versions[0].factors.take(np.array([0])))
    before, after = Loans(versions, Aim(0.99)).outcome(scenarios, stream(0, 1, 0)).losses[:2]
    assert np.array_equal(before > 2, after > 2)
