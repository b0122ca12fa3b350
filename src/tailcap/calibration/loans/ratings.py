"""From the ratings of single obligors over time to yearly counts and transitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from tailcap.calibration.loans import transitions
from tailcap.core.errors import InputError, Problem, counted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats, Ints, run_starts, sum_by

Estimator = Literal["cohort", "duration"]
Rows = Literal["actions", "tapes"]

WITHDRAWN = -1
"""The state of an obligor without a rating. The grades count from 0, and default follows the last."""

_YEAR = 365.25
_MANY_OUTSIDE = 1 / 3  # of the defaults that count: more than ordinary new business explains
_NEARLY = 15  # days by which a cohort's year may be longer or shorter


@dataclass(frozen=True, eq=False)
class Experience:
    """What a history shows of each grade, the best first. The counts have the shape (years, grades)."""

    grades: tuple[str, ...]
    obligors: Floats
    """At the start of the year. One that is withdrawn counts for the part of the year in which it was seen."""
    defaults: Floats
    title: str
    notes: tuple[Note, ...]
    sectors: Mapping[str, Floats] = field(default_factory=dict)
    """The obligors and the defaults of each."""
    matrix: Floats | None = None
    """Of one year's transitions."""


@dataclass(frozen=True, eq=False)
class Ratings:
    """Each row gives an obligor's state from a day on. Days count from 1970."""

    obligor: Ints
    day: Ints
    state: Ints
    grades: tuple[str, ...]
    source: str
    sectors: Sequence[str]
    sector: Ints
    """Of each obligor."""

    def experience(self, rows: Rows | None, estimator: Estimator, first: int | None, last: int | None) -> Experience:
        """Yearly cohorts, counted back from the day `last` to `first`. Both default to the ends of the history."""
        notes: list[Note] = []
        within = slice(None) if last is None else self.day <= last
        if not len(self.day[within]):
            raise InputError(Problem("has no rating up to the end of the period that was asked for.", self.source))
        spells = _Spells(self.obligor[within], self.day[within], self.state[within], len(self.grades), rows, notes)
        dates = spells.dates
        first = int(dates[0]) if first is None else max(first, int(dates[0]))
        edges = _tape_years(dates[dates >= first]) if spells.are_tapes else _years(first, last or int(dates[-1]))
        whole = np.abs(np.diff(edges) - _YEAR) <= _NEARLY
        if not whole.any():
            remedy = "Give two tapes a year apart." if spells.are_tapes else "If it went on without changes, set --to."
            message = f"covers no whole year from {_date(first)} to {_date(dates[-1])}. {remedy}"
            raise InputError(Problem(message, self.source))
        obligors, moves = (each[:, whole] for each in spells.cohorts(edges, self.sector, max(len(self.sectors), 1)))
        defaults, at_risk = moves[..., -1], obligors.sum(axis=(0, 1))
        if estimator == "cohort":
            matrix = transitions.cohort_matrix(moves.sum(axis=(0, 1)), np.maximum(at_risk, 1e-9))
        else:
            matrix = transitions.year_of(spells.generator(first, int(edges[-1])))
        extent = f"{counted(whole.sum(), 'year')} from {_date(edges[:-1][whole][0])} to {_date(edges[1:][whole][-1])}"
        if outside := np.count_nonzero(spells.is_default & (spells.start > first)) - int(defaults.sum()):
            message = (
                f"The PDs rest on {counted(int(defaults.sum()), 'default')} in {extent}. Another {outside:,} do not "
                "count, as the obligor had no grade when such a year began. If new obligors fail more often than "
                "others, the PDs are too low."
            )
            noted = warning if outside > _MANY_OUTSIDE * defaults.sum() else info
            notes.append(noted("defaults-outside-cohorts", message))
        sectors = {name: np.array([obligors[place], defaults[place]]) for place, name in enumerate(self.sectors)}
        notes = [note.about(self.source) for note in notes]
        return Experience(self.grades, obligors.sum(axis=0), defaults.sum(axis=0), extent, (*notes,), sectors, matrix)


