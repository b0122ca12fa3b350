import numpy as np
import polars as pl
import pytest
from scipy.stats import genpareto

import tailcap
from tailcap.parts import ParetoFit
from tests.risks.synthetic import assert_agrees, event_losses, events, run, tail_means, warnings
from tests.shared import shared

EVENTS = events()


def operational(folder, table=EVENTS, measure="var", **settings):
    return run(folder, measure=measure, operational={"path": table, **settings})


def figures(folder, table=EVENTS, **settings):
    return operational(folder, table, **settings).to_dict()["operational"]


@pytest.mark.parametrize("shape", [-0.3, 0.02, 0.5, 1.5])
def test_the_fit_is_that_of_scipy(shape):
    losses = 5 + genpareto.rvs(shape, scale=2e6, size=300, random_state=1)
    fit, (theirs, _, scale) = ParetoFit.of(losses, 5), genpareto.fit(losses - 5, shape, floc=0, scale=2e6)
    assert (fit.shape, fit.scale / scale) == pytest.approx((theirs, 1), abs=1e-3)


def test_it_agrees_with_drawn_events_by_type(tmp_path):
    expert = {"name": "Cyber", "once_in": 50, "loss": 30, "labels": {"event_type": "Cyber"}}
    analysis = operational(tmp_path, measure="es", tail_from=0.8, years=10, scenarios=[expert])
    result, generator = analysis.to_dict()["operational"], np.random.default_rng(0)
    assert set(result["tails"]) == {"Fraud", "Process", "(other types)"}
    drawn = {"Cyber": 30.0 * generator.poisson(0.02, 200_000)}
    for (kind,), rows in EVENTS.partition_by("event_type", as_dict=True).items():
        fit = result["tails"].get(kind, result["tails"]["(other types)"])
        drawn[kind] = event_losses(rows["loss"].to_numpy(), 10, fit, 200_000, generator)
    losses = np.column_stack(list(drawn.values()))
    assert_agrees(result["levels"][0], losses.sum(axis=1))
    assert result["expected_loss"] == pytest.approx(losses.sum(axis=1).mean(), rel=0.003)
    kinds = dict(analysis.contributions("event_type").select("event_type", "es").rows())
    means, errors = tail_means(losses, 0.99)
    assert (np.abs([kinds[name] for name in drawn] - means) <= 3 * errors).all()
    assert result["fit"]["frequency"] == 40


def test_losses_below_the_collection_threshold_do_not_bias_the_tail(tmp_path):
    whole = events(4000).drop("event_type")
    partly = whole.filter((pl.col("loss") >= 0.5) | (pl.int_range(pl.len()) % 7 == 0))
    every, some = figures(tmp_path, whole, tail_from=2), figures(tmp_path, partly, tail_from=2, collected_from=0.5)
    assert some["fit"]["shape"] == every["fit"]["shape"]
    assert some["fit"]["frequency"] == pytest.approx((whole["loss"] >= 0.5).sum() / 10, rel=0.01)
    assert some["levels"][0]["capital"] == pytest.approx(every["levels"][0]["capital"], rel=0.02)


def test_the_sensitivities_are_runs_with_other_settings(tmp_path):
    result = figures(tmp_path, EVENTS.drop("event_type"))
    assert len(result["by_threshold"]) >= 3
    for row in result["by_threshold"]:
        again = figures(tmp_path, EVENTS.drop("event_type"), tail_from=row["tail_from"])
        assert row["capital"] == pytest.approx(again["levels"][0]["capital"])
    low, high = result["by_shape"]
    assert low["capital"] < result["levels"][0]["capital"] < high["capital"]
    assert high["shape"] - result["fit"]["shape"] == pytest.approx(1.96 * result["fit"]["shape_se"])


def test_a_tail_with_no_mean_needs_a_largest_loss(tmp_path):
    wild = events(shape=1.4).drop("event_type")
    with pytest.raises(tailcap.InputError, match=r"no mean.*operational\.largest_loss"):
        operational(tmp_path, wild)
    result, generator = figures(tmp_path, wild, largest_loss=1e5, years=10), np.random.default_rng(0)
    fit, counts = result["fit"], generator.poisson(40, 100_000)
    drawn = generator.choice(wild["loss"], counts.sum())
    large = drawn > fit["tail_from"]
    drawn[large] = genpareto.rvs(
        fit["shape"], fit["tail_from"], fit["scale"], large.sum(), random_state=generator
    ).clip(0, 1e5)
    losses = np.bincount(np.repeat(np.arange(len(counts)), counts), drawn)
    assert_agrees(result["levels"][0], losses)
    assert result["std"] == pytest.approx(losses.std(), rel=0.1)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (EVENTS.with_columns(-pl.col("loss")), {}, "signs swapped"),
        (EVENTS.with_columns(pl.col("loss") - 0.15), {}, "Net a recovery"),
        (EVENTS.with_columns(id=pl.int_range(pl.len()) // 2), {}, "more than once"),
        (EVENTS.head(25), {}, "a year at least"),
        (EVENTS.gather_every(25), {}, "a tail needs 20"),
        (EVENTS, {"tail_from": 8}, "a tail needs 20"),
        (EVENTS, {"years": 5}, "operational.years is less"),
        (EVENTS, {"collected_from": 1e4}, "Check its unit"),
        (EVENTS, {"largest_loss": 2}, "exceeds operational.largest_loss"),
    ],
)
def test_bad_input_is_refused(tmp_path, table, settings, message):
    with pytest.raises(tailcap.InputError, match=message):
        operational(tmp_path, table, **settings)


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (EVENTS.head(150), "short-history"),
        (pl.concat([EVENTS.head(170), EVENTS.tail(170)]), "history-gaps"),
        (pl.concat([EVENTS.head(200).gather_every(3), EVENTS.tail(200)]), "frequency-rising"),
        (pl.concat([EVENTS, EVENTS.gather_every(9)]), "repeated-events"),
    ],
)
def test_doubtful_input_warns(tmp_path, table, code):
    assert code in warnings(operational(tmp_path, table))
    assert not warnings(operational(tmp_path))


@pytest.mark.parametrize(("start", "expected"), [(10, (109, 0.49699, 6.9755)), (20, (36, 0.68415, 9.6351))])
def test_the_danish_fire_losses(tmp_path, start, expected):
    """McNeil (1997), recomputed."""
    fit = figures(tmp_path, str(shared("data/danish_fire_losses.csv")), tail_from=start)["fit"]
    assert (fit["excesses"], fit["shape"], fit["scale"]) == pytest.approx(expected, rel=1e-5)
    assert fit["frequency"] == pytest.approx(2167 / 11, rel=1e-3)
