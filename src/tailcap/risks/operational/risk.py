"""Loss events as a part of the bank, and their own result."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from tailcap.parts import (
    Book,
    Bools,
    InputError,
    Inputs,
    ItemisedHolding,
    Note,
    ParetoFit,
    Result,
    Worsening,
    info,
    result_alone,
    stacked_labels,
    warning,
)
from tailcap.risks.operational import fit
from tailcap.risks.operational.model import OperationalLoss, Sources
from tailcap.risks.operational.reader import Events, read_events
from tailcap.risks.operational.settings import OperationalSettings

_OTHER_TAILS = (2, 2**0.5, 2**-0.5, 0.5)  # times as many losses as the chosen one has
_INTERVAL = 1.96
_PLOTTED = 150


@dataclass(frozen=True, eq=False, kw_only=True)
class Operations(ItemisedHolding):
    """Its positions are the events, and then the experts' scenarios."""

    sources: Sources
    events: Events
    tails: fit.Tails
    settings: OperationalSettings

    def itemised(self) -> OperationalLoss:
        return OperationalLoss(self.sources)

    def stressed(self, worsening: Worsening) -> Self:
        scales = (worsening.scales.get(key, 1) for key in ("frequency_scale", "severity_scale"))
        return replace(self, sources=self.sources.scaled(worsening.chosen, *(max(each, 1e-9) for each in scales)))

    def only(self, chosen: Bools) -> Self:
        """The tails stay as they were fitted to all events."""
        return replace(self, sources=self.sources.only(chosen), book=self.book.take(np.flatnonzero(chosen)))


def _sources(events: Events, tails: fit.Tails, settings: OperationalSettings) -> Sources:
    return Sources(
        np.r_[np.full(len(events.losses), 1 / events.years), [1 / each.once_in for each in settings.scenarios]],
        np.r_[events.losses, [each.loss for each in settings.scenarios]],
        np.r_[tails.place, np.full(len(settings.scenarios), -1)],
        tuple(tails.fits.values()),
        settings.largest_loss or math.inf,
    )


def read(settings: OperationalSettings, inputs: Inputs) -> Operations:
    events = read_events(settings, inputs.files)
    tails = fit.fitted_tails(events, settings.tail_from or fit.chosen_threshold(events.losses))
    for name, tail in tails.fits.items():
        if tail.shape >= 1 and settings.largest_loss is None:
            raise InputError(
                f'The tail of "{name}" above {tail.tail_from:,.6g} has the shape {tail.shape:.2f}. From 1 on it has no '
                "mean, and so no capital. Check the largest losses, or set operational.tail_from, or "
                "operational.largest_loss to the most that one event can cost."
            )
    ids = events.labels.get("id", pl.Series(events.rows).cast(pl.String))
    kind = {"event_type": "Experts' scenarios"} if "event_type" in events.labels else {}
    experts = ((pl.DataFrame(kind | each.labels | {"id": each.name}).to_dict(), 1) for each in settings.scenarios)
    labels = stacked_labels((events.labels | {"id": ids}, len(ids)), *experts)
    return Operations(
        book=Book.without_exposure(labels, events.source),
        sources=_sources(events, tails, settings),
        events=events,
        tails=tails,
        settings=settings,
        notes=(*events.notes, *(note.about(events.source) for note in _on_the_tails(events, tails, settings))),
    )


