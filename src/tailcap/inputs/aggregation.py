"""The project file's `[market]`, `[[risks]]` and `[aggregation]`, and the files that they name."""

import math
import re
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from tailcap.aggregation import links
from tailcap.aggregation.matrices import SETTING, Correlations, Table
from tailcap.aggregation.settings import AggregationTerms
from tailcap.calibration.returns import Returns
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.names import label_key
from tailcap.core.notes import Note, info, warning
from tailcap.core.settings import Correlation, Number, Settings, settings_of
from tailcap.inputs.matrix import labelled
from tailcap.inputs.returns import LOSS, PROFIT, profit_or_loss, read_returns
from tailcap.risks.further.risk import Risk, family
from tailcap.risks.market.terms import Market
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File, TableSettings
from tailcap.tables.table import read_table

_SECTOR = Column("sector", "text", ("factor, industry",), required=True)
_CORRELATION = Column("correlation", "fraction", ("factor correlation",), required=True)
_WEIGHT = Column("probability", synonyms=("prob, pmf, weight, frequency, count, wahrscheinlichkeit",))


if TYPE_CHECKING:

    class _MarketKeys(Settings):
        factor_correlation: Any

    class _RiskKeys(Settings):
        losses: File | None

else:
    _MarketKeys = settings_of(Market, factor_correlation=Correlation | dict[str, Correlation] | File | None)
    _RiskKeys = settings_of(Risk, losses=File | None, weights=None)


class MarketTable(_MarketKeys):
    """The trading book's loss over one year."""

    returns: File | None = None
    """The returns of each sector and the trading profit, period by period, to estimate `factor_correlation` from."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.factor_correlation is not None and self.returns is not None:
            raise ValueError("give factor_correlation or returns, not both")
        return self

    def resolve(self, files: Files, sectors: tuple[str, ...]) -> tuple[Market, list[Note]]:
        """The market and the notes on its files. `sectors` are the names of the credit factors."""
        given: Any = self.factor_correlation
        notes: list[Note] = []
        if self.returns is not None:
            given, notes = _estimated(self.returns, files, sectors)
        elif isinstance(given, str | TableSettings):
            table = read_table(given, (_SECTOR, _CORRELATION), key="market.factor_correlation", files=files)
            names, values = table.texts("sector", required=True), table.numbers("correlation", signed=True)
            keys = names.map_elements(label_key, return_dtype=names.dtype)
            table.complain(
                "sector", (keys.is_duplicated() & keys.is_not_null()).to_numpy(), "is listed more than once."
            )
            table.check()
            given, notes = dict(zip(names, values.tolist(), strict=True)), table.notes
        return Market(**{key: value for key, value in self if key != "returns"} | {"factor_correlation": given}), notes


def _estimated(file: File, files: Files, sectors: tuple[str, ...]) -> tuple[dict[str, float], list[Note]]:
    if not sectors:
        raise InputError("market.returns links trading profit to the sectors of a [book], and there is none.")
    table = read_returns(file, "market.returns", files, sectors)
    try:
        returns = Returns.of(table.sectors, table.profit)
    except InputError as error:
        raise InputError(Problem(str(error), table.source)) from None
    values, errors = returns.with_last()
    note = info(
        "estimated-correlation",
        f"market.factor_correlation was estimated from {counted(len(returns.standardised), 'period')} of "
        f"{table.source}: from {values.min():.2f} to {values.max():.2f}, with standard errors up to "
        f"{errors.max():.2f}. The totals' standard errors do not include these.",
    )
    notes = [*table.notes, *(line.about(table.source) for line in returns.notes), note]
    return dict(zip(sectors, values.tolist(), strict=True)), notes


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
        table = read_table(self.losses, (LOSS, PROFIT, _WEIGHT), key="risks.losses", files=files)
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
        return Risk(**terms, losses=losses, weights=weights), table.notes


class AggregationTable(AggregationTerms):
    """How the risk types are added up."""

    correlation: Correlation | dict[str, dict[str, Number]] | File | None = None
    """Between the risk types: one number, a table of tables, or the file of a labelled matrix. The book is "credit"
    and the trading book "market"; their entry may be left to the factor model."""

    factor_correlation: dict[str, dict[str, Number]] | File | None = None
    """Between the factors of different parts, such as "economy", a sector, "bonds.cycle" or "fx_loans.gdp": a table of
    tables, or the file of a labelled matrix. What is not given is independent, given what is."""

    def correlations(self, files: Files) -> tuple[Correlations | None, Table | None]:
        """Those of the risks and those of the factors. Unlike other matrices, these may have gaps."""
        risks = self.correlation
        return (
            risks if isinstance(risks, float | int | None) else _with_gaps(risks, SETTING, files),
            _with_gaps(self.factor_correlation, links.SETTING, files) if self.factor_correlation else None,
        )


def _with_gaps(given: dict[str, dict[str, float]] | File, setting: str, files: Files) -> Table:
    if isinstance(given, dict):
        return Table(given, setting)
    table = read_table(given, key=setting, files=files)
    rows, columns, values = labelled(table, required=False)
    if (values == 100).any():
        values = values / 100
        table.notes.append(info("read-as-percent", f"{table.source}: the correlations were read as percent."))
    cells = {row: dict(zip(columns, line, strict=True)) for row, line in zip(rows, values.tolist(), strict=True)}
    return Table(cells, table.source, tuple(table.notes))
