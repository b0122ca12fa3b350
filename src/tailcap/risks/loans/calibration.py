"""The calibration of a loan book as a function: from files or data frames to a fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Unpack

from pydantic import Field

from tailcap.calibration.loans.fit import By, LoansFit, fit_loans
from tailcap.calibration.loans.ratings import Estimator, Rows
from tailcap.core.errors import InputError, Problem
from tailcap.core.keywords import TableKeywords
from tailcap.core.notes import Note
from tailcap.core.settings import Label, Number, Settings, Whole
from tailcap.inputs import loan_history
from tailcap.inputs.returns import period_days
from tailcap.tables.table import Table, read_source

Source = str | os.PathLike[str] | Any
"""A file, or a data frame (pandas, Polars, a dict of columns)."""


class LoansOptions(Settings):
    """Each grade's PD, the asset correlation and the transitions, from the bank's own history."""

    confidence: Annotated[Number, Field(ge=0.5, le=0.9999), Label("Confidence of prudent PDs")] = 0.75
    """Grades with few defaults get such a PD."""
    asset_correlation: Annotated[Number, Field(ge=0, le=0.9)] | None = None
    """Take this one, and estimate none."""
    by: Annotated[By | None, Label("An asset correlation for each")] = None
    estimator: Estimator = "cohort"
    """Of the transition matrix."""
    rows: Rows | None = None
    """What the rows of obligors are. Default: as they look."""
    first: Annotated[str | None, Label("From")] = None
    """Such as 1990."""
    last: Annotated[str | None, Label("To")] = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Of the draws."""


def calibrate_loans(
    history: Source | Sequence[Source],
    *,
    confidence: float = 0.75,
    asset_correlation: float | None = None,
    by: By | None = None,
    estimator: Estimator = "cohort",
    rows: Rows | None = None,
    first: str | None = None,
    last: str | None = None,
    seed: int = 0,
    **table: Unpack[TableKeywords],
) -> LoansFit:
    """Estimate each grade's PD, the asset correlation and the transitions, and draw likely sets of them.

    - `history`: default counts, default rates, transition counts or rating actions; or a list of dated tapes.
      With `database` and `query`, it is None.
    - `confidence`: of the prudent PDs that grades with few defaults get.
    - `asset_correlation`: take this one, and estimate none.
    - `by`: also estimate an asset correlation for each "grade" or each "sector".
    - `estimator`: of the transition matrix, "cohort" or "duration".
    - `rows`: whether the rows of obligors are "actions" or "tapes". Default: as they look.
    - `first`, `last`: the period to use, such as "1990" and "2024-12-31".
    - `seed`: of the draws.
    - `table`: the settings of every table, such as `sheet` and `columns`.
    """
    given = {"confidence": confidence, "asset_correlation": asset_correlation, "by": by, "estimator": estimator}
    options = LoansOptions.parse(given | {"rows": rows, "first": first, "last": last, "seed": seed})
    sources = history if isinstance(history, list | tuple) else [history]
    return fit_history([read_source(source, loan_history.HISTORY_COLUMNS, table) for source in sources], options)


def fit_history(tables: Sequence[Table], options: LoansOptions) -> LoansFit:
    days = period_days(options.first, "--from")[0], period_days(options.last, "--to")[1]
    start, end = (None if day is None else int(day.astype(int)) for day in days)
    if not tables:
        raise InputError("Name at least one file of history.")

    if len(tables) > 1 or loan_history.is_of_obligors(tables[0]):
        notes: list[Note] = []
        ratings = loan_history.of_obligors(tables, notes)
        seen = ratings.experience(options.rows, options.estimator, start, end)
        seen = replace(seen, notes=(*notes, *seen.notes))
    elif loan_history.is_matrix(tables[0]):
        if options.first or options.last or options.rows:
            raise InputError(Problem("holds transition counts, which have no dates or obligors.", tables[0].source))
        seen = loan_history.of_matrix(tables[0], options.estimator)
    else:
        if options.rows or options.estimator != "cohort":
            raise InputError(Problem("holds only defaults, so --rows and --estimator do not apply.", tables[0].source))
        seen = loan_history.of_counts(tables[0], start, end)
    return fit_loans(seen, options.confidence, options.asset_correlation, options.by, options.seed)
