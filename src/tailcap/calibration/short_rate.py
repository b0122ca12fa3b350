"""The Vasicek model from a history of yield curves: Lucas and Verhoef (2012), section 4.1.1, and with two factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.calibration.curve_filter import LEAST_SPEED_RATIO, CurveFilter
from tailcap.calibration.fit import AT_BOUND, DOUBTFUL_MAXIMUM, NO_MAXIMUM, THIN_DATA, Fit, estimates_of, statsmodels
from tailcap.calibration.history import History
from tailcap.calibration.likelihood import Maximum, climb, covariance, error_note, maximise, standard_errors
from tailcap.calibration.vasicek import Dynamics, Vasicek
from tailcap.core.calibrated import Fitted, toml_lines
from tailcap.core.checks import Check, common_correlation, correlation_of, mismatches
from tailcap.core.errors import InputError, quoted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Bools, Floats

_EXACT = 1e-6  # a noise below this is none
_DIFFERENT_UNITS = 50
_FEWEST_PERIODS = 12
_FEWEST_YEARS = 5  # for two factors
_CHECKED_YEARS = 3
_QUARTERLY_SMOOTHING = 1600.0
_STEP = 1e-6
_FIRST_STEPS = {1: 25, 2: 40}  # of the search from each start, by the number of factors
_AS_LIKELY = 2.0  # in log-likelihood: the edge of a 95% confidence interval
_SLOWEST = 1e-3  # a half-life of 700 years
_CLOSEST = 0.99  # the correlation of two factors that all but cancel

_FIRST = ("mean", "kappa", "sigma", "market_price_of_risk")
_SECOND = ("kappa", "sigma", "correlation", "market_price_of_risk")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShortRateFit(Fit):
    """`series` holds the smoothed short rate, its trend, the difference, and that standardised: the rate factor."""

    series: History
    volatilities: pl.DataFrame
    """For each `maturity` in years, the standard deviation of one year's change in yield: `model` and `data`."""
    second_factor: float | None = None
    """Its last smoothed value, in a fit of two factors."""

    @property
    def vasicek(self) -> Fitted:
        """The keys of `[bonds.vasicek]`, with the last smoothed short rate as today's."""
        values: dict[str, Any] = {name: self[name].value for name in _FIRST}
        values["initial_rate"] = float(self.series.values[-1, 0])
        if self.second_factor is not None:
            second = {name: self[f"second_factor.{name}"].value for name in _SECOND}
            values["second_factor"] = second | {"initial_value": self.second_factor}
        return Fitted(values, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"volatilities": self.volatilities.to_dicts()}

    def files(self) -> dict[str, str]:
        text = f"# {self.title}\n[bonds.vasicek]\n{toml_lines(self.vasicek.with_warnings())}"
        return {"short-rate.toml": text} | self.series.files("short-rate.csv")