class _Spells:
    """The times that each obligor spent in one state, in their order. Its last has no end."""

    def __init__(
        self, obligor: Ints, day: Ints, state: Ints, grades: int, rows: Rows | None, notes: list[Note]
    ) -> None:
        self._grades, earliest = grades, day.min()
        self.dates = earliest + np.flatnonzero(np.bincount(day - earliest))
        obligor, day, state, torn = _one_a_day(obligor, day, state)
        same = obligor[1:] == obligor[:-1]
        on_next_date = same & (np.diff(_places(self.dates, day)) == 1)
        repeats = same & (state[1:] == state[:-1])
        self.are_tapes = rows == "tapes" if rows else 2 * np.count_nonzero(on_next_date & repeats) > same.sum()
        if self.are_tapes:
            message = f"The rows were read as {len(self.dates)} tapes, each of which lists all obligors of its date."
            notes.append(info("history-rows", f"{message} See --rows."))
            gone = np.flatnonzero(
                ~np.r_[on_next_date, False] & (day < self.dates[-1]) & (state >= 0) & (state < grades)
            )
            if len(gone):
                message = (
                    f"{counted(len(gone), 'obligor')} left between two tapes, and count as withdrawn. If any of them "
                    "defaulted and was written off meanwhile, the PDs are too low: keep it in the next tape, as D."
                )
                notes.append(warning("obligors-left", message))
            obligor, day = (np.insert(values, gone + 1, values[gone]) for values in (obligor, day))
            day[gone + 1 + np.arange(len(gone))] += 1
            state = np.insert(state, gone + 1, WITHDRAWN)
        else:
            message = "The rows were read as rating actions: a rating holds until the obligor's next row. See --rows."
            notes.append(info("history-rows", message))

        same = obligor[1:] == obligor[:-1]
        failed, withdrawn = state == grades, state == WITHDRAWN
        only_failed = np.r_[same & withdrawn[:-1] & failed[1:] & (np.diff(day) <= _YEAR), False]
        after_default = np.r_[False, same & failed[:-1]]
        counts = {
            "differ from another of their obligor and day, where the worst counts": torn,
            "repeat the rating before, and are no move": 0 if self.are_tapes else np.count_nonzero(repeats),
            "are withdrawals, up to which the obligor counts": np.count_nonzero(
                withdrawn & ~only_failed & ~after_default
            ),
            "are withdrawals within a year before a default, which counts": np.count_nonzero(only_failed),
            "follow a default with a grade, and start a new obligor": np.count_nonzero(
                after_default & ~failed & ~withdrawn
            ),
            "follow a default without a grade, and are left out": np.count_nonzero(
                after_default & (failed | withdrawn)
            ),
        }
        if found := "; ".join(f"{count:,} {what}" for what, count in counts.items() if count):
            notes.append(info("history-cleaned", f"Of the rows, {found}."))
        kept = ~only_failed & ~(after_default & (failed | withdrawn))
        self.obligor, self.start, self.state = obligor[kept], day[kept], state[kept]
        self.is_default, self._is_graded = failed[kept], ~(failed | withdrawn)[kept]
        self._has_end = np.r_[self.obligor[1:] == self.obligor[:-1], False]

    def cohorts(self, edges: Ints, sector: Ints, sectors: int) -> tuple[Floats, Floats]:
        """The obligors, shape (sectors, years, grades), and how many ended the year in each grade or in default."""
        # A spell covers the edges from `first` to before `beyond`. Only in its last year does the state change:
        # to that of the next spell which covers an edge, or is an exit.
        first = _places(edges, self.start)
        beyond = np.where(self._has_end, np.roll(first, -1), len(edges))
        marks = np.flatnonzero((first < beyond) | ~self._is_graded)
        state, states = self.state[marks] - WITHDRAWN, self._grades + 2
        following, shape = np.roll(state, -1), (sectors, len(edges) + 1, states)
        cell = state + shape[1] * states * sector[self.obligor[marks]] if sectors > 1 else state
        entering, leaving = (cell + states * edge[marks] for edge in (first, beyond))
        entries = np.bincount(entering, minlength=np.prod(shape)).reshape(shape)
        moves = np.bincount(leaving * states + following, minlength=np.prod(shape) * states).reshape(*shape, states)
        obligors = (entries - moves.sum(axis=3)).cumsum(axis=1)[:, :-2, 1:-1]
        moves = moves[:, 1:-1, 1:-1]
        stayed = (obligors - moves.sum(axis=3))[..., None] * np.eye(self._grades, self._grades + 1)

        left = np.flatnonzero((following == 0) & self._is_graded[marks] & (beyond[marks] < len(edges)))
        end = beyond[marks[left]]
        unseen = (edges[end] - self.start[marks[left + 1]] + self.are_tapes) / (edges[end] - edges[end - 1])
        unseen = sum_by(leaving[left], unseen, entries.size).reshape(shape)[:, 1:-1, 1:-1]
        return obligors - unseen, moves[..., 1:] + stayed

    def generator(self, first: int, last: int) -> Floats:
        """Rating actions give the day of each move. Tapes only show that one has happened."""
        size, end, following = self._grades, np.roll(self.start, -1), np.roll(self.state, -1)
        known = self._is_graded & self._has_end & (following != WITHDRAWN)
        known &= self.start >= first if self.are_tapes else end > first

        def moves(chosen: np.ndarray) -> Floats:
            pairs = self.state[chosen] * (size + 1) + following[chosen]
            return np.bincount(pairs, minlength=size * (size + 1)).reshape(size, -1).astype(np.float64)

        if self.are_tapes:
            gaps = np.unique((end - self.start)[known])
            return transitions.fitted_generator(
                {gap / _YEAR: moves(known & (end - self.start == gap)) for gap in gaps}
            )[0]
        days = (np.where(self._has_end, end, last) - self.start.clip(first)).clip(0)
        return transitions.generator_of(
            moves(known), sum_by(self.state[self._is_graded], days[self._is_graded] / _YEAR, size)
        )


