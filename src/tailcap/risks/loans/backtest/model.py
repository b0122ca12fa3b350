"""The percentile of a year's loss, and the tests of each grade's PD."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.inputs import Inputs, Source, open_inputs
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError
from tailcap.core.keywords import ProjectTable
from tailcap.core.montecarlo.exceedance import aimed_exceedance
from tailcap.core.notes import Note, info, once
from tailcap.core.ratings import find_ratings
from tailcap.core.record import Record
from tailcap.core.result import Progress
from tailcap.credit.backtest import Cohort
from tailcap.numerics.arrays import Floats, Ints, inner, sum_by
from tailcap.risks.loans.backtest.outcome import read_outcome
from tailcap.risks.loans.risk import CreditRisk, loans_of
from tailcap.risks.loans.tranches.risk import before_sale
from tailcap.tables.options import File, TableSettings

SIGNIFICANCE = 0.05
_BANDS = (0.001, 0.003, 0.01, 0.03, 0.1)  # of PDs, for obligors that have no rating


@dataclass(frozen=True, kw_only=True)
class GradeTest:
    """Both p-values are small where the PD is too low."""

    grade: str
    obligors: int
    defaults: int
    pd: float
    """The average."""
    jeffreys: float
    """It takes defaults for independent, and so rejects a true PD in many a bad year."""
    correlated: float
    correlation: float
    """Between two of the obligors, on average."""
    rejected_from: int | None
    """The fewest defaults at which the correlated test rejects at 5%."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Record, Tabular):
    """A year's defaults against the model of a year before."""

    loss: float
    expected_loss: float
    percentile: float
    """The probability, in the model, of a smaller loss."""
    percentile_se: float | None
    """None where the loss is too remote to estimate that, and the percentile is at least this high."""
    grades: tuple[GradeTest, ...]
    all: GradeTest
    power: float
    """How often the correlated test of all obligors would reject at 5%, if the true PDs were twice the model's."""
    currency: str | None
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    def to_frame(self) -> pl.DataFrame:
        """One row for each grade."""
        return pl.DataFrame(self.grades)


def backtest(source: Source, defaults: Any, *, progress: Progress | None = None, **tables: ProjectTable) -> Backtest:
    """Set one year's defaults against the project as it stood a year before.

    - `source` and `tables`: as for `run`.
    - `defaults`: a file or a data frame with the `obligor` of each default, and optionally its `loss`; or the
      settings of a table.
    - `progress`: called with a task and the share of it that is done.
    """
    inputs = open_inputs(source, tables, progress)
    given = defaults if isinstance(defaults, dict) and {"path", "query"} & set(defaults) else {"path": defaults}
    if isinstance(given.get("path"), str | os.PathLike):
        given = given | {"path": inputs.files.typed(os.fspath(given["path"]))}
    return backtest_of(inputs, TableSettings.parse(inputs.files.with_frames(given, "defaults"), "defaults"))


def backtest_of(inputs: Inputs, defaults: File) -> Backtest:
    loans = loans_of(inputs)
    if loans.horizon < 1 or (loans.book.pd == 1).all():
        raise InputError("A back-test needs a run.horizon of at least one year, and loans that are not yet in default.")
    seen = read_outcome(defaults, loans.book, inputs.files)
    year = before_sale(loans).until(1.0)
    book, model = replace(year.book, exposure=year.book.exposure * (year.book.pd < 1)), year.model
    if not seen.is_stated:
        book, model = replace(book, lgd_sd=0 * book.lgd_sd), replace(model, lgd_correlation=0.0)
    part = replace(year, book=book, model=model).part
    below = seen.loss - 1e-9 * abs(seen.loss) - 1e-300  # so that a loss of just this size counts as no smaller
    chance = aimed_exceedance(part, below, 0.5, inputs.options, inputs.progress)

    # An obligor is in default as soon as its riskiest position is, and so has that one's PD and grade.
    by_risk = np.flatnonzero(book.pd < 1)[np.argsort(-book.pd[book.pd < 1], kind="stable")]
    heads = by_risk[np.unique(book.obligor[by_risk], return_index=True)[1]]
    tests = tuple(_test(name, year, chosen, seen.defaults)[0] for name, chosen in _grades(year, heads))
    whole, cohort = _test("All", year, heads, seen.defaults)
    return Backtest(
        loss=seen.loss,
        expected_loss=part.expected_loss,
        percentile=1 - chance.probability,
        percentile_se=chance.error,
        grades=tests,
        all=whole,
        power=replace(cohort, pd=min(2 * cohort.pd, 1 - 1e-9)).at_least(cohort.rejected_from(SIGNIFICANCE)),
        currency=inputs.currency,
        notes=once((*year.notes, *seen.notes, *_scope(inputs, loans, seen.is_stated))),
    )


