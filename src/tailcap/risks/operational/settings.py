"""The `[operational]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailcap.parts import Label, Number, Positive, Settings, TableSettings


class ExpertScenario(Settings):
    """A loss that the events do not hold, and that experts think possible."""

    name: Annotated[str, Field(min_length=1), Label("Name")]
    """Its `id` in the contributions."""
    once_in: Annotated[Number, Field(ge=0.01, le=1e6), Label("Once in", "years")]
    """The mean number of years between two such losses."""
    loss: Annotated[Positive, Label("Loss", "amount")]
    """What each one costs."""
    labels: dict[str, str] = Field(default_factory=dict)
    """Its values in the events' columns, such as { event_type = "Fraud" }."""


class OperationalSettings(TableSettings):
    """Operational risk, from loss events. The table has a date and a loss, and optionally an event_type and labels."""

    tail_from: Annotated[Positive | None, Label("Tail from", "amount")] = None
    """Losses above this follow a generalised Pareto distribution. Default: chosen by the fit, and shown."""
    collected_from: Annotated[Annotated[Number, Field(ge=0)] | None, Label("Collected from", "amount")] = None
    """The size from which every loss is recorded. Smaller ones are left out."""
    years: Annotated[Positive | None, Label("Years of collection", "years")] = None
    """For how long events were collected. Default: found from the first date and the last."""
    largest_loss: Annotated[Positive | None, Label("Largest possible loss", "amount")] = None
    """The most that one event can cost. It cuts off the fitted tail."""
    scenarios: tuple[ExpertScenario, ...] = ()
    """They come on top of the events."""

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.tail_from and self.tail_from < (self.collected_from or 0):
            raise ValueError("tail_from lies below collected_from, where the record of losses is incomplete")
        return self