def _one_a_day(obligor: Ints, day: Ints, state: Ints) -> tuple[Ints, Ints, Ints, int]:
    """Sorted, with the worst state of each obligor and day, and the number of other states that were dropped."""
    earliest = int(day.min())
    day_bits, state_bits = int(day.max() - earliest).bit_length(), int(state.max() - WITHDRAWN).bit_length()
    key = np.sort((obligor << day_bits | day - earliest) << state_bits | state - WITHDRAWN)
    different = int(run_starts(key).sum())
    key = key[np.roll(run_starts(key >> state_bits), -1)]
    obligor, day, state = (
        (key >> shift & (1 << bits) - 1).astype(np.int32) + lowest
        for shift, bits, lowest in (
            (day_bits + state_bits, 31, 0),
            (state_bits, day_bits, earliest),
            (0, state_bits, WITHDRAWN),
        )
    )
    return obligor, day, state, different - len(key)


def _places(dates: Ints, days: Ints) -> Ints:
    """For each of many days, the first of a few dates that is not before it."""
    earliest = days.min()
    return np.searchsorted(dates, np.arange(earliest, days.max() + 1)).astype(np.int32).take(days - earliest)


def _years(first: int, last: int) -> Ints:
    """The anniversaries of the last day, back to the first."""
    after = np.datetime64(last + 1, "D")
    month = after.astype("datetime64[M]")
    months = month - np.arange(max(last - first, 0) // 365 + 2)[::-1] * np.timedelta64(12, "M")
    edges = (months + (after - month)).astype(np.int64) - 1
    return edges[edges >= first - _NEARLY + 1].clip(first)


def _tape_years(dates: Ints) -> Ints:
    """From the last tape back, each time to the one a year before or, failing that, to the next that has one."""
    edges, latest = set(dates[-1:].tolist()), np.inf
    for date in dates[::-1]:
        before = dates[np.abs(date - _YEAR - dates).argmin()]
        if date <= latest and abs(date - _YEAR - before) <= _NEARLY:
            edges, latest = edges | {date, before}, before
    return np.array(sorted(edges), np.int64)


def _date(day: int | np.integer) -> np.datetime64:
    return np.datetime64(int(day), "D")
