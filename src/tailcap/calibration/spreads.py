"""Risk-neutral default probabilities from credit spreads: Lucas and Verhoef (2012), equation (15)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.calibration.fit import AT_BOUND, NO_MAXIMUM, Estimate, estimates_of
from tailcap.calibration.history import History, line_up
from tailcap.calibration.likelihood import covariance, error_note, is_definite, standard_errors
from tailcap.calibration.link_fit import COEFFICIENTS, LinkFit, compared, on_calendar, ran_away, sorted_out
from tailcap.calibration.links import Link, LinkName, hazard, hazard_slope, predictor_of
from tailcap.core.errors import quoted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats

_FEWEST_PERIODS = 6
_OWN_CYCLE = info(
    "cycle-from-spreads",
    "No default cycle is given, so the spreads' own common movement stands in for it. A project will take that to be "
    "the very cycle that drives defaults, which is on the cautious side. The standard errors and R² flatter this fit.",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpreadsFit(LinkFit):
    """`quality` holds each series' periods, root mean square error and R²."""

    lgd: float
    quality: pl.DataFrame

    def tables(self) -> dict[str, pl.DataFrame]:
        return LinkFit.tables(self) | {"quality": self.quality}

    def files(self) -> dict[str, str]:
        return {"spreads.toml": self._cohorts("risk_neutral_", lgd=self.lgd)}


class Pricing(NamedTuple):
    """The spread of a zero whose risk-neutral PD stays where it is."""

    link: LinkName
    lgd: float
    maturity: float

    def spread(self, predictor: Floats) -> Floats:
        return -np.log(self._price(predictor)) / self.maturity

    def slope(self, predictor: Floats) -> Floats:
        return (1 - (1 - self.lgd) / self._price(predictor)) * hazard_slope(self.link, predictor)

    def predictor(self, spread: Floats) -> Floats:
        """The inverse of `spread`, for the nearest spread that is well within its range."""
        lost = np.clip(-np.expm1(-spread * self.maturity) / self.lgd, 1e-5, 0.99)
        return predictor_of(self.link, np.minimum(-np.expm1(np.log1p(-lost) / self.maturity), 0.999))

    @property
    def ceiling(self) -> float:
        """The spread of a certain default."""
        return -math.log1p(-self.lgd) / self.maturity if self.lgd < 1 else math.inf

    def _price(self, predictor: Floats) -> Floats:
        return 1 - self.lgd + self.lgd * np.exp(-np.minimum(self.maturity * hazard(self.link, predictor), 700))


