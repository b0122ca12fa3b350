"""What the bond model answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, NamedTuple, Self

import polars as pl

from tailcap.core.record import UNSAVED
from tailcap.core.result import Result
from tailcap.integrated.interaction import Interaction
from tailcap.risks.bonds.grades import Grade
from tailcap.risks.bonds.setup import Setup


class CohortLinks(NamedTuple):
    """A cohort's physical and risk-neutral link functions. One that never or always defaults has no coefficients."""

    name: str
    initial_risk_neutral_pd: float
    pd: float
    default_correlation: float
    coefficients: tuple[float, ...] | None
    risk_neutral_pd: float
    risk_neutral_correlation: float
    risk_neutral_coefficients: tuple[float, ...] | None
    pd_ratio: float | None = None
    """The risk-neutral PD over the physical one: the market's premium for default risk. None at a PD of 0."""
    pd_difference: float | None = None
    """The risk-neutral PD less the physical one."""

    @classmethod
    def of(cls, grade: Grade) -> "CohortLinks":
        figures: list[Any] = []
        for link in (grade.physical, grade.risk_neutral):
            figures += link.pd, link.default_correlation, link.coefficients if math.isfinite(link.intercept) else None
        physical, risk_neutral = grade.physical.pd, grade.risk_neutral.pd
        figures += risk_neutral / physical if physical else None, risk_neutral - physical
        return cls(grade.name, grade.initial_pd, *figures)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinkRisk(Interaction):
    """Credit, market and integrated risk under one link function."""

    link: str
    value: float
    """Of the portfolio today, in the model."""
    cohorts: tuple[CohortLinks, ...]
    grades: Annotated[tuple[Grade, ...], UNSAVED] = ()

    @classmethod
    def of(cls, credit: Result, market: Result, integrated: Result, **fields: Any) -> Self:
        labels = integrated.allocation.book.labels if integrated.allocation else {}
        integrated = integrated.summarised(largest=[by for by in ("rating", "issuer") if by in labels])
        return super().of(credit, market, integrated, cohorts=tuple(map(CohortLinks.of, fields["grades"])), **fields)

    def benefit(self, level: float) -> float | None:
        """The share by which integrated capital falls short of the sum of credit and market capital."""
        return self.at(level).diversification_benefit

    def to_frame(self) -> pl.DataFrame:
        """One row for each level."""
        frame = Interaction.to_frame(self)
        return frame.select(pl.lit(self.link).alias("link"), pl.all(), diversification_benefit=1 - pl.col("index"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BondRisk(LinkRisk):
    """The result under the first link function. `links` holds that of each one."""

    links: Mapping[str, LinkRisk]
    method: str
    horizon: float
    positions: int
    notional: float

    @classmethod
    def of_links(cls, links: Mapping[str, LinkRisk], setup: Setup) -> "BondRisk":
        first = next(iter(links.values()))
        notes = (*setup.notes, *(note for link in links.values() for note in link.notes))
        return cls(
            **{field.name: getattr(first, field.name) for field in fields(first) if field.name != "notes"},
            notes=tuple(dict.fromkeys(notes)),
            links=links,
            method=setup.method,
            horizon=setup.horizon,
            positions=len(setup.portfolio),
            notional=float(setup.portfolio.notional.sum()),
        )

    def to_frame(self) -> pl.DataFrame:
        """One row for each link function and level."""
        return pl.concat(link.to_frame() for link in self.links.values())
