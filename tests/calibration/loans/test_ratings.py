from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm

import tailcap
from benchmarks import histories
from tailcap.calibration.loans.ratings import WITHDRAWN, Ratings
from tailcap.core.errors import InputError

DEFAULT = 3
EDGES = [np.datetime64(f"{year}-12-31").astype(int) for year in range(2000, 2005)]
ACTIONS = histories.rating_actions(np.random.default_rng(0), 4000, 5, 0.0)


def one_by_one(obligor, day, state):
    """The counts at risk, the cohorts' moves, the single moves and the days in each grade, by plain loops."""
    at_risk, cohorts, moves, days = np.zeros((4, 3)), np.zeros((4, 3, 4)), np.zeros((3, 4)), np.zeros(3)
    for who in set(obligor):
        worst = {}
        for when, what in sorted(zip(day[obligor == who], state[obligor == who], strict=True)):
            worst[when] = what
        rows = list(worst.items())
        rows = [
            row
            for row, following in zip(rows, [*rows[1:], (0, 0)], strict=True)
            if not (row[1] == WITHDRAWN and following[1] == DEFAULT and following[0] - row[0] <= 365)
        ]
        for year, (start, end) in enumerate(pairwise(EDGES)):
            grade = now = [WITHDRAWN, *(what for when, what in rows if when <= start)][-1]
            if grade in (WITHDRAWN, DEFAULT):
                continue
            for when, now in (row for row in rows if start < row[0] <= end):  # noqa: B007
                if now in (WITHDRAWN, DEFAULT):
                    break
            at_risk[year, grade] += (when - start) / (end - start) if now == WITHDRAWN else 1
            cohorts[year, grade, now] += now != WITHDRAWN
        for (when, what), (until, following) in zip(rows, [*rows[1:], (EDGES[-1], WITHDRAWN)], strict=True):
            if what not in (WITHDRAWN, DEFAULT) and until > EDGES[0]:
                days[what] += until - max(when, EDGES[0])
                moves[what, following] += following not in (WITHDRAWN, what)
    return at_risk, cohorts, moves, days


@pytest.mark.parametrize("seed", range(5))
def test_a_messy_history_is_counted_as_plain_loops_count_it(seed):
    random = np.random.default_rng(seed)
    obligor, state = random.integers(120, size=700), random.choice([WITHDRAWN, 0, 1, 2, DEFAULT], 700)
    day = random.choice(np.r_[EDGES, random.integers(EDGES[0] - 300, EDGES[-1], 30)], 700)
    ratings = Ratings(obligor, day, state, ("A", "B", "C"), "it", [], np.zeros(120, int))
    at_risk, cohorts, moves, days = one_by_one(obligor, day, state)

    seen = ratings.experience("actions", "cohort", EDGES[0], None)
    assert seen.obligors == pytest.approx(at_risk) and (seen.defaults == cohorts[..., -1]).all()
    survivors, default = cohorts.sum(axis=0)[:, :-1], cohorts[..., -1].sum(axis=0) / at_risk.sum(axis=0)
    assert seen.matrix[:, :-1] == pytest.approx(survivors * ((1 - default) / survivors.sum(axis=1))[:, None])

    intensities = np.vstack([moves / days[:, None] * 365.25, np.zeros(4)])
    expected = expm(intensities - np.diag(intensities.sum(axis=1)))[:-1]
    assert ratings.experience("actions", "duration", EDGES[0], None).matrix == pytest.approx(expected)


def test_the_true_matrix_lies_within_the_intervals():
    fit = tailcap.calibrate_loans(ACTIONS)
    _, low, high = fit.transitions
    assert ((low < histories.MATRIX) & (high > histories.MATRIX)).mean() >= 0.85 and (high - low).max() < 0.04


def test_many_defaults_of_new_obligors_bring_a_warning():
    defaults = ACTIONS.filter(rating="D").with_columns(pl.col("obligor") + " new")
    for history, is_warned in ((ACTIONS, False), (pl.concat([ACTIONS, defaults]), True)):
        codes = {note.code for note in tailcap.calibrate_loans(history).warnings}
        assert ("defaults-outside-cohorts" in codes) == is_warned


def tape(year):
    """Two loans for each obligor that is rated at the year's end, or has defaulted in it."""
    known = ACTIONS.filter(pl.col("date").dt.year() <= year).sort("date").unique("obligor", keep="last")
    known = known.filter(~pl.col("rating").is_in(["NR", "D"]) | (pl.col("date").dt.year() == year))
    return pl.concat([known.filter(pl.col("rating") != "NR").drop("date").with_columns(exposure=1e6)] * 2)


@pytest.mark.parametrize("estimator", ["cohort", "duration"])
def test_tapes_in_several_files_or_in_one_show_what_the_actions_show(tmp_path, estimator):
    paths = [tmp_path / f"loans {year}-12-31.csv" for year in range(1999, 2005)]
    for year, path in enumerate(paths, 1999):
        tape(year).write_csv(path)
    several = tailcap.calibrate_loans(paths[::-1], estimator=estimator)
    stacked = pl.concat(tape(year).with_columns(Stichtag=pl.date(year, 12, 31)) for year in range(1999, 2005))
    flagged = stacked.with_columns(pl.col("rating").replace("D", "B"), (pl.col("rating") == "D").alias("Default flag"))
    assert tailcap.calibrate_loans(flagged, estimator=estimator).grades == several.grades
    actions = tailcap.calibrate_loans(ACTIONS)
    assert [each.defaults for each in several.grades] == [each.defaults for each in actions.grades]
    assert several.transitions[0] == pytest.approx(actions.transitions[0], abs=0.002)
    assert "obligors-left" in {note.code for note in several.warnings}


@pytest.mark.parametrize("names", [("1", "2", "9", "10"), ("R4", "R3", "R2", "R1"), ("prime", "good", "weak", "sub")])
def test_internal_grades_are_put_in_their_order(names):
    renamed = ACTIONS.with_columns(pl.col("rating").replace(histories.GRADES, names))
    assert tuple(each.grade for each in tailcap.calibrate_loans(renamed, asset_correlation=0.1).grades) == names


def test_a_stray_rating_among_the_agencies_brings_a_warning():
    stray = pl.concat([ACTIONS, ACTIONS.sort("date").head(1).with_columns(rating=pl.lit("PIF"), obligor=pl.lit("x"))])
    assert any(note.code == "unusual-grades" and "PIF" in note for note in tailcap.calibrate_loans(stray).warnings)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (ACTIONS.filter(pl.col("date") < pl.date(2000, 7, 1)), "covers no whole year"),
        (ACTIONS.drop("date"), "has no date column"),
        (ACTIONS.drop("rating"), "has no rating column"),
        (ACTIONS.with_columns(pl.col("rating").replace("B", "E")), "D means default"),
        (ACTIONS.with_columns(defaulted=pl.lit("perhaps")), "yes or no"),
    ],
)
def test_bad_input_names_its_cause(history, message):
    with pytest.raises(InputError, match=message):
        tailcap.calibrate_loans(history)