def fit_short_rate(
    yields: History,
    tenors: Floats,
    *,
    factors: int = 1,
    smoothing: float | None = None,
    lags: int | None = None,
    iterations: int = 500,
) -> ShortRateFit:
    """Maximum likelihood by the Kalman filter, from evenly spaced zero yields that are fractions and may have gaps.

    One factor steps from period to period, as in the paper. Two step from year to year, from every date: rates move
    in runs, and monthly means smooth them, so a month's change understates the year's that capital depends on.
    """
    per_year, seen = 12 // yields.span, ~np.isnan(yields.values)
    periods = int(seen.any(axis=1).sum())
    _require_enough(yields, len(set(tenors)), periods, factors)
    smoothing = _QUARTERLY_SMOOTHING * (per_year / 4) ** 4 if smoothing is None else smoothing
    stride = per_year if factors == 2 else 1
    lags = factors * per_year if lags is None else lags  # a year beyond the overlap of the steps

    model, by_period = CurveFilter(yields, tenors, factors, stride), CurveFilter(yields, tenors, factors)
    peaks = [climb(model, start, min(iterations, _FIRST_STEPS[factors]), 0.05) for start in model.starts()]
    found = maximise(model, max(peaks, key=lambda peak: peak[0])[1], iterations)
    named = _named(model, found.parameters)
    values, steps = np.array(list(named.values())), _STEP * np.eye(len(found.parameters))
    slopes = np.array([list(_named(model, found.parameters + step).values()) - values for step in steps]) / _STEP
    errors = standard_errors(slopes.T @ covariance(found.information, found.scores, lags) @ slopes)
    matched = values[-len(tenors) :] < _EXACT
    values[-len(tenors) :][matched], errors[-len(tenors) :][matched] = 0, np.nan

    dynamics, smoothed = model.dynamics(found.parameters), by_period.smoothed(found.parameters)
    volatilities, checks = _compared(dynamics, yields, tenors)
    doubts = list(_other_maxima(model, found, peaks))
    remedy = "Fit only the maturities that you hold" + (", or try --factors 2." if factors == 1 else ".")
    notes = [*mismatches(checks, remedy), *doubts, *_at_bounds(dynamics), *yields.notes]
    notes += _assumptions(yields, matched, smoothing)
    if not checks:
        notes.append(warning(THIN_DATA, "The yields span too few years to check the model's volatilities."))
    fit = ShortRateFit(
        title=f"{'Two-factor ' if factors == 2 else ''}Vasicek short rate, {yields.extent}",
        estimates=estimates_of(named, values, errors),
        observations=int(seen.sum()),
        log_likelihood=by_period(found.parameters)[0],
        checks=checks,
        series=_detrended(yields, smoothed.sum(axis=0), smoothing, doubts),
        volatilities=volatilities,
        second_factor=float(smoothed[1, -1]) if factors == 2 else None,
    )
    if failure := found.failure or _implausible(fit):
        notes.insert(0, warning(NO_MAXIMUM, failure + (" Try one factor." if factors == 2 else "")))
    return replace(fit, converged=not failure, notes=(*notes, error_note(lags, periods)))