def _on_the_tails(events: Events, tails: fit.Tails, settings: OperationalSettings) -> Iterator[Note]:
    start = next(iter(tails.fits.values())).tail_from
    if settings.tail_from is None:
        message = f"the tail is taken to begin at {start:,.6g}, which {(tails.place >= 0).sum():,} losses exceed."
        yield info("tail-chosen", f"{message} Set operational.tail_from to choose.")
    for place, (name, tail) in enumerate(tails.fits.items()):
        own = events.losses[tails.place == place]
        if tail.excesses < fit.ENOUGH_EXCESSES:
            yield warning("thin-tail", f'only {tail.excesses} losses tell the tail of "{name}", so capital is rough.')
        if len(own) == tail.excesses and fit.misfit(tail, own) > fit.REJECTED:
            yield warning("tail-misfit", f'the tail of "{name}" fits badly. See its chart, and operational.tail_from.')
        if tail.shape + _INTERVAL * tail.shape_se >= 1 and settings.largest_loss is None:
            message = (
                f'the tail of "{name}" has the shape {tail.shape:.2f} ± {tail.shape_se:.2f}, and so may have no mean.'
            )
            yield warning("tail-may-have-no-mean", f"{message} Consider operational.largest_loss.")


class Fit(NamedTuple):
    """Of all events together. `frequency` is their number in a year, large and small."""

    frequency: float
    tail_from: float
    shape: float
    scale: float
    shape_se: float
    excesses: int


class Variant(NamedTuple):
    """The figures at the highest level with other tails. A tail that has no mean leaves no capital."""

    tail_from: float
    shape: float
    """Of all events together."""
    excesses: int
    var: float
    capital: float | None


class Point(NamedTuple):
    """A recorded loss, and how often in a year one is at least as large."""

    loss: float
    recorded: float
    fitted: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OperationalRisk(Result):
    """A year's loss. Its figures are exact, given the fit."""

    fit: Fit
    tails: Mapping[str, ParetoFit]
    """Those that the figures use, by event type."""
    collection_years: float
    by_threshold: tuple[Variant, ...]
    by_shape: tuple[Variant, ...]
    """With every shape at the two ends of its 95% interval."""
    points: tuple[Point, ...]


def own_result(holding: Operations, inputs: Inputs) -> OperationalRisk:
    events, tails, level = holding.events, holding.tails, inputs.levels[-1]
    pooled = ParetoFit.of(events.losses, holding.sources.tails[0].tail_from)

    def variant(other: fit.Tails, overall: ParetoFit) -> Variant:
        total = holding.marginal if other is tails else _sources(events, other, holding.settings).total
        capital = getattr(total, inputs.measure)(level) - total.mean if math.isfinite(total.mean) else None
        return Variant(overall.tail_from, overall.shape, overall.excesses, total.var(level), capital)

    starts = {fit.threshold(events.losses, share * pooled.excesses) for share in _OTHER_TAILS} - {pooled.tail_from}
    by_threshold = [variant(tails, pooled)] + [
        variant(fit.fitted_tails(events, start), ParetoFit.of(events.losses, start))
        for start in starts
        if (events.losses > start).sum() >= fit.FEWEST_EXCESSES
    ]
    by_shape = (
        variant(tails._replace(fits={name: x.moved(errors) for name, x in tails.fits.items()}), pooled.moved(errors))
        for errors in (-_INTERVAL, _INTERVAL)
    )
    result = result_alone(holding, inputs)
    return OperationalRisk(
        **vars(result.summarised(holding.book.labels.keys() & {"event_type"})),
        fit=Fit(len(events.losses) / events.years, *pooled[:3], pooled.shape_se, pooled.excesses),
        tails=tails.fits,
        collection_years=events.years,
        by_threshold=tuple(sorted(by_threshold, key=lambda each: each.tail_from)),
        by_shape=tuple(by_shape),
        points=_points(holding),
    )


def _points(holding: Operations) -> tuple[Point, ...]:
    """All of the largest, and ever fewer of the others."""
    events = holding.events
    recorded = holding.sources.only(np.arange(len(holding.book)) < len(events.losses))
    ranks = np.unique(np.geomspace(1, len(events.losses), _PLOTTED).round().astype(np.int64))
    losses = np.sort(events.losses)[-ranks]
    fitted = recorded.survival(losses * (1 - 1e-12)) * recorded.frequency.sum()
    return tuple(map(Point, losses.tolist(), (ranks / events.years).tolist(), fitted.tolist()))
