"""Which rows are totals. The evidence is how a row looks and how well it adds up, and one table gives the verdict."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.signs import Claim, Look, Signs
from tailcap.tables.sums import Candidates, Spans, by_chance, find_sums

POSSIBLE, UNLIKELY, _HARDLY_EVER = 0.1, 0.01, 1e-5
"""Bounds on the chance that ordinary rows add up as these do."""
FEW_TERMS = 9
"""A loan may equal all others together in a book this small, however round the amounts are."""
_FEW = 3
"""So few rows of one look stand out."""
_MOST_TRIED = 4_000
"""Of more unlabelled rows than this, the largest are tried first: an unrated loan is more common than a heading."""


class Fit(IntEnum):
    """How well a row's amount adds up the rows next to it. It has the last of these that fits."""

    NONE = 0
    """Not at all, or as some among so many rows must by chance."""
    ODD = 1
    """Not, though rows like it do, or it is about as large as all others, or it is blank and exceeds a neighbour."""
    ONE = 2
    """It equals one neighbour."""
    SEVERAL = 3
    LIKELY = 4
    """It adds up all other rows, or some in a way that chance seldom does, or most rows like it add up too."""
    PATTERN = 5
    """More rows like it add up than chance explains."""
    WHOLE = 6
    """It adds up all other rows, beyond chance."""


RECORD, WARN, ASK, TOTAL = range(4)
"""A row counts; counts with a warning; stops the reading with a question; or is left out with a note."""

# fmt: off
_VERDICTS = np.array([  # for each `Look` and each `Fit`
    # NONE   ODD     ONE     SEVERAL LIKELY PATTERN WHOLE
    [TOTAL,  TOTAL,  TOTAL,  TOTAL,  TOTAL, TOTAL,  TOTAL],  # BARE_TOTAL
    [ASK,    ASK,    TOTAL,  TOTAL,  TOTAL, TOTAL,  TOTAL],  # TOTAL
    [WARN,   ASK,    WARN,   TOTAL,  TOTAL, TOTAL,  TOTAL],  # NAMED_TOTAL
    [RECORD, ASK,    RECORD, ASK,    ASK,   TOTAL,  TOTAL],  # TOTAL_OR_FIRM
    [RECORD, RECORD, RECORD, ASK,    ASK,   ASK,    ASK],    # TOTAL_WITH_ID
    [RECORD, ASK,    WARN,   ASK,    TOTAL, TOTAL,  TOTAL],  # BLANK
    [RECORD, WARN,   RECORD, WARN,   ASK,   TOTAL,  TOTAL],  # NAMELESS
    [RECORD, WARN,   RECORD, WARN,   ASK,   TOTAL,  TOTAL],  # UNPRICED
    [RECORD, WARN,   RECORD, WARN,   ASK,   ASK,    TOTAL],  # WITHOUT_ID
    [RECORD, RECORD, RECORD, WARN,   WARN,  WARN,   WARN],   # WITH_ID
])
# fmt: on


class Verdicts(NamedTuple):
    """For each row of the `Signs`."""

    verdict: Ints
    fit: Ints
    spans: Spans


def inside(place: Ints, spans: Spans, chosen: Bools) -> Bools:
    """Whether each place lies in one of the chosen spans."""
    opened, closed = (np.searchsorted(np.sort(edge[chosen]), place, "right") for edge in (spans.start, spans.stop))
    return opened > closed


