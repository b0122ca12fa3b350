"""The three calibrations of the bond model as functions: from a file or a data frame to a fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from pydantic import Field

from tailcap.calibration.defaults import DefaultsFit, Slopes, fit_defaults
from tailcap.calibration.history import SPANS, Frequency, History
from tailcap.calibration.links import LinkName
from tailcap.calibration.short_rate import ShortRateFit, fit_short_rate
from tailcap.calibration.spreads import Pricing, SpreadsFit, fit_spreads
from tailcap.core.errors import InputError, quoted
from tailcap.core.keywords import TableKeywords
from tailcap.core.notes import info
from tailcap.core.settings import Number, OneOrMore, Settings, Whole
from tailcap.inputs import histories
from tailcap.inputs.default_counts import COUNT_COLUMNS, default_counts
from tailcap.tables.table import read_source

Source = str | os.PathLike[str] | Any
"""A file, or a data frame (pandas, Polars, a dict of columns)."""

_Names = Annotated[tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...], OneOrMore]


class _Options(Settings):
    """Validates the arguments of all three functions."""

    link: LinkName = "probit"
    factors: Annotated[Whole, Field(ge=1, le=2)] = 1
    slopes: Slopes = "each"
    frequency: Frequency | None = None
    unit: histories.RateUnit | None = None
    maturities: _Names = ()
    ratings: _Names = ()
    groups: dict[str, _Names] = Field(default_factory=dict)
    lgd: Annotated[Number, Field(gt=0, le=1)] = 0.6
    maturity: Annotated[Number, Field(ge=0.1, le=100)] = 6.0
    smoothing: Annotated[Number, Field(gt=0, lt=1e12)] | None = None
    lags: Annotated[Whole, Field(ge=0)] | None = None
    iterations: Annotated[Whole, Field(ge=1, le=10**6)] = 500

    @classmethod
    def of(cls, **values: Any) -> "_Options":
        return cls.parse({key: value for key, value in values.items() if value is not None})


def calibrate_short_rate(
    yields: Source,
    *,
    factors: int = 1,
    maturities: Sequence[str] = (),
    frequency: Frequency | None = None,
    unit: histories.RateUnit | None = None,
    smoothing: float | None = None,
    lags: int | None = None,
    iterations: int = 500,
    **table: Unpack[TableKeywords],
) -> ShortRateFit:
    """Fit the Vasicek model to a table of dates and yields, with a column such as "3m" or "10y" for each maturity.

    Each period of the `frequency` (default: the data's own, at most monthly) is represented by its last yields.
    `factors` is 1 or 2, and `smoothing` is the Hodrick-Prescott parameter. `table` holds the settings of every table,
    such as `sheet`. `yields` is that file or data frame, and `maturities` chooses its columns. `unit` is "percent",
    "bp" or "fraction", by default as the figures look. `lags` are those of the Newey-West errors, and `iterations`
    limits the search.
    """
    options = _Options.of(
        factors=factors,
        maturities=maturities,
        frequency=frequency,
        unit=unit,
        smoothing=smoothing,
        lags=lags,
        iterations=iterations,
    )
    history = histories.rate_history(read_source(yields, [histories.DATE], table), options.unit, options.maturities)
    history = _at_frequency(history, options.frequency, "last")
    chosen = options.model_dump(include={"factors", "smoothing", "lags", "iterations"})
    return fit_short_rate(history, histories.tenors_of(history), **chosen)


def calibrate_defaults(
    counts: Source,
    *,
    rate: ShortRateFit | Source | None = None,
    link: LinkName = "probit",
    slopes: Slopes = "each",
    groups: Mapping[str, Sequence[str]] | None = None,
    lags: int | None = None,
    iterations: int = 500,
    **table: Unpack[TableKeywords],
) -> DefaultsFit:
    """Fit a link function for each rating to a table of `date` (or year), `rating`, `obligors` and `defaults`.

    It may hold default rates instead, and have columns for each rating. `rate` adds the rate factor: a short-rate fit,
    or its file of series. `groups` pools ratings: `{"IG": ["A", "BBB"]}`. `table` holds the settings of every table,
    such as `where`. `counts` is that file or data frame. `link` is "probit", "logit" or "poisson". `slopes` are fitted
    for "each" rating, or are "common". `lags` are those of the Newey-West errors, and `iterations` limits the search.
    """
    options = _Options.of(link=link, slopes=slopes, groups=groups, lags=lags, iterations=iterations)
    obligors, defaults, _ = default_counts(read_source(counts, COUNT_COLUMNS, table), options.groups)
    chosen = options.model_dump(include={"link", "slopes", "lags", "iterations"})
    return fit_defaults(obligors, defaults, _factor(rate, "rate_factor"), **chosen)


def calibrate_spreads(
    spreads: Source,
    *,
    cycle: DefaultsFit | Source | None = None,
    rate: ShortRateFit | Source | None = None,
    link: LinkName = "probit",
    lgd: float = 0.6,
    maturity: float = 6.0,
    ratings: Sequence[str] = (),
    groups: Mapping[str, Sequence[str]] | None = None,
    frequency: Frequency = "quarterly",
    unit: histories.RateUnit | None = None,
    lags: int | None = None,
    iterations: int = 500,
    **table: Unpack[TableKeywords],
) -> SpreadsFit:
    """Fit a risk-neutral link function to each column of a table of dates and credit spreads.

    `cycle` and `rate` are the two earlier fits, or their files of series. Spreads are averaged over each period of the
    `frequency`. `ratings` chooses columns, and `groups` averages or renames them: `{"B": ["HY"]}`. `spreads` is that
    file or data frame, and `lgd` and `maturity` are those of the bonds behind it. `unit` is "percent", "bp" or
    "fraction", by default as the figures look. `link`, `lags`, `iterations` and `table` are as for
    `calibrate_defaults`.
    """
    options = _Options.of(
        link=link,
        lgd=lgd,
        maturity=maturity,
        ratings=ratings,
        groups=groups,
        frequency=frequency,
        unit=unit,
        lags=lags,
        iterations=iterations,
    )
    history = histories.rate_history(read_source(spreads, [histories.DATE], table), options.unit, options.ratings)
    history = _averaged(_at_frequency(history, options.frequency, "mean"), options.groups)
    factors = _factor(cycle, "cycle"), _factor(rate, "rate_factor")
    pricing = Pricing(options.link, options.lgd, options.maturity)
    return fit_spreads(history, *factors, pricing, lags=options.lags, iterations=options.iterations)


def _factor(source: Source | None, name: str) -> History | None:
    if source is None:
        return None
    if not isinstance(source, ShortRateFit | DefaultsFit):
        return histories.factor_history(read_source(source, [histories.DATE], {}), name)
    if name not in source.series.names or not source.converged:
        raise InputError(f'"{source.title}" gives no {name}: it is another kind of fit, or it did not converge.')
    return source.series.columns([source.series.names.index(name)])


def _at_frequency(history: History, frequency: Frequency | None, how: Literal["last", "mean"]) -> History:
    periods = history.resampled(SPANS[frequency or "monthly"], how)
    if periods.span == history.span and np.diff(history.ends).all():
        return periods
    length = "month" if periods.span == 1 else f"period of {periods.span} months"
    note = info("series-resampled", f"{history.source}: each {length} is represented by its {how} value.")
    return replace(periods, notes=(*periods.notes, note))


def _averaged(history: History, groups: Mapping[str, Sequence[str]]) -> History:
    """A group has a gap wherever a member has one: a change of members must not look like a change of spreads."""
    members = history.members(groups)
    values = np.column_stack([history.values[:, places].mean(axis=1) for places in members.values()])
    joined = {name: quoted(history.names[i] for i in places) for name, places in members.items() if len(places) > 1}
    notes = [
        info("series-averaged", f'"{name}" is the plain mean of {listed}, where all have a value.')
        for name, listed in joined.items()
    ]
    return replace(history, names=tuple(members), values=values, notes=(*history.notes, *notes))
