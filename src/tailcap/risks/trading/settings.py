"""The `[trading]` table."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.parts import File, Label, Number, TableSettings, Whole


class TradingSettings(TableSettings):
    """The trading book, from its daily profit. The table has a date and a column for each desk, or the columns date,
    desk and profit."""

    days: Annotated[Whole, Field(ge=1, le=1000), Label("Holding period in trading days")] = 250
    """The year's loss is the sum of this many days, less their mean. Fewer assume that positions are then closed."""
    block: Annotated[Whole, Field(ge=1, le=1000), Label("Days in a block")] = 10
    """Days are drawn in runs of this many, so that bad days that came together stay together."""
    tail_share: Annotated[Annotated[Number, Field(gt=0, le=0.25)] | None, Label("Share of days in the tail")] = None
    """Fit a generalised Pareto tail to this share of the worst days, such as 0.1. Without it, no day is worse than the
    worst in the history."""
    positive: Annotated[Literal["profit", "loss"] | None, Label("A positive figure is a")] = None
    """Default: loss in a column of that name, and else profit."""
    returns: Annotated[File | None, Label("Returns of the sectors", "file")] = None
    """Dated returns of the book's sectors, or one series for the economy, to estimate the link to them from."""
