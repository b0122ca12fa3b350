"""The columns of IFRS 9, from which the capital plan starts."""

from typing import Any

import numpy as np
import polars as pl

from tailcap.inputs.opt_in import OptIn
from tailcap.risks.loans.reading.exposures import Exposures
from tailcap.tables.headers import Column

IMPAIRMENT = tuple(
    OptIn(column, "start the capital plan from it")
    for column in (
        Column("origination_pd", "fraction", ("pd at origination,pd origination,initial pd,original pd,zugangs pd",)),
        Column("stage", "text", ("ifrs 9 stage,ifrs stage,impairment stage,ecl stage",)),
        Column("provisions", "amount", ("provision,ecl,loss allowance,allowance,risikovorsorge,wertberichtigung",)),
    )
)


def impairment_columns(exposures: Exposures, labels: dict[str, pl.Series]) -> dict[str, Any]:
    """Those that the table has. The stage also stays a label to group by."""
    table, columns = exposures.table, dict[str, Any]()
    if "origination_pd" in table:
        columns["origination_pd"] = table.numbers("origination_pd", required=False)
    if "provisions" in table:
        columns["provisions"] = exposures.amounts("provisions")
    if "stage" in table:
        labels["stage"] = text = table.texts("stage")
        stage = text.str.extract(r"(?i)^(?:stage|stufe|s)?[ _]?([123])(?:[.,]0)?$").cast(pl.Int64)
        message = f'is not 1, 2 or 3. If it is no stage of IFRS 9, set {table.setting("columns")}.stage = "".'
        table.complain("stage", (stage.is_null() & text.is_not_null()).to_numpy(), message)
        columns["stage"] = stage.fill_null(0).to_numpy().astype(np.int64)
    return columns
