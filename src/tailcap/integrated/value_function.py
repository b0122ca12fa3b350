"""The interaction of credit and market risk for any value function and any set of scenarios."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import InputError, counted
from tailcap.core.montecarlo.sample import Body, Sample, summarise
from tailcap.core.notes import info, warning
from tailcap.core.result import DEFAULT_LEVELS, Measure, Request, Result, Tail
from tailcap.integrated.interaction import Interaction, error_correlation
from tailcap.numerics.arrays import Floats, inner, share

ValueFunction = Callable[[Floats, Floats], ArrayLike]

_ROUNDING = 1e-13  # of a value, relative to its size
_FEWEST_EXCEEDANCES = 30


class Changes(NamedTuple):
    """Changes of value from the reference point, one for each scenario. Gains are positive."""

    credit: Floats
    """ΔC = V(a, e₀) − V(a₀, e₀)."""
    market: Floats
    """ΔM = V(a₀, e) − V(a₀, e₀)."""
    integrated: Floats
    """ΔV = V(a, e) − V(a₀, e₀)."""
    error: Floats
    """D = ΔV − ΔC − ΔM. What is within the rounding error of the values is 0."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScenarioInteraction(Interaction):
    """The comparison of capitals, and the scenarios behind it."""

    changes: Changes
    credit_factors: Floats
    market_factors: Floats
    malign_probability: float
    """The probability of the scenarios with D < 0."""

    @property
    def malign(self) -> bool:
        """Whether adding up understates the loss in any scenario, however mild. If not, the interaction is benign."""
        return bool((self.changes.error < 0).any())

    def worst(self, count: int = 10, by: Literal["error", "integrated"] = "error") -> pl.DataFrame:
        """The scenarios, numbered from 0, in which adding up understates most, or with the largest loss."""
        if by not in ("error", "integrated"):
            raise InputError(f'Scenarios are ranked by "error" or "integrated", not by "{by}".')
        chosen = np.argsort(getattr(self.changes, by), kind="stable")[: max(count, 0)]
        columns = {"credit_factors": self.credit_factors, "market_factors": self.market_factors}
        columns |= self.changes._asdict()
        return pl.DataFrame({"scenario": chosen} | {name: values[chosen] for name, values in columns.items()})

    def to_dict(self) -> dict[str, Any]:
        worst = self.worst().drop("credit_factors", "market_factors").to_dicts()
        return super().to_dict() | {
            "malign": self.malign,
            "malign_probability": self.malign_probability,
            "worst": worst,
        }


def risk_interaction(
    value: ValueFunction,
    credit_factors: ArrayLike,
    market_factors: ArrayLike,
    reference: tuple[ArrayLike, ArrayLike],
    *,
    probabilities: ArrayLike | None = None,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
) -> ScenarioInteraction:
    """Compare integrated capital with the sum of credit and market capital, as in Breuer et al. (2008), section 2.

    `credit_factors` and `market_factors` have shape (scenarios,) or (scenarios, factors). `value(a, e)` always receives
    arrays of these two shapes and returns the portfolio's value in each scenario. `reference` is the point (a₀, e₀); it
    may be infinite. `levels` and `measure` are as for `simulation`.

    The scenarios are taken as independent draws, and the figures carry standard errors. With `probabilities` they
    are the whole distribution instead, and the figures are exact.
    """
    request = Request(levels, measure)
    a, e = _numbers(credit_factors, "credit_factors"), _numbers(market_factors, "market_factors")
    if not a.ndim or not e.ndim or len(a) != len(e) or len(a) < (2 if probabilities is None else 1):
        raise InputError(
            "credit_factors and market_factors need one row for each scenario, and a sample needs two scenarios or "
            f"more. Their shapes are {a.shape} and {e.shape}."
        )
    changes = _changes(value, a, e, reference)
    losses = [0.0 - change for change in changes[:3]]
    notes = []
    if probabilities is None:
        weights = np.full(len(a), 1 / len(a))
        results, errors = zip(*(_sampled(loss, request) for loss in losses), strict=True)
        correlations = [error_correlation(at_level) for at_level in zip(*errors, strict=True)]
        if len(a) * (1 - request.highest) < _FEWEST_EXCEEDANCES:
            notes.append(
                warning(
                    "few-tail-scenarios",
                    f"Fewer than {_FEWEST_EXCEEDANCES} of the {len(a):,} scenarios lie beyond the highest level, so "
                    "the figures there and their standard errors are unreliable. Give more scenarios.",
                )
            )
    else:
        weights = _probabilities(probabilities, len(a))
        results, correlations = tuple(exact_result(loss, weights, request) for loss in losses), None

    understated = changes.error < 0
    if understated.any():
        notes.append(
            info(
                "interaction-malign",
                f"The interaction is malign in {counted(int(understated.sum()), 'scenario')} of {len(a):,}: there the "
                f"separate changes of value understate the loss, by up to {-changes.error.min():,.6g}.",
            )
        )
    else:
        notes.append(
            info(
                "interaction-benign",
                "The interaction is benign: in no scenario do the separate changes of value understate the loss.",
            )
        )
    return ScenarioInteraction.of(
        *results,
        notes=notes,
        correlations=correlations,
        changes=changes,
        credit_factors=a,
        market_factors=e,
        malign_probability=inner(weights, understated.astype(np.float64)),
    )


