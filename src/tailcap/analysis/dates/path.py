"""The banks on the way from one project to another."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.context import Context
from tailcap.analysis.dates.books import Stage, stages
from tailcap.analysis.dates.matching import Matching
from tailcap.core.errors import InputError
from tailcap.core.factor_model import FactorModel
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info
from tailcap.core.risk_type import RiskType
from tailcap.inputs.book_columns import AMORTISATION, COUPON
from tailcap.numerics.arrays import label_rows
from tailcap.numerics.correlation import nearest_root
from tailcap.risks.loans.tranches.risk import RetainedRisk
from tailcap.risks.loans.tranches.settings import pools_so_far

DRIVERS = ("new", "ended", "exposure", "currency", "pd", "lgd", "other-data", "settings")
_TABLES = ("dependence", "migration", "market", "risks", "aggregation", "tranches")
"""Those that bear on the total, beside the ones of the book and of the registered risk types."""
_ONLY_SHOWN = {"run": {"levels", "measure", "models", "group_by"}, "aggregation": {"methods"}}


def path(old: Context, new: Context, matching: Matching | None, notes: list[Note]) -> list[tuple[str, Sum]]:
    """The old total, and then the total after each driver whose inputs changed.

    The settings change last, unless the old ones cannot describe the new book, as when it has a new sector.
    """
    steps: list[tuple[str, Stage | None]] = [("", None)]
    if matching is not None and old.book is not None and new.book is not None:
        steps = list(stages(old.book, new.book, matching, [*_read(old), *_read(new)]))
    settings = changed_tables(old, new)
    if settings:
        notes.append(info("settings-changed", f"The settings differ in {', '.join(f'[{name}]' for name in settings)}."))
    try:
        return list(_totals(old, new, steps, settings, settings_first=False))
    except InputError as error:
        if not settings:
            raise
        message = f"The old settings do not fit the new data ({error}), so the settings change first."
        found = list(_totals(old, new, steps, settings, settings_first=True))
        notes.append(info("settings-first", message))
        return found


def _read(context: Context) -> list[str]:
    """The columns of text that bear on the total."""
    labels = () if context.book is None or context.project.run.rollover else context.book.labels
    repayment = [name for name in labels if any(each.rank(name) is not None for each in (AMORTISATION, COUPON))]
    return [*_pool_columns(context), *repayment]


def _pool_columns(context: Context) -> Iterator[str]:
    return (context.column(name).name for each in context.project.tranches or () if each.sold for name in each.where)


def changed_tables(old: Context, new: Context) -> list[str]:
    """A file counts by its content, not by its name. Those of the registered risk types are data."""
    tables = [name for name in ("run", *_TABLES) if _content(old, name)[0] != _content(new, name)[0]]
    types = dict.fromkeys((*old.risk_types, *new.risk_types))
    tables += (name for name in types if _content(old, name, False)[0] != _content(new, name, False)[0])
    return tables + [CREDIT] * ((old.book is None) != (new.book is None))


def _content(context: Context, table: str, of_files: bool = True) -> tuple[Any, list[str]]:
    """A table's settings with the checksum, or else nothing, in the place of each file's name; and those checksums."""
    checksums = []

    def walked(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: walked(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [walked(inner) for inner in value]
        if isinstance(value, str) and value in context.files.checksums:
            checksums.append(context.files.checksums[value])
            return checksums[-1] if of_files else None
        return value

    own = context.project.model_dump(mode="json", exclude_none=True, include={table}).get(table)
    if isinstance(own, dict):
        own = {key: value for key, value in own.items() if key not in _ONLY_SHOWN.get(table, ())}
    return walked(own), checksums


def _totals(
    old: Context, new: Context, steps: list[tuple[str, Stage | None]], settings: list[str], settings_first: bool
) -> Iterator[tuple[str, Sum]]:
    types = dict(old.risk_types)
    refiled = [name for name in types if name in new.risk_types and _content(old, name)[1] != _content(new, name)[1]]
    if refiled and steps[-1][0] != "other-data":
        steps = [*steps, ("other-data", steps[-1][1])]
    if settings:
        place = 1 if settings_first else len(steps)
        steps = [*steps[:place], ("settings", steps[place - 1][1]), *steps[place:]]
    context, reference = old, None
    for driver, stage in steps:
        if driver == "other-data":
            types |= {name: new.risk_types[name] for name in refiled}
        elif driver == "settings":
            context = new
            types = {name: risk if name in settings else types[name] for name, risk in new.risk_types.items()}
        credit: dict[str, RiskType] = {}
        if stage is not None and context.credit is not None:
            model = _aligned(context.dependence.factor_model(stage.book), stage, reference)
            reference = model if driver in ("", "new") else reference
            risk = replace(
                context.credit,
                book=stage.book,
                model=model,
                revaluation=context.revalued(stage.book),
                timeline=context.timeline_of(stage.book),
            )
            pools = pools_so_far(context.project.tranches or (), stage.book, context.understood)
            credit[CREDIT] = RetainedRisk.after(risk, pools, new.options)
        yield driver, context.total_with(types | credit)


def _aligned(model: FactorModel, stage: Stage, reference: FactorModel | None) -> FactorModel:
    """The same model, in which each sector has the factor and each obligor the luck that it had before, if it can."""
    own = np.full(stage.book.obligors, np.iinfo(np.int64).max)
    np.minimum.at(own, stage.book.obligor, stage.obligor)  # a group may be one obligor
    repeated = np.arange(len(own)) != (labelled := label_rows([own]))[1][labelled[0]]  # and a name several
    own[repeated] = own.max() + 1 + np.arange(np.count_nonzero(repeated))
    model = replace(model, obligor_key=own[stage.book.obligor], position_key=stage.position)
    if reference is None or reference.sector_correlation is None or model.sector_correlation is None:
        return model
    places = find_labels(model.sector_correlation.labels, reference.sector_correlation.labels)
    rows = np.vstack([reference.sector_root, np.zeros(reference.sector_root.shape[1])])
    return model.with_sector_root(
        nearest_root(model.sector_correlation.values, rows[[-1 if each is None else each for each in places]])
    )
