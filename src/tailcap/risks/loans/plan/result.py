"""The result of the capital plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tailcap.core.notes import Note
from tailcap.core.record import Record
from tailcap.core.result import Result


class Year(NamedTuple):
    """Flows in a year, and stocks at its end. Year 0 is today. An entity without accounts has no CET1."""

    year: int
    economy: float | None
    """The factor's mean, in standard deviations."""
    default_loss: float
    stage_exposure: tuple[float, float, float]
    provisions: float
    impairment: float
    rwa: float
    capital: float | None
    """The economic capital of the loan book as it then stands, for one year. An entity's is its contribution."""
    net_profit: float | None = None
    """After impairment and tax."""
    cet1: float | None = None
    cet1_ratio: float | None = None
    headroom: float | None = None
    """The CET1 above the requirement, as an amount."""


class Bridge(NamedTuple):
    """What takes the opening ratio to the lowest, which is that of `year`."""

    year: int
    profit: float
    impairment: float
    tax: float
    payout: float
    rwa: float


@dataclass(frozen=True, eq=False)
class Course:
    years: tuple[Year, ...]
    lowest_ratio: float | None = None
    """Of the years' ends."""
    bridge: Bridge | None = None
    entities: Mapping[str, "Course"] = field(default_factory=dict)


class Reverse(NamedTuple):
    """The likeliest path on which the ratio falls below the requirement."""

    economy: tuple[float, ...]
    distance: float
    """Its Mahalanobis length."""
    year: int
    """Of the breach."""
    variables: Mapping[str, tuple[float, ...]] | None = None
    """The macro variables' yearly means at which the macro model expects this economy."""


class Simulated(NamedTuple):
    """One year over all simulated paths."""

    year: int
    default_loss: float
    default_loss_se: float
    cet1_ratio: tuple[float, ...]
    """At each of the plan's `quantiles`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Record):
    requirement: float
    start: Year
    entities: Mapping[str, Year]
    """The start of each."""
    scenarios: Mapping[str, Course]
    breach_probability: float
    """That the economy takes the ratio below the requirement at some year's end."""
    breach_probability_se: float
    reverse: Reverse | None
    """None where no path within reach breaches."""
    quantiles: tuple[float, ...]
    simulated: tuple[Simulated, ...]
    notes: tuple[Note, ...] = ()

    def results(self) -> Mapping[str, Result]:
        return {}