def _require_enough(yields: History, maturities: int, periods: int, factors: int) -> None:
    if maturities < 2:
        raise yields.problem("needs the yields of at least two maturities: one does not reveal the price of risk.")
    if maturities <= factors:
        raise yields.problem("needs the yields of at least three maturities for two factors. Add one, or fit one.")
    if periods < (needed := max(_FEWEST_PERIODS, _FEWEST_YEARS * 12 // yields.span * (factors == 2))):
        raise yields.problem(f"has {periods} periods, but this fit needs at least {needed}.")
    sizes = np.nanmax(np.abs(yields.values), axis=0)
    if sizes.max() > _DIFFERENT_UNITS * sizes.min() > 0:
        pair = quoted(yields.names[place] for place in (sizes.argmin(), sizes.argmax()))
        raise yields.problem(f"{pair} seem to have different units. Name the unit in the header, or leave one out.")


def _named(model: CurveFilter, parameters: Floats) -> dict[str, float]:
    """The estimates as the user sees them. The noises come last."""
    dynamics = model.dynamics(parameters)
    kappa, sigma, price = dynamics.kappa, dynamics.sigma, dynamics.premium / dynamics.sigma
    named = dict(zip(_FIRST, (dynamics.mean[0], kappa[0], sigma[0], price[0]), strict=True))
    named["risk_neutral_mean"] = dynamics.risk_neutral_mean.sum()
    if model.factors == 2:
        second = (kappa[1], sigma[1], dynamics.correlation, price[1])
        named |= {f"second_factor.{name}": value for name, value in zip(_SECOND, second, strict=True)}
    return named | {f"noise_{name}": x for name, x in zip(model.yields.names, model.noises(parameters), strict=True)}


def _compared(dynamics: Dynamics, yields: History, tenors: Floats) -> tuple[pl.DataFrame, tuple[Check, ...]]:
    """Changes over one year, from every date: their volatility, and how far the longest yield moves with the others."""
    per_year, implied = 12 // yields.span, dynamics.change_covariance(tenors)
    changes, longest = (yields.values[per_year:] - yields.values[:-per_year]).T, int(tenors.argmax())
    rows, volatilities, correlations = [], [], []
    for place in np.argsort(tenors):
        name, known = yields.names[place], changes[place][~np.isnan(changes[place])]
        model = float(np.sqrt(implied[place, place]))
        data = float(known.std(ddof=1)) if len(known) >= _CHECKED_YEARS * per_year else None
        rows.append((float(tenors[place]), model, data))
        if data is None:
            continue
        volatilities.append(Check("yield volatility", name, model, data))
        if place != longest and (seen := common_correlation(changes[place], changes[longest])) is not None:
            pair, model = f"{name} with {yields.names[longest]}", float(correlation_of(implied)[place, longest])
            correlations.append(Check("correlation of yield changes", pair, model, seen, "correlation"))
    schema = dict.fromkeys(("maturity", "model", "data"), pl.Float64)
    return pl.DataFrame(rows, schema, orient="row"), (*volatilities, *correlations)


def _at_bounds(dynamics: Dynamics) -> Iterator[Note]:
    if dynamics.kappa.min() < _SLOWEST:
        message = "The fit ends at the bound kappa = 0: the yields show no mean reversion, so the means say nothing."
        yield warning(AT_BOUND, message)
    if 1 < dynamics.kappa[-1] / dynamics.kappa[0] < 1.001 * LEAST_SPEED_RATIO or abs(dynamics.correlation) > _CLOSEST:
        yield warning(
            AT_BOUND,
            f"The fit ends at a bound: the second factor reverts {dynamics.kappa[1] / dynamics.kappa[0]:.2f} times as "
            f"fast as the first, and their correlation is {dynamics.correlation:.3f}. The data hardly tell them apart, "
            "so judge the fit by its volatilities and not by single parameters.",
        )


def _other_maxima(model: CurveFilter, found: Maximum, peaks: Sequence[tuple[float, Floats]]) -> Iterator[Note]:
    """A point that explains the yields about as well, with volatilities that are a tenth or more apart."""

    def volatilities(parameters: Floats) -> Floats:
        return np.sqrt(np.diag(model.dynamics(parameters).change_covariance(model.tenors)))

    close = [parameters for height, parameters in peaks if height > found.log_likelihood - _AS_LIKELY]
    gap = max((np.abs(volatilities(each) / volatilities(found.parameters) - 1).max() for each in close), default=0)
    if gap > 0.1:
        yield warning(
            DOUBTFUL_MAXIMUM,
            f"The maximum is doubtful: from another start the search found a fit that is about as likely, in which a "
            f"yield's volatility differs by {gap:.0%}.",
        )


def _assumptions(yields: History, matched: Bools, smoothing: float) -> Iterator[Note]:
    yield info(
        "zero-yields",
        "The yields are taken as continuously compounded zero rates. The noise is each one's distance from the model.",
    )
    yield info("rate-trend", f"The trend is Hodrick and Prescott's, with a smoothing of {smoothing:,.6g}.")
    if matched.any():
        names = quoted(np.array(yields.names)[matched])
        message = f"The model matches {names} exactly: that noise is at its bound of 0, and other yields give way."
        yield warning(AT_BOUND, message)
    if gaps := np.count_nonzero(np.isnan(yields.values)):
        message = f"{gaps:,} of {yields.values.size:,} yields are missing; the filter passes over them."
        yield info("series-gaps", message)


def _detrended(yields: History, rate: Floats, smoothing: float, doubts: Sequence[Note]) -> History:
    cycle, trend = statsmodels("tsa.filters.hp_filter").hpfilter(rate, smoothing)
    values = np.column_stack([rate, trend, cycle, cycle / max(cycle.std(), 1e-300)])
    names = ("short_rate", "trend", "detrended", "rate_factor")
    return History(yields.ends, yields.span, names, values, "the short rate", tuple(doubts))


def _implausible(fit: ShortRateFit) -> str | None:
    try:
        Vasicek.parse(fit.vasicek)
    except InputError:
        return "The estimates ran out of their range: these yields show no mean reversion, or have the wrong unit."
    return None
