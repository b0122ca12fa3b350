"""Physical default probabilities from counts of defaults: Lucas and Verhoef (2012), equation (14)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from tailcap.calibration.fit import AT_BOUND, NO_MAXIMUM, THIN_DATA, estimates_of
from tailcap.calibration.history import History, line_up
from tailcap.calibration.likelihood import covariance, error_note, maximise, standard_errors
from tailcap.calibration.link_fit import COEFFICIENTS, LinkFit, compared, on_calendar, ran_away, sorted_out
from tailcap.calibration.links import Link, LinkName, predictor_of, probability
from tailcap.calibration.mixed_binomial import FEW_DEFAULTS, FEW_PERIODS, FEWEST_PERIODS, MixedBinomial
from tailcap.core.checks import Check
from tailcap.core.errors import quoted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats

Slopes = Literal["each", "common"]

_NO_SLOPE = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DefaultsFit(LinkFit):
    """`series` holds the default cycle: its mean and standard deviation in each period, given that period's counts."""

    series: History

    def files(self) -> dict[str, str]:
        return {"defaults.toml": self._cohorts("")} | self.series.files("cycle.csv")


def fit_defaults(
    obligors: History,
    defaults: Floats,
    rate: History | None = None,
    *,
    link: LinkName = "probit",
    slopes: Slopes = "each",
    lags: int | None = None,
    iterations: int = 500,
) -> DefaultsFit:
    """Maximum likelihood on the defaults of the year up to each date, among the obligors of a year before.

    `defaults` has the shape of `obligors.values`; a gap is 0 of 0. The cycle is taken as independent from period to
    period. Where the years overlap it is not, and the standard errors are Newey and West's.
    """
    notes = list(obligors.notes)
    known, factors = line_up(obligors, [rate] if rate else [], FEWEST_PERIODS + (rate is not None), notes)
    obligors, defaults = obligors.rows(known), defaults[known]
    by_rating = _thin_ratings(obligors, defaults)
    if gaps := np.count_nonzero(obligors.values == 0):
        message = f"{gaps:,} of {defaults.size:,} counts are missing or have no obligors, and are passed over."
        notes.append(info("series-gaps", message))
    step = max(int(np.median(np.diff(obligors.ends))), 1)
    if step < 12:
        lags = min(12 // step, len(obligors) - 1) if lags is None else lags
        message = "Each count is taken to cover the whole year up to its date, so the counts overlap."
        notes.append(info("counts-overlap", message))

    model = MixedBinomial(link, obligors.values, defaults, factors, slopes == "common")
    start = np.zeros(model.layout.max() + 1)
    start[model.layout[0]] = predictor_of(link, defaults.sum(axis=0) / obligors.values.sum(axis=0))
    start[model.layout[1]] = -0.25 if link == "probit" else -0.5
    found = maximise(model, start, iterations)
    errors = standard_errors(covariance(found.information, on_calendar(found.scores, obligors.ends // step), lags))
    parameters = found.parameters.copy()
    if parameters[model.layout[1]] @ defaults.sum(axis=0) > 0:  # the likelihood cannot tell the cycle from its mirror
        parameters[model.layout[1]] = -parameters[model.layout[1]]

    names = np.empty(len(parameters), object)
    for coefficient, places in zip(COEFFICIENTS, model.layout, strict=False):
        shared = slopes == "common" and coefficient != "intercept"
        names[places] = coefficient if shared else [f"{rating}.{coefficient}" for rating in obligors.names]
    columns = parameters[model.layout].T.tolist()
    links = {rating: Link(link, *row) for rating, row in zip(obligors.names, columns, strict=True)}
    failure = found.failure
    if runaways := ran_away(links):
        failure = f"The coefficients of {quoted(runaways)} grow without bound."
    doubts = tuple(_doubts(links, len(obligors), failure))
    checks: tuple[Check, ...] = ()
    if not failure:
        trials = np.where(obligors.values > 0, obligors.values, np.nan)
        rates = replace(obligors, values=defaults / trials)
        checks = compared("default rate", links, rates, partial(probability, link), trials)

    _, cycle, weights, _ = model.posterior(parameters)
    mean = (weights * cycle).sum(axis=1)
    filtered = np.column_stack([mean, np.sqrt((weights * (cycle - mean[:, None]) ** 2).sum(axis=1))])
    return DefaultsFit(
        title=f"Default probabilities, {link} link, {obligors.extent}",
        estimates=estimates_of(names, parameters, errors),
        observations=int(np.count_nonzero(obligors.values)),
        converged=not failure,
        log_likelihood=found.log_likelihood,
        notes=(*doubts, *sorted_out(checks, by_rating), *notes, error_note(lags, len(obligors))),
        checks=checks,
        links=links,
        rating_warnings=by_rating,
        series=replace(
            obligors, names=("cycle", "cycle_sd"), values=filtered, source="the default cycle", notes=doubts
        ),
    )


def _thin_ratings(obligors: History, defaults: Floats) -> dict[str, list[Note]]:
    names, total, exposed = np.array(obligors.names), defaults.sum(axis=0), obligors.values.sum(axis=0)
    for empty, what in ((total == 0, "no default"), (total == exposed, "no survivor")):
        if empty.any():
            raise obligors.problem(
                f"{quoted(names[empty])} has {what} from {obligors.extent}, so no PD can be estimated. Join it with "
                "a neighbour in a group, such as --group IG=AAA,AA,A,BBB, or leave it out."
            )
    weak = f"has fewer than {FEW_DEFAULTS} defaults in all, so its estimates are weak."
    weak += " Consider a group, or common slopes."
    return {
        name: [warning(THIN_DATA, f'"{name}" {weak}')] if count < FEW_DEFAULTS else []
        for name, count in zip(obligors.names, total, strict=True)
    }


def _doubts(links: Mapping[str, Link], periods: int, failure: str | None) -> Iterator[Note]:
    """What concerns every rating, and the cycle itself."""
    if failure:
        yield warning(NO_MAXIMUM, f"{failure} Try common slopes, join thin ratings in a group, or leave out the rate.")
    elif max(abs(each.cycle) for each in links.values()) < _NO_SLOPE:
        yield warning(
            AT_BOUND,
            "The counts vary no more than chance explains, so the cycle has no effect on them: the default "
            "correlation is at its bound of 0.",
        )
    if periods < FEW_PERIODS:
        yield warning(THIN_DATA, f"{periods} periods are too few to show a whole cycle. Do not rely on the slopes.")
