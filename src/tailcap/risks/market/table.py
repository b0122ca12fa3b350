"""The `[market]` table, and the files that it names."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from tailcap.calibration.returns import Returns
from tailcap.core.errors import InputError, Problem, counted
from tailcap.core.names import label_key
from tailcap.core.notes import Note, info
from tailcap.core.settings import Correlation, Settings, settings_of
from tailcap.inputs.returns import read_returns
from tailcap.risks.market.terms import Market
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File, TableSettings
from tailcap.tables.table import read_table

_SECTOR = Column("sector", "text", ("factor, industry",), required=True)
_CORRELATION = Column("correlation", "fraction", ("factor correlation",), required=True)

if TYPE_CHECKING:

    class _MarketKeys(Settings):
        factor_correlation: Any

else:
    _MarketKeys = settings_of(Market, factor_correlation=Correlation | dict[str, Correlation] | File | None)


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