def exact_result(losses: Floats, probabilities: Floats, request: Request) -> Result:
    """The figures of a loss that takes just these values."""
    distribution = LossDistribution.of_sample(losses[probabilities > 0], probabilities[probabilities > 0])
    mean = inner(losses, probabilities)
    figures = [Tail(var=distribution.var(level), es=distribution.es(level)) for level in request.levels]
    std = math.sqrt(inner((losses - mean) ** 2, probabilities))
    return request.result(mean, std, figures, distribution=distribution)


def _sampled(losses: Floats, request: Request) -> tuple[Result, list[Floats]]:
    """The figures of a sample, and at each level what each scenario adds to the error of the capital.

    The expected loss is estimated too, so its error is part of the capital's.
    """
    size, body = len(losses), Body(0.0, -math.inf)
    batches = np.ones(size, np.int64)
    sample = Sample([summarise(losses, np.ones(size), batches, 0, body)], batches, body)
    estimates = [sample.estimate(level) for level in request.levels]
    errors = []
    for estimate in estimates:
        tail = np.maximum(losses - estimate.var, 0) if request.measure == "es" else 1.0 * (losses > estimate.var)
        tail -= tail.mean()
        tail = share(tail, math.sqrt(inner(tail, tail))) * getattr(estimate, f"{request.measure}_se")
        errors.append(tail - (losses - losses.mean()) / math.sqrt(size * (size - 1)))
    result = request.result(
        float(losses.mean()), float(losses.std(ddof=1)), estimates, scenarios=size, distribution=sample.distribution
    )
    rows = (replace(row, capital_se=math.sqrt(inner(x, x))) for row, x in zip(result.levels, errors, strict=True))
    return replace(result, levels=tuple(rows)), errors


def _changes(value: ValueFunction, a: Floats, e: Floats, reference: tuple[ArrayLike, ArrayLike]) -> Changes:
    try:
        a0, e0 = (
            np.broadcast_to(np.broadcast_to(np.asarray(point, np.float64), factors.shape[1:]), factors.shape)
            for point, factors in zip(reference, (a, e), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"reference must be a pair (a₀, e₀) of numbers, or of arrays of shapes {a.shape[1:]} and {e.shape[1:]}."
        ) from None
    values = []
    for name, point in {"V(a₀, e₀)": (a0, e0), "V(a, e₀)": (a, e0), "V(a₀, e)": (a0, e), "V(a, e)": (a, e)}.items():
        found = _numbers(value(point[0].copy(), point[1].copy()), name)
        if found.shape != (len(a),):
            raise InputError(
                f"{name} has shape {found.shape}, but must hold one value for each of the {len(a):,} scenarios. "
                "Sum over the positions with .sum(axis=1)."
            )
        if np.isinf(found).any():
            raise InputError(f"{name} is infinite in scenario {np.isinf(found).argmax()}. Values must be finite.")
        values.append(found)
    credit, market, integrated = (found - values[0] for found in values[1:])
    error = integrated - credit - market
    rounding = _ROUNDING * np.abs(values).sum(axis=0)
    return Changes(credit, market, integrated, np.where(np.abs(error) <= rounding + rounding.mean(), 0.0, error))


def _numbers(given: ArrayLike, name: str) -> Floats:
    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if len(missing := np.argwhere(np.isnan(np.atleast_1d(values)))):
        raise InputError(f"{name} is not a number (NaN) in scenario {missing[0, 0]}. Every scenario needs a value.")
    return values


def _probabilities(given: ArrayLike, size: int) -> Floats:
    values = _numbers(given, "probabilities")
    if values.shape != (size,) or (values < 0).any() or not abs(values.sum() - 1) < 1e-6:
        raise InputError(f"probabilities must be {counted(size, 'number')}, none negative, that add up to 1.")
    return values / values.sum()
