"""The project file's `[aggregation]`, and the files that it names."""

from tailcap.aggregation import links
from tailcap.aggregation.matrices import SETTING, Correlations, Table
from tailcap.aggregation.settings import AggregationTerms
from tailcap.core.notes import info
from tailcap.core.settings import Correlation, Number
from tailcap.inputs.matrix import labelled
from tailcap.tables.files import Files
from tailcap.tables.options import File
from tailcap.tables.table import read_table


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
