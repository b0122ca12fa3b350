"""The hierarchy of sums in a column: which rows add up which others. It knows amounts only, and no labels.

One walk down the column finds the sums that stand below their terms, and one walk up finds those above. A walk keeps a
stack of the places where a span may begin. A sum that is found closes its span, so that no later one begins inside it,
and the spans nest. Only the candidates are visited, each with a binary search.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Bools, Floats, Ints

_NEAREST = 4
"""With negative amounts the stack is not sorted, so its first place and this many of its last are tried as well."""
_DEEPEST = 3
"""The most rows between two links of a chain, which may be the sums of higher levels."""
_MOST_SINGLES = 3
_SAMPLE = 10_000
_TWINS = 0.3
"""Two equal loans in a row are taken to be this likely, as tranches are often cut alike."""
_ROUND_CENTS = [digit * 10**power for power in range(12) for digit in (1, 5)]
_MOSTLY = 0.8
"""A few odd amounts do not make a book of round ones less prone to coincidences."""


class Candidates(NamedTuple):
    """The rows that may be sums, in ascending order."""

    place: Ints
    certain: Bools
    """It is no term of any sum, whether it adds up or not."""
    labelled: Bools
    """Its span may begin anywhere. Others begin at a break, or at another candidate."""
    mean: Bools
    """It is the mean of its span."""

    def where(self, chosen: Bools) -> "Candidates":
        return Candidates._make(values[chosen] for values in self)


class Spans(NamedTuple):
    """For each candidate, the places from `start` to before `stop` that it sums, and how many terms these are."""

    start: Ints
    stop: Ints
    terms: Ints
    """0 where it sums nothing."""


def find_sums(amounts: Floats, candidates: Candidates, breaks: Ints) -> Spans:
    """`breaks` are the places at which a section begins. A missing amount is NaN."""
    readings = [_read(amounts, candidates, breaks, downwards=True)]
    if not (readings[0].terms > ~candidates.certain).all():
        readings.append(_read(amounts, candidates, breaks, downwards=False))

    def explained(spans: Spans) -> tuple[int, int, int]:
        """Of readings that explain as much, the best has its sums on the same side of their terms."""
        found = spans.terms > 0
        sides = np.sign(spans.start - candidates.place)[found]
        return int(found[candidates.labelled].sum()), int(np.minimum(spans.terms, 2).sum()), abs(int(sides.sum()))

    return max(readings, key=explained)


def tolerance(stated: float, terms: int, labelled: bool) -> float:
    """How far a sum may be from its terms if all were rounded as it is. A row without a label is allowed less."""
    rounding = 0.5 if stated % 1 == 0 else 0.05 if round(stated * 10, 6) % 1 == 0 else 0.005
    share = 0.02 if labelled else 1e-3 if abs(stated) > 1000 else 0
    return min(rounding * (terms + 1), share * abs(stated)) + min(0.005, 1e-3 * abs(stated))


def coincidence(amounts: Floats) -> float:
    """About how likely it is that one ordinary row equals the sum of some neighbours.

    Running sums step by a typical amount, so they hit a given value as often as that step is small against the grain
    of the amounts: often among round hundreds, and hardly ever among amounts with cents. Where only some are
    round, it takes three of those: the row and two terms.
    """
    sizes = np.abs(np.nan_to_num(amounts[:_SAMPLE], posinf=0, neginf=0))
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 1.0
    cents = np.round(np.minimum(sizes, 1e15) * 100).astype(np.int64)
    shares = {step: float(np.mean(cents % step == 0)) for step in _ROUND_CENTS}
    steps = (step if share >= _MOSTLY else step * share**3 for step, share in shares.items())
    grain = max(int(np.gcd.reduce(cents)), *steps) / 100
    return min(1.0, max(grain, 3 * min(grain, 1)) / float(np.median(sizes)))


def by_chance(amounts: Floats, tried: int, found: int) -> float:
    """A bound on the Poisson probability that at least `found` of `tried` ordinary rows add up."""
    if not found or found <= (expected := tried * coincidence(amounts)):
        return 1.0
    poisson = math.exp(found * math.log(expected) - expected - math.lgamma(found + 1))
    return min(1.0, poisson / (1 - expected / (found + 1)))


def chain_of_sums(amounts: Floats) -> tuple[Ints, float]:
    """Sums that only their amounts give away, and how likely that is by chance.

    They must follow each other from an end of the column: a sum, exactly its terms, the next sum, and so on.
    """
    best: tuple[Ints, float] = np.zeros(0, np.int64), 1.0
    for step in (1, -1):
        values = np.abs(np.nan_to_num(amounts[::step]))
        running, size = np.cumsum(values), len(values)
        found, several, place, passed, passed_any = [], 0, 0, 0, False
        while place < size and passed <= _DEEPEST:
            last = min(int(np.searchsorted(running, running[place] + values[place] - 0.004)), size - 1)
            if last > place and abs(running[last] - running[place] - values[place]) < 0.004:
                found.append(place)
                several, place, passed = several + (last > place + 1), last + 1, 0
            else:
                place, passed, passed_any = place + 1, passed + 1, True
            if len(found) > several + _MOST_SINGLES * (several + 1):  # a book of equal loans
                break
        if several and 2 * (place - passed) > size:
            chance = min(1.0, (_DEEPEST + 1) * coincidence(amounts)) ** several
            if place == size and not passed_any:  # each row is a sum or a term, so no link had another place to be
                chance = min(chance, coincidence(amounts) ** several * _TWINS ** (len(found) - several))
            if chance < best[1]:
                best = np.sort(np.array(found) if step == 1 else size - 1 - np.array(found)), chance
    return best


def frequent_sums(amounts: Floats) -> tuple[Ints, float]:
    """The first rows that equal the sum of several right above or below them, and how likely so many are by chance."""
    places = np.flatnonzero(np.nan_to_num(amounts[:_SAMPLE], posinf=0) > 0)
    cents = np.round(amounts[places] * 100)
    running = np.r_[0, np.cumsum(cents)]
    above = np.isin(running[:-1] - cents, running) & (cents != np.roll(cents, 1))
    below = np.isin(running[1:] + cents, running) & (cents != np.roll(cents, -1))
    found = places[max(above, below, key=np.count_nonzero)]
    return found, by_chance(amounts, len(places), len(found))


def sums_of_spans(amounts: Floats, starts: Ints, stops: Ints) -> Ints:
    """The places outside all these spans whose amount is that of one or more whole spans right beside them."""
    cents = np.round(np.nan_to_num(amounts, posinf=0, neginf=0) * 100)
    running, outside = np.r_[0, np.cumsum(cents)], ~_covered(starts, stops, len(amounts)) & (cents != 0)
    above, below = starts[starts > 0] - 1, stops[stops < len(amounts)]
    above = above[np.isin(running[above + 1] + cents[above], running[stops])]
    below = below[np.isin(running[below] - cents[below], running[starts])]
    found: Ints = np.union1d(above, below)
    return found[outside[found]]


def _read(amounts: Floats, candidates: Candidates, breaks: Ints, downwards: bool) -> Spans:
    """Walk one way, back, and on again: a grand total may stand at the other end than its subtotals."""
    size, count = len(amounts), len(candidates.place)
    spans = Spans(*(np.zeros(count, np.int64) for _ in range(3)))
    mirrored = Candidates(size - 1 - candidates.place[::-1], *(flags[::-1] for flags in candidates[1:]))
    for turn, down in enumerate((downwards, not downwards, downwards)):
        known = spans.terms > 0
        if known.all():
            break
        closed = known & ~candidates.mean
        spent = _covered(spans.start[closed], spans.stop[closed], size)
        cuts = _covered(spans.start[closed] + 1, spans.stop[closed], size + 1)
        if down:
            for index, start, terms in _walk(amounts, candidates, breaks, known, spent, cuts, turn != 1):
                spans.start[index], spans.stop[index], spans.terms[index] = start, candidates.place[index], terms
        else:
            upwards = _walk(amounts[::-1], mirrored, size - breaks, known[::-1], spent[::-1], cuts[::-1], turn != 1)
            for index, start, terms in upwards:
                own = count - 1 - index
                spans.start[own], spans.stop[own], spans.terms[own] = candidates.place[own] + 1, size - start, terms
        if turn == 1 and np.array_equal(known, spans.terms > 0):
            break
    return spans


def _covered(starts: Ints, stops: Ints, size: int) -> Bools:
    return np.cumsum(np.bincount(starts, minlength=size + 1) - np.bincount(stops, minlength=size + 1))[:size] > 0


class _Mark(NamedTuple):
    """A place at which a span may begin, with the sum and the number of the terms before it."""

    place: int
    total: float
    terms: int


def _walk(
    amounts: Floats, candidates: Candidates, breaks: Ints, known: Bools, spent: Bools, cuts: Bools, single: bool
) -> list[tuple[int, int, int]]:
    """The index, start and number of terms of each candidate, not yet `known`, that sums rows before it.

    An uncertain row is no sum where it is `spent` as a term of a known one, and its span begins at none of the `cuts`.
    With `single`, an unlabelled row may be the sum of one term.
    """
    is_term = np.ones(len(amounts), np.bool_)
    is_term[candidates.place[candidates.certain | known]] = False
    values = np.where(is_term & np.isfinite(amounts), amounts, 0)
    running, counted = np.r_[0, np.cumsum(values)], np.r_[0, np.cumsum(is_term)]
    noise = 1e-12 * float(np.abs(values).sum())
    index_at = dict(zip(candidates.place.tolist(), range(len(known)), strict=True))
    stops = np.unique(np.r_[0, breaks, candidates.place, candidates.place + 1])
    flags = list(zip(*(each.tolist() for each in (amounts[candidates.place], known, *candidates[1:])), strict=True))

    marks: list[_Mark] = []
    found, dropped_sum, dropped_count, last_sum = [], 0.0, 0, 0
    for place, before, number in zip(stops.tolist(), running[stops].tolist(), counted[stops].tolist(), strict=True):
        here = _Mark(place, before - dropped_sum, number - dropped_count)
        if not marks or here.terms > marks[-1].terms:
            marks.append(here)
        if (index := index_at.get(place)) is None:
            continue
        stated, settled, certain, labelled, mean = flags[index]
        best = None
        if not settled and not math.isnan(stated) and (stated or labelled) and (certain or not spent[place]):
            options = [mark for mark in _options(marks, here.total - stated) if certain or not cuts[mark.place]]
            best = _closest(options, here, stated, labelled, mean, 1 if labelled or single else 2, noise)
            if best is None and labelled and not mean:
                start = last_sum + int(np.searchsorted(running[last_sum:place], before - stated - 0.005 - noise))
                if start < place - (not certain) and abs(before - running[start] - stated) <= 0.005 + noise:
                    best = _Mark(start, float(running[start]) - dropped_sum, int(counted[start]) - dropped_count)
        if best is not None:
            found.append((index, best.place, here.terms - best.terms))
            if not mean:
                marks[bisect.bisect_left(marks, (best.place,)) :] = [best]
            if not certain:
                dropped_sum, dropped_count = dropped_sum + stated, dropped_count + 1
        if best is not None or certain or settled:
            last_sum = place + 1
    return found


def _options(marks: list[_Mark], total: float) -> list[_Mark]:
    """The marks that may have this total before them, the innermost first."""
    if len(marks) <= _NEAREST:
        return marks[::-1]
    near = bisect.bisect_left(marks, total, key=lambda mark: mark.total)
    return [*marks[: -_NEAREST - 1 : -1], *marks[max(0, near - 1) : near + 1], marks[0]]


def _closest(
    options: list[_Mark], here: _Mark, stated: float, labelled: bool, mean: bool, fewest: int, noise: float
) -> _Mark | None:
    best, least, widest = None, math.inf, 0.03 * abs(stated) + noise
    for mark in options:
        if (terms := here.terms - mark.terms) >= fewest:
            miss = abs(stated - (here.total - mark.total) / (terms if mean else 1))
            if miss <= widest and miss < least - noise and miss <= tolerance(stated, terms, labelled) + noise:
                best, least = mark, miss
                if miss <= noise:
                    break
    return best
