"""The models `simulation` and `migration` as functions of a book and of tables."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.economy import EconomySettings
from tailcap.core.keywords import SimulationKeywords
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Result
from tailcap.credit.migration import migration as simulate_migration
from tailcap.credit.simulation import model
from tailcap.credit.simulation.reverse import SimulationDetails
from tailcap.inputs.project import RunSettings
from tailcap.risks.loans.horizon import read_timeline
from tailcap.risks.loans.revaluation import MigrationSettings, read_transitions, revaluation
from tailcap.risks.loans.selection import selected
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
    where: Mapping[str, Any] | None = None,
    pds: Literal["matrix", "book"] = "matrix",
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **settings: Unpack[SimulationKeywords],
) -> Result:
    """Simulate a year's change in the value of a rated book, from downgrades, upgrades and defaults.

    `transitions`, `curves` and `spreads` are files or data frames; `spreads` may also be `{grade: spread}`. Without
    curves or spreads, the book's `value_<grade>` columns give the values. `where` chooses the positions that are marked
    to market, and with `pds="book"` these keep their own PDs. `settings` are the keys of `[simulation]`. `rate` is the
    risk-free rate under the spreads, and `pro_rata` scales up rows of the matrix that fall short of 100%. `book`,
    `dependence`, `levels`, `measure` and `progress` are as for `simulation`.
    """
    tables = {"transitions": transitions, "curves": curves, "spreads": spreads}
    tables = {key: os.fspath(table) if isinstance(table, os.PathLike) else table for key, table in tables.items()}
    frames = {key: table for key, table in tables.items() if not isinstance(table, str | Mapping | None)}
    given = tables | dict.fromkeys(frames, "") | {"rate": rate, "pro_rata": pro_rata, "where": where or {}, "pds": pds}
    parsed, files = MigrationSettings.parse(given), Files()
    values = revaluation(
        book,
        read_transitions(parsed, files, frames.get("transitions")),
        parsed,
        files,
        selected(book, {}, parsed.where),
        frames,
    )
    return simulate_migration(
        book,
        dependence,
        revaluation=values,
        levels=levels,
        measure=measure,
        progress=progress,
        simulation=dict(settings),
    )


@takes_book
def simulation(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    horizon: float = 1.0,
    rollover: bool = True,
    persistence: float | None = None,
    progress: Progress | None = None,
    **settings: Unpack[SimulationKeywords],
) -> Result[SimulationDetails]:
    """Simulate the default losses of the multi-factor Merton model, up to a `horizon` in years.

    The model is that of Böcker and Hillebrand (2008), definitions 2.1 and 2.3, and Hibbeln (2010), equations (5.1)
    to (5.5). LGDs are beta distributed, and independent of the factors unless `dependence` has an `lgd_correlation`.
    Expected loss and standard deviation are exact; VaR and ES carry standard errors. It holds for a book of any size
    and concentration.

    The result's `years` hold the cumulative loss at the end of each year. Without `rollover`, loans run off by their
    maturity and amortisation. With a `persistence`, each year has its own factors, with that correlation to the year
    before. `settings` are the keys of the project file's `[simulation]` table. `progress(task, fraction)` is called as
    the work advances. `book` comes from `read_book`, and `dependence` holds its correlations and copula. `levels` are
    confidence levels, such as 0.999. Capital is the `measure`, "var" or "es", less the expected loss.
    """
    run = RunSettings.parse({"horizon": horizon, "rollover": rollover})
    economy = EconomySettings.parse({"persistence": persistence})
    timeline = read_timeline(book, run.horizon, run.rollover, None, economy.persistence)
    common: dict[str, Any] = {"levels": levels, "measure": measure, "progress": progress}
    return model.simulation(book, dependence, timeline=timeline, **common, **settings)
