"""The `migration` model as a function of tables."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Result
from tailcap.credit.migration import migration as simulate_migration
from tailcap.risks.loans.revaluation import MigrationSettings, read_transitions, revaluation
from tailcap.tables.files import Files


@takes_book
def migration(
    book: Book,
    dependence: Dependence | None = None,
    *,
    transitions: Any,
    pro_rata: bool = False,
    curves: Any = None,
    spreads: Any = None,
    rate: float | None = None,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Simulate a year's change in the value of a rated book, from downgrades, upgrades and defaults.

    `transitions`, `curves` and `spreads` are files or data frames; `spreads` may also be `{grade: spread}`. Without
    curves or spreads, the book's `value_<grade>` columns give the values. `settings` are the keys of `[simulation]`.
    """
    tables = {"transitions": transitions, "curves": curves, "spreads": spreads}
    tables = {key: os.fspath(table) if isinstance(table, os.PathLike) else table for key, table in tables.items()}
    frames = {key: table for key, table in tables.items() if not isinstance(table, str | Mapping | None)}
    given = tables | dict.fromkeys(frames, "") | {"rate": rate, "pro_rata": pro_rata}
    parsed, files = MigrationSettings.parse(given), Files()
    values = revaluation(book, read_transitions(parsed, files, frames.get("transitions")), parsed, files, frames)
    return simulate_migration(
        book, dependence, revaluation=values, levels=levels, measure=measure, progress=progress, simulation=settings
    )
