"""Running a project's credit models, and saying which of its inputs went unused."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from tailcap.analysis.context import Context
from tailcap.analysis.years import on_the_book
from tailcap.core.book import Book
from tailcap.core.errors import NotApplicableError, listed
from tailcap.core.honoured import Honoured
from tailcap.core.notes import Note, info, warning
from tailcap.core.result import Result
from tailcap.credit.honoured import HONOURED, HORIZON
from tailcap.credit.registry import MODELS, table_name
from tailcap.risks.loans.revaluation import value_columns

_SHARED = ("dependence", "levels", "measure", "progress", "simulation", "revaluation", "timeline")


def run_models(context: Context, book: Book) -> Iterator[Note]:
    """Fill `context.models`, and yield the notes."""
    named = context.project.run.models
    common = {name: getattr(context, name) for name in _SHARED}
    possible = [name for name, model in MODELS.items() if not model.needs or common[model.needs] is not None]
    wanted = list(dict.fromkeys(possible if named is None else named))
    books = _books(wanted, context, book)
    left_out = [name for name in wanted if name not in books]
    if _loses_migration(context, book) and "migration" not in left_out:
        left_out.append("migration")
    if left_out:
        yield _left_out(left_out, context, bool(books) or not wanted)
    for name, own in books.items():
        try:
            result = MODELS[name](own, context.project.model_settings(name), **common)
        except NotApplicableError as error:
            if named is not None:
                raise NotApplicableError(f"{name} cannot be used: {error}") from None
            yield info("model-left-out", f"{name} was left out: {error}")
        else:
            result = on_the_book(result, context) if own is not book else result
            context.models[name] = _checked(name, result, context)
    for name, result in context.models.items():
        notes = result.notes
        yield from (note.as_info() for note in notes) if _is_comparison(name, context) else notes


def _books(names: Iterable[str], context: Context, book: Book) -> dict[str, Book]:
    """What each model is given, of those that have a place at the run's horizon."""
    by_kind = {"cumulative": context.cumulative_book, "one-year": book if context.is_one_year else None}
    return {name: own for name in names if (own := by_kind.get(MODELS[name].horizons, book)) is not None}


def _loses_migration(context: Context, book: Book) -> bool:
    """Whether one year's total would count rating migration. A matrix alone may be there for the later PDs."""
    if (table := context.project.migration) is None or context.is_one_year:
        return False
    valued = table.curves is not None or table.spreads is not None or bool(value_columns(book.labels))
    return valued or context.timeline.years == 1


def _time_settings(context: Context) -> str:
    horizon, rollover = f"run.horizon = {context.horizon:g}", context.project.run.rollover
    return " and ".join([horizon] * (context.horizon != 1) + ["run.rollover = false"] * (not rollover))


def _left_out(names: list[str], context: Context, others_remain: bool) -> Note:
    what = _time_settings(context)
    if any(MODELS[name].horizons == "cumulative" for name in names):
        what += f" on a book with {'amortising loans' if context.timeline.has_steps else 'guarantees'}"
    if not others_remain:
        raise NotApplicableError(f"{listed(names)} cannot follow {what}. The simulation can.")
    defaults = " The loss is that from defaults alone." * ("migration" in names)
    return warning(
        "horizon-not-followed",
        f"Left out, as they cannot follow {what}: {listed(names)}.{defaults} To choose the models, set run.models.",
    )


def _checked(name: str, result: Result, context: Context) -> Result:
    if MODELS[name].horizons != "regulatory" or context.is_one_year:
        return HONOURED[name].checked(result, context.given)
    message = f"Despite {_time_settings(context)}, {name} stays at one year on today's exposures, by regulation."
    inputs = {key: severity for key, severity in context.given.items() if key not in HORIZON}
    return HONOURED[name].checked(replace(result, notes=(*result.notes, info("irb-one-year", message))), inputs)


def _is_comparison(name: str, context: Context) -> bool:
    """Whether a model only stands beside the simulation, with nobody having asked for it by name or by a setting.

    That such a model does not suit the book is no fault of the answer, and must not fail `--strict`.
    """
    asked_for = context.project.run.models is not None or _has_settings(name, context)
    return "simulation" in context.models and name not in ("simulation", "migration") and not asked_for


def _has_settings(name: str, context: Context) -> bool:
    return bool(MODELS[name].settings and getattr(context.project, table_name(name)).changed())


def unused_by_all(context: Context, sections: Collection[Honoured]) -> Iterator[Note]:
    """On what no single model mentions: columns for a formula, and the tables of models that did not run."""
    project, ran = context.project, [*(HONOURED[name] for name in context.models), *sections]
    unused = [
        f"the column {name}"
        for name, severity in context.given.items()
        if severity is None and not any(name in each.names for each in ran)
        if name != "maturity" or project.run.rollover
    ]
    idle = [name for name in MODELS if name not in context.models and name != "simulation"]
    unused += [f"[{table_name(name)}]" for name in idle if _has_settings(name, context)]
    if context.book is None:
        unused += [f"[{key}]" for key in ("dependence", "concentration") if getattr(project, key).changed()]
        unused += ["run.group_by"] * bool(project.run.group_by)
    if unused:
        yield info("unused-input", f"No model of this run uses {listed(unused, 'or')}.")