def fit_spreads(
    spreads: History,
    cycle: History | None,
    rate: History | None,
    pricing: Pricing,
    *,
    lags: int | None = None,
    iterations: int = 500,
) -> SpreadsFit:
    """Non-linear least squares for each series of spreads, which are fractions and may have gaps.

    The factors count as known, so their own estimation error is not in the standard errors.
    """
    spreads = spreads.observed()
    notes = list(spreads.notes)
    known, factors = line_up(spreads, [each for each in (cycle, rate) if each is not None], _FEWEST_PERIODS, notes)
    spreads = _long_enough(spreads.rows(known), notes)
    if cycle is None:
        factors = np.column_stack([_common_factor(spreads, factors, pricing), factors])
        notes.append(_OWN_CYCLE)
    regressors = np.column_stack([np.ones(len(spreads)), factors])
    lags = min(12 // spreads.span, len(spreads) - 1) if lags is None else lags
    if lags >= len(spreads):
        raise spreads.problem(f"has {len(spreads)} periods to fit, too few for {lags} lags.")

    estimates: list[Estimate] = []
    links, quality, failed = {}, [], []
    for name, column in zip(spreads.names, spreads.values.T, strict=True):
        seen = ~np.isnan(column)
        values, residuals, slopes, converged = _least_squares(column[seen], regressors[seen], pricing, iterations)
        scores = on_calendar(slopes * residuals[:, None], spreads.ends[seen] // spreads.span)
        errors = standard_errors(covariance(slopes.T @ slopes, scores, min(lags, len(scores) - 1)))
        estimates += estimates_of((f"{name}.{each}" for each in COEFFICIENTS[: len(values)]), values, errors)
        links[name] = Link(pricing.link, *values.tolist())
        square, variance = float(np.mean(residuals**2)), float(column[seen].var())
        quality.append((name, int(seen.sum()), math.sqrt(square), 1 - square / variance if variance > 1e-30 else None))
        failed += [name] if not converged or name in ran_away(links) else []

    by_rating = {
        name: list(_doubts(name, column, links[name], pricing))
        for name, column in zip(spreads.names, spreads.values.T, strict=True)
    }
    checks = () if failed else compared("spread", links, spreads, pricing.spread)
    findings = sorted_out(checks, by_rating)
    if failed:
        message = f"No best fit was found for {quoted(failed)}. Check the unit, the LGD and the maturity."
        findings.insert(0, warning(NO_MAXIMUM, message))
    message = f"Each spread is taken as that of a {pricing.maturity:g}-year zero with an LGD of {pricing.lgd:g}."
    notes.append(info("spread-maturity", message))
    schema = {"rating": pl.String, "periods": pl.Int64, "rmse": pl.Float64, "r_squared": pl.Float64}
    return SpreadsFit(
        title=f"Risk-neutral default probabilities, {pricing.link} link, {spreads.extent}",
        estimates=tuple(estimates),
        observations=sum(row[1] for row in quality),
        converged=not failed,
        notes=(*findings, *notes, error_note(lags, min(row[1] for row in quality))),
        checks=checks,
        links=links,
        rating_warnings=by_rating,
        lgd=pricing.lgd,
        quality=pl.DataFrame(quality, schema, orient="row"),
    )


def _doubts(name: str, spread: Floats, link: Link, pricing: Pricing) -> Iterator[Note]:
    if (spread > pricing.ceiling).any():
        yield warning(
            AT_BOUND,
            f'Some spreads of "{name}" lie above {pricing.ceiling:.2%}, the most that this LGD and maturity allow. '
            "The fit cannot reach them.",
        )
    if link.cycle > 0:
        message = f'The spread of "{name}" rises in good years of the cycle, which is not to be expected.'
        yield warning("spread-rises-in-good-years", message)


def _long_enough(spreads: History, notes: list[Note]) -> History:
    enough = np.count_nonzero(~np.isnan(spreads.values), axis=0) >= _FEWEST_PERIODS
    cause = f"fewer than {_FEWEST_PERIODS} periods with a value from {spreads.extent}"
    if not enough.any():
        raise spreads.problem(f"every series has {cause}.")
    if not enough.all():
        notes.append(info("series-left-out", f"Left out, with {cause}: {quoted(np.array(spreads.names)[~enough])}."))
    return spreads.columns(np.flatnonzero(enough).tolist())


def _common_factor(spreads: History, rate: Floats, pricing: Pricing) -> Floats:
    """The mean of the standardised predictors, less what the rate explains; standardised, and high in good years."""
    predictors = pricing.predictor(spreads.values)
    scores = (predictors - np.nanmean(predictors, axis=0)) / np.maximum(np.nanstd(predictors, axis=0), 1e-6)
    mean = np.nansum(scores, axis=1) / np.maximum(np.count_nonzero(~np.isnan(scores), axis=1), 1)
    regressors = np.column_stack([np.ones(len(mean)), rate])
    rest = mean - regressors @ np.linalg.lstsq(regressors, mean)[0]
    if rest.std() < 1e-6:
        raise spreads.problem("the spreads have no common movement within the model's range. Check their unit.")
    return -rest / rest.std()


def _least_squares(
    spread: Floats, regressors: Floats, pricing: Pricing, iterations: int
) -> tuple[Floats, Floats, Floats, bool]:
    """The coefficients, the residuals, their derivatives, and whether that is a minimum."""
    from scipy.optimize import least_squares

    found = least_squares(
        lambda values: pricing.spread(regressors @ values) - spread,
        np.linalg.lstsq(regressors, pricing.predictor(spread))[0],
        lambda values: pricing.slope(regressors @ values)[:, None] * regressors,
        method="lm",
        ftol=1e-13,
        xtol=1e-13,
        max_nfev=iterations,
    )
    return found.x, found.fun, found.jac, bool(found.success) and is_definite(found.jac.T @ found.jac)
