import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

import tailcap
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import InputError
from tailcap.report.document import Document

QUICK = {"threads": 1, "contributions": False}
PDS = {"A": 0.001, "BB": 0.008, "B": 0.04}
SCALE = pl.DataFrame({"rating": [*PDS], "pd": [*PDS.values()]})


def project(exposures, ratings, draws, **tables):
    book = pl.DataFrame({"exposure": exposures, "rating": ratings}).with_columns(lgd=0.5)
    return {
        "book": {"path": book, "rating_scale": {"path": SCALE}},
        "dependence": {"asset_correlation": 0.12},
        "run": {"levels": [0.999], "models": ["simulation"]},
        "simulation": QUICK,
        "uncertainty": {"draws": {"path": pl.DataFrame(draws)}},
    } | tables


def random_draws(size, spreads):
    random = np.random.default_rng(1)
    level = random.normal(0, 0.3, size)
    pds = {
        f"pd_{grade}": pd * np.exp(level + random.normal(0, x, size))
        for (grade, pd), x in zip(PDS.items(), spreads, strict=True)
    }
    others = {"asset_correlation": 0.12 * random.lognormal(0, 0.4, size), "lgd_scale": random.lognormal(0, 0.1, size)}
    return pl.DataFrame(pds | others)


def by_quadrature(exposures, ratings, draws):
    """Each draw's loss distribution, by convolution at each value of the factor."""
    factor, size = np.linspace(-7, 5, 73), sum(exposures) + 1
    weights, unit = np.exp(-(factor**2) / 2), np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    kinds = pl.DataFrame({"exposure": exposures, "rating": ratings}).group_by(pl.all()).len().rows()
    for draw in draws.iter_rows(named=True):
        transform, correlation = 1, draw["asset_correlation"]
        for exposure, rating, count in kinds:
            pd = ndtr((ndtri(draw[f"pd_{rating}"]) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
            transform = transform * (1 + pd[:, None] * (unit**exposure - 1)) ** count
        probabilities = np.fft.irfft(weights @ transform / weights.sum(), size).clip(0)
        yield LossDistribution(0.5 * draw["lgd_scale"] * np.arange(size), probabilities)


def capital(distribution, measure):
    return getattr(distribution, measure)(0.999) - distribution.losses @ distribution.probabilities


FINE = [1] * 499, ["A"] * 200 + ["BB"] * 200 + ["B"] * 99
LUMPY = [40, 40, 25, 25, 25] + [5] * 10 + [2] * 20, ["A"] * 5 + ["BB"] * 10 + ["B"] * 20


@pytest.mark.parametrize(
    ("book", "spreads", "measure"),
    [(FINE, (0.3, 0.3, 0.3), "var"), (FINE, (1, 0.2, 0), "es"), (LUMPY, (1, 0.4, 0.2), "es")],
)
def test_the_mixture_and_its_range_agree_with_quadrature(book, spreads, measure):
    draws = random_draws(150, spreads)
    found = tailcap.run(project(*book, draws), run={"measure": measure}).sections["uncertainty"]
    each = list(by_quadrature(*book, draws))
    losses, probabilities = (np.concatenate([getattr(x, name) for x in each]) for name in ("losses", "probabilities"))
    mixture = LossDistribution.of_sample(losses, probabilities / len(each))
    assert found.capital == pytest.approx(capital(mixture, measure), abs=3 * found.capital_se)
    assert found.capital_se < 0.005 * found.capital and found.add_on == found.capital - found.plain
    assert found.expected_loss == pytest.approx(losses @ probabilities / len(each), rel=1e-6)
    capitals = np.array([capital(x, measure) for x in each])
    assert [(capitals < end).mean() for end in (found.low, found.high)] == pytest.approx([0.05, 0.95], abs=0.03)


def test_draws_that_are_the_projects_own_add_nothing():
    found = tailcap.run(project(*LUMPY, {"pd_scale": [1.0, 1.0], "pd_B": [0.04, 0.04]}), run={"measure": "es"})
    section = found.sections["uncertainty"]
    assert abs(section.add_on) < 3 * section.add_on_se and section.low == pytest.approx(section.plain, rel=0.03)
    assert "draws-not-applied" in {note.code for note in found.notes}


def test_the_range_stands_beside_the_headline_and_is_saved(tmp_path):
    draws = {"asset_correlation": [0.05, 0.12, 0.3]}
    found = tailcap.run(project(*FINE, draws, capital={"available": 25}))
    verdict = Document.of(found).summary.verdict
    assert "nine in ten" in " ".join(verdict) and verdict[-1] == "The available capital does not cover that."
    tailcap.write_report(found, tmp_path)
    assert Document.of(tailcap.load(tmp_path)).summary.verdict == verdict


def test_a_sensitivity_takes_its_ranges_from_the_draws_unless_the_user_sets_them():
    draws = {
        "asset_correlation": np.linspace(0.01, 0.2, 20),
        "lgd_scale": np.linspace(0.5, 1.5, 20),
        "pd_scale": [2, 1] * 10,
    }
    loose = {"simulation": QUICK | {"precision": 0.01}, "run": {"measure": "es"}}
    found = tailcap.sensitivity(project(*FINE, draws), sensitivity={"lgd_scale": [0.9, 1.1]}, **loose)
    bars = {bar.assumption: bar for bar in found.bars}
    assert [bars[name].high.value for name in ("asset-correlation", "pd", "lgd")] == [
        "19.0%, a high draw",
        "× 2, a high draw",
        "× 1.1",
    ]
    direct = tailcap.run(project(*FINE, draws) | {"uncertainty": None}, dependence={"asset_correlation": 0.19}, **loose)
    assert bars["asset-correlation"].high.capital == pytest.approx(direct.answer.capital, rel=0.04)


def test_draws_far_from_the_projects_correlation_bring_a_warning():
    found = tailcap.run(project(*FINE, {"asset_correlation": [0.02, 0.03]}), simulation={"precision": 0.02})
    assert any(note.code == "draws-off-centre" and note.severity == "warning" for note in found.notes)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"asset_corr": [0.1]}, '"asset_corr" is no parameter'),
        ({"draw": [1, 2]}, "has no parameter"),
        ({"pd_CCC": [0.1]}, "no position has such a rating"),
        ({"pd_B": [4.0]}, "must not exceed 1"),
        ({"asset_correlation": [12.0]}, "must not exceed 1"),
        ({"pd_scale": [-1.0]}, "negative"),
        ({"pd_scale": [1.0, None], "lgd_scale": [1, 1]}, "has no value"),
    ],
)
def test_bad_draws_name_their_cause(draws, message):
    with pytest.raises(InputError, match=message):
        tailcap.run(project(*FINE, draws))