def judge(amounts: Floats, signs: Signs, breaks: Ints) -> Verdicts:
    """Plain totals come first. A row that one of them needs as a term is a record, whatever else it adds up."""
    plain, mean = signs.look <= Look.TOTAL, signs.claim == Claim.MEAN
    candidates = Candidates(signs.place, plain, signs.labelled, mean)
    repaid = (signs.look == Look.WITH_ID) & (amounts[signs.place] == 0)  # which sum nothing, and may be thousands

    def spans_of(tried: Bools, breaks: Ints = breaks) -> Spans:
        spans = Spans(*(np.zeros(len(tried), np.int64) for _ in range(3)))
        if (tried := tried & ~repaid).any():
            for whole, part in zip(spans, find_sums(amounts, candidates.where(tried), breaks), strict=True):
                whole[tried] = part
        return spans

    spans = spans_of(plain)
    edges = np.r_[0, len(amounts), breaks, signs.place[plain], signs.place[plain] + 1]
    firm = (spans.terms > 0) & ~mean & np.isin(spans.start, edges) & np.isin(spans.stop, edges)
    open_ = ~plain & ~inside(signs.place, spans, firm)
    tried = open_.copy()
    if (unlabelled := np.flatnonzero(open_ & ~signs.labelled)).size > _MOST_TRIED:
        tried[unlabelled[np.argsort(-np.abs(amounts[signs.place[unlabelled]]))[_MOST_TRIED:]]] = False
        neighbours = np.r_[signs.place[1:][tried[:-1]], signs.place[:-1][tried[1:]] + 1]
        if 4 * np.count_nonzero(spans_of(plain | tried, np.r_[breaks, neighbours]).terms[tried]) > _MOST_TRIED:
            tried = open_.copy()

    verdict, fit = np.zeros((2, len(plain)), np.int64)
    for _ in range(3):  # a row that turns out to count is a term of other sums
        spans, judged = spans_of(plain | tried) if open_.any() else spans, plain | tried
        fit[judged] = _fits(amounts, signs, spans, judged)[judged]
        verdict[judged] = _VERDICTS[signs.look, fit][judged]
        sums = (verdict == TOTAL) & (spans.terms > 1) & ~mean
        verdict[tried & inside(signs.place, spans, sums & signs.labelled) & (signs.look != Look.BLANK)] = RECORD
        verdict[tried & inside(signs.place, spans, sums) & (spans.terms > 0)] = TOTAL  # these sums work without it
        if not (counting := tried & (spans.terms > 0) & (verdict < ASK)).any():
            break
        tried &= ~counting
    blank = signs.look == Look.BLANK
    if np.count_nonzero(blank & (verdict == TOTAL)) > 1:  # also where a total seems to need it
        verdict[blank & (verdict == RECORD)] = WARN
    return Verdicts(verdict, fit, spans)


def _fits(amounts: Floats, signs: Signs, spans: Spans, judged: Bools) -> Ints:
    """Rows that look alike are weighed together against chance. A label is no coincidence."""
    own, plain = amounts[signs.place], signs.look <= Look.TOTAL
    whole = spans.terms >= len(amounts) - np.count_nonzero(plain | (spans.terms > 0))
    others = np.nansum(amounts) - np.nansum(own[plain | (spans.terms > 0)]) - own if len(own) else own
    large = np.where(signs.labelled, (own > 0.8 * others) & (len(amounts) > 6), np.abs(own - others) < 0.02 * own)
    if len(blank := signs.place[(signs.look == Look.BLANK) & (spans.terms == 0)]) <= _FEW and len(amounts) > 2:
        smaller = np.fmin(amounts.take(blank - 1, mode="clip"), amounts.take(blank + 1, mode="clip"))
        large |= np.isin(signs.place, blank[amounts[blank] > smaller])
    fit = np.zeros(len(own), np.int64)
    kind = np.searchsorted([Look.NAMED_TOTAL, Look.TOTAL_WITH_ID, Look.BLANK, Look.UNPRICED], signs.look, "right")
    for alike in (judged & (kind == each) for each in np.unique(kind[judged])):
        adds_up, several = alike & (spans.terms > 0), alike & (spans.terms > 1)
        count, matched, found = int(alike.sum()), int(adds_up.sum()), int(several.sum())
        chance = by_chance(amounts, count, found)
        most = 2 * matched > count > 1 and by_chance(amounts, count, matched) < (POSSIBLE if found else UNLIKELY)
        usual = most or found == count > 1
        pattern = found > 1 and chance < (UNLIKELY if usual else _HARDLY_EVER)
        if signs.labelled[alike].any():
            usual = pattern = matched > 1 and found > 0
        striking = several & ((chance < UNLIKELY) | (whole & (spans.terms > FEW_TERMS)))
        fit[alike & (usual | pattern | large)] = Fit.ODD
        fit[adds_up & (not usual and not pattern)] = Fit.ONE
        fit[several & (signs.labelled | (count <= _FEW) | (chance < POSSIBLE))] = Fit.SEVERAL
        fit[striking | (several & (whole | (count == 1 and chance < 2 * POSSIBLE))) | (adds_up & usual)] = Fit.LIKELY
        fit[adds_up & pattern & (several | (matched == count) | signs.labelled)] = Fit.PATTERN
        fit[striking & whole] = Fit.WHOLE
    return fit