def _grades(loans: CreditRisk, positions: Ints) -> Iterator[tuple[str, Ints]]:
    """By rating, or else by a band of PDs; the lowest PDs first."""
    book = loans.book
    bands = [f"PD up to {end:.1%}" for end in _BANDS] + [f"PD above {_BANDS[-1]:.0%}"]
    names = pl.Series(bands).gather(np.searchsorted(_BANDS, book.pd[positions]))
    if "rating" in book.labels:
        ratings = book.labels["rating"].gather(positions)
        if book.scale is not None:
            place = find_ratings(ratings, book.scale.grades)[0]
            ratings = pl.Series(book.scale.grades).gather(place.clip(0)).zip_with(pl.Series(place >= 0), ratings)
        names = ratings.fill_null(names)
    groups = {name: positions[(names == name).to_numpy()] for name in names.unique().sort()}
    yield from sorted(groups.items(), key=lambda item: book.pd[item[1]].mean())


def _test(name: str, loans: CreditRisk, positions: Ints, defaults: Floats) -> tuple[GradeTest, Cohort]:
    """`positions` has one of each obligor. The average correlation weighs each by how its PD moves with its factor."""
    book, model = loans.book, loans.model
    count, pd, loading = book.count[positions], book.pd[positions], model.loading[positions]
    weight = pd**0.85  # nearly in proportion to φ(Φ⁻¹(PD))
    along = sum_by(model.group[positions], count * weight * loading, len(model.directions)) @ model.directions
    pairs = inner(count, weight) ** 2 - inner(count, weight**2)
    together = inner(along, along) - inner(count, (weight * loading) ** 2)
    correlation = float(np.clip(together / pairs, 0, 1)) if pairs > 1e-9 * inner(count, weight**2) else 0.0
    cohort = Cohort(round(count.sum()), inner(count, pd) / float(count.sum()), correlation, model.degrees_of_freedom)
    number, critical = round(defaults[book.obligor[positions]].sum()), cohort.rejected_from(SIGNIFICANCE)
    test = GradeTest(
        grade=name,
        obligors=cohort.obligors,
        defaults=number,
        pd=cohort.pd,
        jeffreys=cohort.jeffreys(number),
        correlated=cohort.at_least(number),
        correlation=correlation,
        rejected_from=critical if critical <= cohort.obligors else None,
    )
    return test, cohort


def _scope(inputs: Inputs, loans: CreditRisk, has_losses: bool) -> Iterator[Note]:
    beyond = {
        "the other parts of the bank": len(inputs.holdings) > 1,
        "rating migration": loans.revaluation is not None,
        "sold tranches": not loans.is_whole,
        "later years": loans.horizon > 1,
        "the draws of the parameters": inputs.project.uncertainty is not None,
        "loans already in default": (loans.book.pd == 1).any(),
    }
    if left_out := ", ".join(name for name, applies in beyond.items() if applies):
        yield info(
            "backtest-scope", f"The test is of one year's defaults of loans, at the book's PDs, without {left_out}."
        )
    if not has_losses:
        yield info(
            "losses-assumed", "No losses were given. Each default counts at its LGD, so the LGDs are not tested."
        )
    if loans.book.connection is not None:
        message = "The tests of the grades leave out that connected clients default together. The percentile has it."
        yield info("backtest-scope", message)
