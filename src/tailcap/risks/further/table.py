"""The `[[risks]]` tables, and the files that they name."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.notes import Note, info, warning
from tailcap.core.settings import Settings, settings_of
from tailcap.inputs.returns import DATE, LOSS, PROFIT, profit_or_loss
from tailcap.numerics.arrays import Floats
from tailcap.risks.further.risk import Risk, family
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File
from tailcap.tables.table import Table, read_table

_WEIGHT = Column("probability", synonyms=("prob, pmf, weight, frequency, count, wahrscheinlichkeit",))
_YEAR = r"((?:19|20)\d\d)"

if TYPE_CHECKING:

    class _RiskKeys(Settings):
        losses: File | None

else:
    _RiskKeys = settings_of(Risk, losses=File | None, weights=None)


class RiskTable(_RiskKeys):
    """A further risk type, such as operational or business risk: its loss over one year."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        family(dict(self))
        return self

    def resolve(self, files: Files) -> tuple[Risk, list[Note]]:
        """The risk and the notes on its file."""
        terms = {name: value for name, value in self if name != "losses"}
        if self.losses is None:
            return Risk(**terms), []
        table = read_table(self.losses, (LOSS, PROFIT, _WEIGHT, DATE), key="risks.losses", files=files)
        source, column = table.source, profit_or_loss(table)
        if column is None:
            if len(table.others) != 1:
                remedy = f'Set {table.setting("columns")}.loss = "...".'
                raise InputError(Problem(f"has no loss column among {quoted(table.others)}. {remedy}", source))
            column = table.others[0]
            if re.fullmatch(r"[-+(]?[\d.,' ]+(?:[eE][-+]?\d+)?\)?", column):
                raise InputError(Problem(f'starts with the number {column}. Put the header "loss" above it.', source))
            table.notes.append(info("column-assumed", f'{source}: the loss is taken to be column "{column}".'))
        elif column == "profit":
            table.notes.append(info("sign-turned", f"{source}: the loss is the profit with its sign turned."))
        if (unit := table.unit(column)) not in (None, "plain"):
            table.notes.append(
                warning(
                    "units-differ", f"{source}: the losses are in {unit}. All other amounts must be in the same unit."
                )
            )
        losses = table.numbers(column) * (-1 if column == "profit" else 1)
        weights = table.numbers("probability", signed=False) if "probability" in table else None
        table.check()
        if weights is not None and not math.isclose(weights.sum(), 1, abs_tol=1e-9):
            table.notes.append(
                info(
                    "probabilities-scaled",
                    f"{source}: the probabilities add up to {weights.sum():.10g}, and were scaled to 1.",
                )
            )
        return Risk(**terms, losses=losses, weights=weights), [*table.notes, *_on_dates(table, losses)]


def _on_dates(table: Table, losses: Floats) -> Iterator[Note]:
    """Each row is taken for a whole year, which it is not if two fall into one."""
    named = ["date"] if "date" in table else []
    for column in (*named, *(header for header in table.others if table.holds_dates(header))):
        years = table.texts(column).str.extract(_YEAR)
        if years.null_count() == 0 and years.is_unique().all():
            continue
        if table.understood.get(column, "").casefold() == "year" and table.texts(column).is_unique().all():
            continue  # simulated years, by their number
        daily, events = "[trading] reads daily profits", "[operational] reads single loss events"
        yield warning(
            "dated-losses",
            f'{table.source} has the column "{table.understood.get(column, column)}", but [[risks]] takes each row '
            "for the loss of a whole year. If a row is a day or an event, capital is far too low: "
            + (f"{daily}, and {events}." if np.any(losses < 0) else f"{events}, and {daily}."),
        )
        return
