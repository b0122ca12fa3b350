"""What a file leaves open, each with the buttons that settle it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft, with_values
from tailcap.app.fields import Field, read_fields, same
from tailcap.app.session import Session
from tailcap.core.errors import InputError, Problem, Remedy
from tailcap.inputs.tape.table import PLACEHOLDER
from tailcap.report.formats import printable
from tailcap.risks.loans.reading.guesses import Guess
from tailcap.tables.survey import Survey

Target = Literal["book", "earlier", "lookup"]
"""The file that a setting is about."""

UNUSED = {"": "(not used)"}
NAMES = {"pd": "PD", "lgd": "LGD", "lgd_sd": "LGD's standard deviation", "pd_sd": "PD's standard deviation"}
NAMES |= {"ccf": "Conversion factor", "elbe": "Best estimate of loss", "id": "Id", "count": "Loans in the pool"}
_NO_SCALE = "Which PD has each rating? Without a table of the two, the ratings are not used."
_NEGATIVE = {"zero": "Count them as 0", "net": "Net them within the obligor", "short": "They are hedges"}
_FIELDS = {
    field.key: field
    for field in (
        Field("negative", "Negative exposures", choices=_NEGATIVE),
        Field("maturity_unit", "Unit of the maturities", choices=same("years", "months", "days")),
        Field("as_of", "Reporting date, as YYYY-MM-DD"),
        Field("currency", "Currency of the results"),
        Field("rating_scale", "Rating scale", choices={"agency": "Agency default rates"}),
        Field("defaults.sector", "Sector where there is none"),
        Field("defaults.pd", "PD where there is none, in %", "percent"),
        Field("defaults.lgd", "LGD where there is none, in %", "percent"),
        Field("defaults.ccf", "Conversion factor, in %", "percent"),
    )
}


def name_of(column: str) -> str:
    return NAMES.get(column) or column.replace("_", " ").capitalize()


def apply(session: Session, target: Target, settings: Mapping[str, Any]) -> None:
    """`settings` have dotted keys, which begin with the name of the file's table."""
    own = {key.partition(".")[2]: value for key, value in settings.items()}
    if target == "book":
        session.change(settings)
    elif target == "earlier":
        session.earlier_tape = with_values(session.earlier_tape, own)
    else:
        session.lookup = with_values(session.lookup or {}, own)


@action
def settle(session: Session, sent: Sent) -> None:
    apply(session, *sent.value)


@action
def confirm(session: Session, sent: Sent) -> None:
    target, keys = sent.value
    fields = [_field(key, ()) for key in keys]
    values = read_fields(fields, sent.fields)
    values |= {key: "" for key, value in values.items() if value is None and key.startswith("columns.")}
    if empty := [field.label for field in fields if values.get(field.key) is None]:
        raise InputError(*(f"{label}: give a value." for label in empty))
    apply(session, target, {f"book.{key}": value for key, value in values.items()})


@action
def use_scale(session: Session, sent: Sent) -> str:
    session.change({"book.rating_scale": sent.files[0]})
    return f"{sent.files[0]} is the rating scale."


def of_draft(draft: Draft, target: Target) -> list[w.Node]:
    """Problems, which stop a run, come first."""
    doubts = (
        [doubt for doubt in draft.sheet.layout.doubts if not doubt.stops] if draft.sheet and draft.sheet.layout else []
    )
    return [
        *problems(draft.reading.problems, target),
        *(w.message("Doubt", doubt.message, _remedies(doubt.remedies, target)) for doubt in doubts),
        *_guesses(draft.guesses, draft.sheet, target),
    ]


def problems(found: Iterable[Problem], target: Target) -> Iterator[w.Node]:
    return (w.problem(each, _remedies(each.remedies, target)) for each in found)


def _remedies(remedies: Iterable[Remedy], target: Target) -> w.Node:
    buttons = [w.button(printable(each.label), settle, [target, dict(each.settings)]) for each in remedies]
    return w.row(*buttons) if buttons else None


def _field(key: str, headers: Iterable[str]) -> Field:
    table, _, name = key.partition(".")
    if table == "columns":
        return Field(key, name_of(name), choices=UNUSED | same(*filter(None, headers)))
    if table == "exchange_rates":
        return Field(key, f"Rate of {name}", "number")
    return _FIELDS.get(key) or Field(key, name_of(key))


def _guesses(guesses: list[Guess], sheet: Survey | None, target: Target) -> Iterator[w.Node]:
    rates = [guess for guess in guesses if guess.place[0] == "exchange_rates"]
    for guess in (each for each in guesses if each not in rates):
        kind, key = "Guess" if guess.applies else "Question", f"book.{guess.key}"
        if guess.key == "percent":
            yes, no = Remedy("Yes, in percent", {key: guess.value}), Remedy("No", {key: []})
            sentence = f"{' and '.join(map(name_of, guess.value))} in percent. {guess.doubt}"
            yield w.message(kind, sentence, _remedies([yes, no], target))
        elif guess.key == "rating_scale" and not guess.applies:
            yield w.message(kind, _NO_SCALE, w.row(w.upload("Upload a rating scale", use_scale)))
        else:
            together = [guess, *(rates if guess.key == "currency" else ())]
            fields = [_field(each.key, sheet.headers if sheet else ()) for each in together]
            entries = [w.control(field, _proposed(field, each)) for field, each in zip(fields, together, strict=True)]
            sends = w.submit("Confirm" if guess.applies else "Use", confirm, [target, [each.key for each in together]])
            yield w.message(kind, _sentence(guess), w.form(w.row(*entries, sends, _other_way(guess, target))))


def _sentence(guess: Guess) -> str:
    """A guess's own doubt is written to stand beside its line in a project file."""
    table, name = guess.place
    if table == "columns" and guess.value:
        doubt = re.sub("^To ", "It is used to ", guess.doubt).removesuffix(' "" leaves it out.')
        return f'{name_of(name)} {"is" if guess.applies else "may be"} in "{guess.value}". {doubt}'
    if guess.key == "currency":
        return f"Several currencies are added up unconverted. What is one unit of each in {guess.value}?"
    if guess.key == "defaults.pd":
        return f"The PD is a placeholder of {guess.doubt}"
    if table == "defaults" and guess.doubt.startswith("For the empty"):
        return f"Some positions have no {NAMES.get(name, name)}."
    return guess.doubt.partition(' Or "')[0]


def _proposed(field: Field, guess: Guess) -> str:
    """A value that only the user knows is not filled in, or one click would confirm an invented one."""
    invented = guess.value == PLACEHOLDER or guess.key == "as_of" or guess.place[0] == "exchange_rates"
    return "" if invented else field.shown(guess.value)


def _other_way(guess: Guess, target: Target) -> w.Node:
    if guess.key == "rating_scale":
        return w.upload("Upload your own", use_scale)
    if guess.place[0] == "columns" and guess.value and guess.key != "columns.exposure":
        return w.button("Leave it out", settle, [target, {f"book.{guess.key}": ""}])
    return None
