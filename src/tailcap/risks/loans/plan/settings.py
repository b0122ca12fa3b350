"""The `[plan]` table of a project."""

from collections.abc import Sized
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from tailcap.core.errors import counted
from tailcap.core.settings import Fraction, Label, Number, Positive, Settings, Whole
from tailcap.risks.loans.reading.collateral import collateral_type
from tailcap.tables.options import File


def _collateral(changes: dict[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
    if len({collateral_type(name) for name in changes}) < len(changes):
        raise ValueError("names a type of collateral twice")
    if any(not -1 <= change <= 1 for path in changes.values() for change in path):
        raise ValueError("should hold fractions between -1 and 1; for a fall of 15% write -0.15")
    return changes


class ScenarioSettings(Settings):
    """A path of the economy."""

    name: Annotated[str, Field(min_length=1), Label("Name")]
    """As the reports show it."""
    economy: Annotated[tuple[Annotated[Number, Field(ge=-10, le=10)], ...] | None, Label("Economy by year")] = None
    """In standard deviations: -2 is about the worst year in 40."""
    path: Annotated[File | None, Label("Table of macro variables")] = None
    """In the place of `economy`. It needs `economy.model`."""
    start: Annotated[str | Whole | None, Label("First period of the table")] = None
    """Such as "2025Q1", where `path` begins with periods that are past. Default: its first."""
    collateral: Annotated[dict[str, tuple[Number, ...]], AfterValidator(_collateral), Label("Collateral by year")] = (
        Field(default_factory=dict)
    )
    """For each type of collateral, the change against today's value: -0.15 is a fall of 15%."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.economy is None) == (self.path is None):
            raise ValueError("give either economy, a number for each year, or path, a table of macro variables")
        if self.start is not None and self.path is None:
            raise ValueError("start names a period of path, which is not given")
        return self


class Accounts(Settings):
    """The capital and the earnings of a bank or of one of its entities."""

    cet1: Annotated[Positive, Label("CET1 capital today", "amount")]
    """Common equity tier 1, after today's provisions."""
    profit: Annotated[Number | tuple[Number, ...], Label("Profit before impairments and tax", "amount")] = 0.0
    """For each year, or one number for all. It holds all income and costs but the loan book's impairments."""
    tax: Annotated[Fraction, Label("Tax rate")] = 0.0
    """A share of the year's profit after impairments, and 0 in a year of loss."""
    payout: Annotated[Fraction, Label("Payout ratio")] = 0.0
    """A share of the year's profit after tax, and 0 in a year of loss."""
    other_rwa: Annotated[Number, Field(ge=0), Label("Other risk-weighted assets", "amount")] = 0.0
    """Of everything but the loan book. They stay as they are."""
    requirement: Annotated[Fraction, Label("Required CET1 ratio")] = 0.07
    """As a share of RWA. The default is Basel's minimum with the conservation buffer."""


class EntitySettings(Accounts):
    """The capital and the earnings of an entity."""

    tax: Annotated[Fraction | None, Label("Tax rate")] = None  # type: ignore[assignment]
    """Default: the plan's."""
    payout: Annotated[Fraction | None, Label("Payout ratio")] = None  # type: ignore[assignment]
    """Default: the plan's."""
    requirement: Annotated[Fraction | None, Label("Required CET1 ratio")] = None  # type: ignore[assignment]
    """Default: the plan's."""


class PlanSettings(Accounts):
    """The capital plan."""

    years: Annotated[Whole, Field(ge=1, le=10), Label("Length of the plan", "years")] = 3
    """Each scenario must be at least as long."""
    stage_2_ratio: Annotated[Number, Field(gt=1), Label("Rise of the PD that leads to stage 2", "number")] = 3.0
    """A loan is in stage 2 at this many times its `origination_pd`, by default today's PD."""
    scenarios: Annotated[tuple[ScenarioSettings, ...], Label("Scenarios")] = ()
    """Beside these, the plan is simulated over all paths of the economy."""
    entities: Annotated[dict[str, EntitySettings], Label("Accounts by entity")] = Field(default_factory=dict)
    """By the book's column `entity`, for their own ratios."""

    @model_validator(mode="after")
    def _covers_the_years(self) -> Self:
        paths: dict[str, object] = {"profit": self.profit}
        paths |= {f"entities.{name}.profit": own.profit for name, own in self.entities.items()}
        for each in self.scenarios:
            paths[f'economy of the scenario "{each.name}"'] = each.economy
            paths |= {f'collateral.{name} of the scenario "{each.name}"': x for name, x in each.collateral.items()}
        for name, path in paths.items():
            if isinstance(path, Sized) and len(path) < self.years:
                raise ValueError(f"{name} is shorter than the plan: {counted(len(path), 'year')}, not {self.years}")
        if len({each.name for each in self.scenarios}) < len(self.scenarios):
            raise ValueError("two scenarios have the same name")
        return self

    def accounts_of(self, entity: str) -> Accounts:
        own = self.entities[entity]
        return own.model_copy(update={name: getattr(self, name) for name, value in own if value is None})
