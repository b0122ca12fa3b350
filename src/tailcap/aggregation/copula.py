"""Aggregation by a Gaussian or t copula (Böcker and Hillebrand 2008, section 5)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.correlation import moment_matched
from tailcap.aggregation.formulas import Aggregate, Portions, StandAlone
from tailcap.aggregation.marginals import Discrete, Marginal, Normal
from tailcap.aggregation.matrices import score_directions
from tailcap.aggregation.scored import KnownLoss, Scored
from tailcap.core.distribution import LossDistribution
from tailcap.core.montecarlo.allocation import to_members
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.runner import Run, SimulationSettings, simulate
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.notes import Note, once
from tailcap.core.result import Progress, Request, Tail
from tailcap.numerics.arrays import Floats

_SECTIONS = 16
_MOST_KEPT = 2**21  # scenarios of a simulated distribution
_MOST_COMPARED = 2**16  # scenarios of the copula on which those of a distribution's sections are tried
# The two errors of the total, as shares of the precision asked for. Their squares add up to less than 1.
_PART_PRECISION, _COPULA_PRECISION = 0.8, 0.5
_MINOR = 16  # a part that is up to so many times smaller than the largest may be less precise, by the root of that


class _Distribution(NamedTuple):
    """A risk type's loss. A simulated one comes also from each of several independent sections of its scenarios."""

    whole: Marginal
    sections: Sequence[Discrete] = ()
    notes: tuple[Note, ...] = ()


def by_copula(
    bank: Bank, alone: StandAlone, request: Request, settings: SimulationSettings, progress: Progress | None
) -> Aggregate:
    """The method as the settings describe it. Its standard errors include those of the simulated distributions."""
    freedom = bank.terms.degrees_of_freedom or math.inf
    laws = [_distribution(bank, place, alone, request, settings, progress) for place in range(len(bank.names))]
    anchors = _pair(bank.credit_market.copula_parameter) if bank.credit_market.linked else np.empty((0, 0))
    directions, notes = score_directions(anchors, bank.score_matrix, "copula", bank.stated)
    rows = np.pad(directions, ((0, 0), (0, int(math.isfinite(freedom)))))
    shock = np.eye(rows.shape[1])[directions.shape[1] :]
    parts = [Scored(law.whole, freedom) for law in laws]
    total = Sum(
        [Member(name, part, np.vstack([row, shock])) for name, part, row in zip(bank.names, parts, rows, strict=True)]
    )
    run = simulate(total, request.levels, settings.apart(1, _COPULA_PRECISION), progress)
    figures = np.array([run.samples[0].estimate(level) for level in request.levels])
    errors = np.array(
        [_errors(run, total, place, parts[place], law.sections, request.levels) for place, law in enumerate(laws)]
    )
    figures[:, 2:] = np.hypot(figures[:, 2:], np.linalg.norm(errors, axis=0))
    portions = [
        Portions.of(to_members(run, total, level), more.T)
        for level, more in zip(request.levels, errors.swapaxes(0, 1), strict=True)
    ]
    normal = math.isinf(freedom) and all(isinstance(law.whole, Normal) for law in laws)
    result = request.result(
        float(alone.expected_loss.sum()),
        float(np.linalg.norm(alone.std @ directions)) if normal else None,
        [Tail(var, es, var_se, es_se) for var, es, var_se, es_se in figures],
        scenarios=run.scenarios,
        distribution=run.samples[0].distribution,
    )
    lines = once((*run.notes, *(note for law in laws for note in law.notes)))
    return Aggregate(result, portions).noting(*notes, *(note.about("Copula") for note in lines))


def _pair(correlation: float | None) -> Floats:
    """Two unit rows with this inner product."""
    correlation = correlation or 0.0
    return np.array([[1.0, 0.0], [correlation, math.sqrt(max(1 - correlation**2, 0))]])


def _distribution(
    bank: Bank, place: int, alone: StandAlone, request: Request, settings: SimulationSettings, progress: Progress | None
) -> _Distribution:
    risk, link = bank.holdings[bank.names[place]], bank.credit_market.link
    if place == 0 and bank.terms.credit_distribution == "moment-matched" and link and link.moments:
        std = credit.std if (credit := bank.credit_market.sensitivity) else float(alone.std[0])
        return _Distribution(moment_matched(link.moments, alone.expected_loss[0], std))
    if isinstance(risk, KnownLoss):
        return _Distribution(risk.marginal)
    if alone.std[place] == 0:
        return _Distribution(Normal(risk.part.expected_loss, 0.0))
    tails = alone.figures[-1, 1] - alone.expected_loss
    looser = math.sqrt(tails.max() / max(tails[place], tails.max() / _MINOR)) if tails.max() > 0 else 1.0
    return _simulated(risk.part, request, settings.apart(2 + place, looser * _PART_PRECISION), progress)


def _simulated(part: Part, request: Request, settings: SimulationSettings, progress: Progress | None) -> _Distribution:
    """A run of its own, because the total's tail also draws on the body of this loss."""
    limits = {
        name: min(count, _MOST_KEPT) for name in ("scenarios", "max_scenarios") if (count := getattr(settings, name))
    }
    levels = sorted({level for level in (0.5, 0.9) if level < request.highest} | set(request.levels))
    run = simulate(part, levels, settings.model_copy(update=limits), progress)
    losses, weights = np.hstack([(rows[0], weights) for rows, weights in run.map(run.recall, run.blocks, "Simulating")])
    batches = run.samples[0].batches
    order = np.argsort(losses)
    losses, weights, section = (
        losses[order],
        weights[order],
        np.repeat(np.arange(len(batches)) % _SECTIONS, batches)[order],
    )

    def of(chosen: np.ndarray) -> Discrete:
        return Discrete(LossDistribution(losses[chosen], weights[chosen] / chosen.sum()))

    notes = tuple(note for note in run.notes if note.code != "level-on-jump")  # the total has its own jumps
    return _Distribution(of(section >= 0), [of(section == index) for index in range(_SECTIONS)], notes)


def _errors(
    run: Run, total: Sum, place: int, part: Scored, sections: Sequence[Discrete], levels: Sequence[float]
) -> Floats:
    """What one simulated distribution adds to the errors of VaR and ES: their spread over its sections."""
    if not sections:
        return np.zeros((len(levels), 2))
    blocks = [block for block in run.blocks if block.first_batch * block.batches[0] < _MOST_COMPARED]
    score = np.hstack([part.scores(total.members[place].own(run.restart(block)[0].factors)) for block in blocks])
    others, weights = np.hstack([(rows[0] - rows[1 + place], weights) for rows, weights in map(run.recall, blocks)])
    order = np.argsort(score)  # quantiles are found faster in order
    score, others, weights = score[order], others[order], weights[order]
    totals = (LossDistribution.of_sample(others + section.at(score), weights / len(score)) for section in sections)
    figures = [[(one.var(level), one.es(level)) for level in levels] for one in totals]
    return np.std(figures, axis=0, ddof=1) / math.sqrt(len(sections))
