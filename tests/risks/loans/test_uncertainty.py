import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

import tailcap
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import InputError
from tailcap.inputs.project import merged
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


FEATURES = {
    "countries and the t copula": {
        "dependence": {"country_weight": 0.3, "country_correlation": 0.5, "copula": "t", "degrees_of_freedom": 20}
    },
    "years": {"run": {"horizon": 2, "rollover": False}},
    "migration": {
        "run": {"models": ["migration"]},
        "migration": {
            "transitions": pl.DataFrame(
                {
                    "from": [*PDS],
                    "A": [0.9, 0.05, 0],
                    "BB": [0.099, 0.85, 0.1],
                    "B": [0.0, 0.092, 0.86],
                    "D": [*PDS.values()],
                }
            ),
            "spreads": {"A": 0.01, "BB": 0.03, "B": 0.06},
            "pds": "book",
        },
    },
    "a sold tranche": {"tranches": [{"attachment": 0.02, "detachment": 0.05, "sold": True}]},
    "another part": {"market": {"std": 8, "factor_correlation": 0.4}},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_draws_are_the_banks_that_a_run_builds_from_changed_files(feature):
    random, size = np.random.default_rng(len(feature)), 80
    book = pl.DataFrame(
        {
            "obligor": [f"C{n}" for n in range(size)],
            "exposure": random.lognormal(1, 0.5, size),
            "rating": random.choice([*PDS], size),
        }
        | {name: random.choice(["x", "y"], size) for name in ("sector", "country")}
        | {"maturity": random.uniform(1, 4, size), "count": [50] + [1] * (size - 1)}
        | {"guarantor": [None] * (size - 10) + ["C1"] * 10, "group": [None] * 10 + ["G"] * 3 + [None] * (size - 13)}
    )
    draws = random_draws(2, (0.3, 0.3, 0.3))

    def bank(scale=SCALE, lgd=0.5, correlation=0.12):
        columns = {name: name for name in ("guarantor", "count")}
        return merged(
            {
                "book": {"path": book.with_columns(lgd=lgd), "rating_scale": scale, "columns": columns},
                "dependence": {"asset_correlation": correlation, "sector_correlation": 0.6},
                "run": {"levels": [0.99], "measure": "es", "models": ["simulation"]},
                "simulation": QUICK | {"precision": 0.01},
            },
            FEATURES[feature],
        )

    found = tailcap.run(bank(), uncertainty={"draws": draws}).sections["uncertainty"]
    own = [
        tailcap.run(bank(SCALE.with_columns(pd=np.array(row[:3])), 0.5 * row[4], row[3])) for row in draws.iter_rows()
    ]
    low, high = sorted((each.answer for each in own), key=lambda answer: answer.capital)
    assert found.low == pytest.approx(low.capital, abs=3.5 * np.hypot(found.low_se, low.capital_se))
    assert found.high == pytest.approx(high.capital, abs=3.5 * np.hypot(found.high_se, high.capital_se))
    results = [each.results()[each.answer.source] for each in own]
    losses, probabilities = (
        np.hstack([getattr(x.distribution, name) for x in results]) for name in ("losses", "probabilities")
    )
    expected = LossDistribution.of_sample(losses, probabilities / 2).es(0.99) - np.mean(
        [x.expected_loss for x in results]
    )
    assert found.capital == pytest.approx(expected, abs=3.5 * np.hypot(found.capital_se, high.capital_se))


def test_a_names_loan_and_bond_still_default_together():
    names = pl.DataFrame({"obligor": [f"Corp {n}" for n in range(20)]})
    bonds = {"path": names.select(issuer="obligor", notional=50, maturity=1), "rate": 0.0}
    found = tailcap.run(
        {
            "book": {"path": names.with_columns(exposure=50, pd=0.002, lgd=0.6)},
            "dependence": {"asset_correlation": 0.2},
        },
        bonds=bonds | {"cohorts": [{"name": "IG", "pd": 0.002, "default_correlation": 0.0089, "lgd": 0.6}]},
        aggregation={"factor_correlation": {"economy": {"bonds.cycle": 1.0}}},
        run={"measure": "es", "models": ["simulation"]},
        simulation=QUICK | {"precision": 0.01},
        uncertainty={"draws": pl.DataFrame({"lgd_scale": [0.999, 1.0, 1.001]})},
    ).sections["uncertainty"]
    assert found.capital == pytest.approx(148.9, abs=4 * found.capital_se)  # apart, they would need 114.5


def test_the_range_stands_beside_the_headline_and_is_saved(tmp_path):
    draws = {"asset_correlation": [0.05, 0.12, 0.3]}
    found = tailcap.run(project(*FINE, draws, capital={"available": 25}))
    verdict = Document.of(found).summary.verdict
    assert "nine in ten" in " ".join(verdict) and verdict[-1].endswith("allows for the uncertainty.")
    assert "That takes the PDs and LGDs as known" in " ".join(verdict)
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
