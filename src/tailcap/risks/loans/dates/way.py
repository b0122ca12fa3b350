"""The loan book's stages from one date to another."""

from functools import partial

import numpy as np

from tailcap.analysis.dates.path import Matched, Way, changed_tables
from tailcap.analysis.inputs import Inputs
from tailcap.core.holding import Holding
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.book_columns import AMORTISATION, COUPON
from tailcap.numerics.correlation import nearest_root
from tailcap.risks.loans.building import with_book
from tailcap.risks.loans.dates.books import Stage, stages, with_keys
from tailcap.risks.loans.dates.matching import Matching, match
from tailcap.risks.loans.risk import CreditRisk, loans_of

_TABLES = ("dependence", "migration", "tranches")
"""Those that bear on the loans' loss. What `[book]` says shows in the data."""
_FEW_MATCHED = 0.5


def way(old: Inputs, new: Inputs) -> Way:
    before, after = loans_of(old), loans_of(new)
    matching = match(before.book, after.book)
    books = stages(before.book, after.book, matching, [*_read(old), *_read(new)])
    settings = changed_tables(old, new, _TABLES)
    if (before.revaluation is None) != (after.revaluation is None):
        settings.append("migration")
    if before.timeline.economy != after.timeline.economy:
        settings.append("economy")
    kept = len(matching.kept)
    matched = Matched(matching.by, kept, len(matching.added), matching.size - kept)
    return Way({driver: partial(_at, stage) for driver, stage in books}, settings, matched, _on_the_matching(matching))


def _read(inputs: Inputs) -> list[str]:
    """The columns of text that bear on the total."""
    loans, project = loans_of(inputs), inputs.project
    labels = () if project.run.rollover else loans.book.labels
    repayment = [name for name in labels if any(each.rank(name) is not None for each in (AMORTISATION, COUPON))]
    selections = [each.where for each in project.tranches or () if each.sold]
    selections += [project.migration.where] if loans.revaluation else []
    return [*(loans.book.column(name, loans.headers).name for where in selections for name in where), *repayment]


def _at(stage: Stage, settings: Inputs, previous: Holding | None) -> CreditRisk:
    """Each sector has the factor that it had before, if it can."""
    loans = loans_of(settings)
    model = with_keys(loans.dependence.factor_model(stage.book), stage)
    if (
        isinstance(previous, CreditRisk)
        and (known := previous.model.sector_correlation)
        and (own := model.sector_correlation)
    ):
        rows = np.vstack([previous.model.sector_root, np.zeros(previous.model.sector_root.shape[1])])
        places = [-1 if each is None else each for each in find_labels(own.labels, known.labels)]
        model = model.with_sector_root(nearest_root(own.values, rows[places]))
    return with_book(loans, stage.book, settings, model)


def _on_the_matching(matching: Matching) -> list[Note]:
    if matching.by == "row":
        message = (
            "The books have no ids and no obligors, so positions are matched by their figures and then by their order. "
            "The change is right, but its drivers may not be. Name a column in book.columns.id."
        )
        return [warning("matched-by-row", message)]
    if len(matching.kept) < _FEW_MATCHED * min(matching.size, len(matching.old)):
        message = f"Only {len(matching.kept):,} positions match by {matching.by}. Check that both files spell it alike."
        return [warning("few-matched", message)]
    message = "The books have no ids in common, so positions are matched by obligor."
    return [info("matched-by-obligor", message)] if matching.by == "obligor" else []
