"""From the Basel model to the simulation: what sectors and names add, and how far each approximation is off."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import NotApplicableError
from tailcap.core.notes import Note, info
from tailcap.core.result import Level, Result
from tailcap.credit.asrf import asrf
from tailcap.credit.concentration.pykhtin import pykhtin, sector_warning
from tailcap.credit.concentration.validity import large_names
from tailcap.numerics.arrays import Floats

_APPROXIMATIONS = ("granularity", "pykhtin", "diversification-factor", "binomial-expansion", "infection")
_LARGE_ERROR = 0.10
_LARGE_REMAINDER = 0.05


class Steps(NamedTuple):
    """Capital at one level: asrf + sector_add_on + name_add_on + remainder = simulation. None is what is unknown."""

    level: float
    asrf: float
    sector_add_on: float | None
    name_add_on: float | None
    remainder: float | None
    simulation: float | None
    simulation_se: float | None


@dataclass(frozen=True, eq=False)
class Bridge:
    """`sector_parts` and `name_parts` hold each position's Euler contribution to that add-on at the highest level."""

    levels: tuple[Steps, ...]
    names_from: Literal["pykhtin", "simulation"] | None
    sector_parts: Floats | None = None
    name_parts: Floats | None = None
    notes: tuple[Note, ...] = ()


class Error(NamedTuple):
    """A model's figures over the simulated ones, less 1. `se` is the relative standard error of simulated capital."""

    model: str
    level: float
    var: float | None
    es: float | None
    capital: float | None
    se: float | None


def bridge(book: Book, dependence: Dependence, models: Mapping[str, Result], inputs: Inputs) -> Bridge | None:
    """The bridge of a run that has `simulation` or `pykhtin`. The analytic models that it lacks are run here.

    The sector add-on leads to Pykhtin's capital of an infinitely fine book. The name add-on is his granularity
    adjustment; where large names defeat that, it is all the rest of the simulated capital.
    """
    measure = inputs.measure
    simulated = models.get("simulation")
    if simulated is None and "pykhtin" not in models:
        return None
    base = models.get("asrf") or asrf(book, levels=inputs.levels, measure=measure)
    gaussian = replace(dependence, copula="gaussian", degrees_of_freedom=None, lgd_correlation=0.0)
    try:
        analytic = models.get("pykhtin") or pykhtin(book, gaussian, levels=inputs.levels, measure=measure)
    except NotApplicableError as error:
        steps = tuple(_steps(row, simulated, None, None) for row in base.levels)
        note = info("bridge-without-add-ons", f"The bridge has no add-ons, because pykhtin cannot be used: {error}")
        return Bridge(steps, None, notes=(note,))

    splits: list[dict[str, float]] = [row[measure] or {} for row in analytic.details["levels"]]
    fine = [split["one_factor"] + split["sector_adjustment"] - analytic.expected_loss for split in splits]
    assert analytic.allocation is not None
    assert base.allocation is not None
    extra = analytic.allocation.extra
    fine_parts = extra["one_factor"] + extra["sector_adjustment"]
    sector_parts = fine_parts - getattr(base.allocation, measure)
    sector_parts -= analytic.allocation.expected_loss - base.allocation.expected_loss  # they differ on guarantees
    poor = sector_warning(splits[-1]["sector_adjustment"], splits[-1]["one_factor"] - analytic.expected_loss)
    notes = [note.as_info() for note in poor]
    unseen = {"the t copula": dependence.copula == "t", "downturn LGD": dependence.lgd_correlation > 0}
    same_model = not any(unseen.values())

    source: Literal["pykhtin", "simulation"] | None = "pykhtin"
    names: list[Any] = [split["granularity_adjustment"] for split in splits]
    name_parts: Floats | None = extra["granularity_adjustment"]
    if doubt := large_names(book, fine[-1], names[-1]):
        notes.append(doubt.as_info())
        source, names, name_parts = None, [None] * len(fine), None
        if simulated is not None and same_model:
            source, names = "simulation", [_capital(row) - x for row, x in zip(simulated.levels, fine, strict=True)]
            name_parts = getattr(simulated.allocation, measure) - fine_parts if simulated.allocation else None
    steps = tuple(_steps(row, simulated, *rest) for row, *rest in zip(base.levels, fine, names, strict=True))
    if source == "simulation":
        steps = tuple(step._replace(remainder=0.0) for step in steps)
    last = steps[-1]
    unseen["the concentration on guarantors"] = book.has_guarantees and source != "simulation"
    unseen["connected clients"] = book.connection is not None and source != "simulation"
    if simulated is not None and any(unseen.values()):
        notes.append(
            info(
                "bridge-remainder",
                f"The bridge's add-ons leave {' and '.join(filter(unseen.get, unseen))} to its remainder.",
            )
        )
    elif _matters(last.remainder, last.simulation, last.simulation_se, _LARGE_REMAINDER):
        notes.append(
            info(
                "bridge-remainder",
                f"The bridge leaves more than {_LARGE_REMAINDER:.0%} of the simulated capital unexplained, so its "
                "split into sectors and names is rough.",
            )
        )
    return Bridge(steps, source, sector_parts, name_parts, tuple(notes))


def _capital(row: Level) -> float:
    return row.capital or 0.0


def _steps(base: Level, simulated: Result | None, fine: float | None, names: float | None) -> Steps:
    start = _capital(base)
    sectors = None if fine is None else fine - start if abs(fine - start) > 1e-11 * abs(start) else 0.0
    if simulated is None:
        return Steps(base.level, start, sectors, names, None, None, None)
    end = simulated.at(base.level)
    remainder = _capital(end) - start - (sectors or 0.0) - (names or 0.0)
    return Steps(base.level, start, sectors, names, remainder, end.capital, end.capital_se)


def errors(models: Mapping[str, Result]) -> tuple[Error, ...]:
    """Of `asrf` and each approximation that ran, if the simulation did."""
    if "simulation" not in models:
        return ()
    return tuple(
        Error(
            name,
            row.level,
            _change(row.var, truth.var),
            _change(row.es, truth.es),
            _change(row.capital, truth.capital),
            (truth.capital_se or 0.0) / abs(truth.capital) if truth.capital else None,
        )
        for name in ("asrf", *_APPROXIMATIONS)
        if name in models
        for row, truth in zip(models[name].levels, models["simulation"].levels, strict=True)
    )


def _change(value: float | None, truth: float | None) -> float | None:
    return (value - truth) / abs(truth) if value is not None and truth else None


def _matters(gap: float | None, whole: float | None, noise: float | None, limit: float) -> bool:
    """Whether a gap is both a large part of the whole and more than sampling error."""
    return abs(gap or 0.0) > max(limit * abs(whole or 0.0), 3 * (noise or 0.0))


def error_warning(found: tuple[Error, ...]) -> Iterator[Note]:
    """One note on all the approximations that miss by much at the highest level."""
    highest = {error.model: error for error in found if error.model in _APPROXIMATIONS}
    if missed := [
        f"{x.model} {x.capital:+.0%}" for x in highest.values() if _matters(x.capital, 1, x.se, _LARGE_ERROR)
    ]:
        yield info(
            "approximations-miss",
            f"These approximations miss the simulated capital and do not suit this book: {', '.join(missed)}.",
        )
