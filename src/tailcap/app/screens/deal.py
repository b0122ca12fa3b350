"""Trying a deal: one that is typed in, a file of them, or the end of some that the bank has."""

from tailcap.app import forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.fields import Field, filled
from tailcap.app.screens.result import trial_caveats
from tailcap.app.session import Session, Tab
from tailcap.core.errors import InputError

_FIRST = ("obligor", "exposure", "pd", "rating", "lgd", "maturity")
_NOT_TYPED = ("id", "recovery", "currency")
"""A typed deal has an LGD, and is in the currency of the results."""
_HINTS = {"obligor": "A new name, or one of the book", "pd": "Default: the obligor's, or its rating's"}
_REMOVE = Field("remove", "Take out", hint="Ids or obligors, with ; between them")
_MOST_COMPLETIONS = 30


def _fields(draft: Draft) -> tuple[list[Field], list[Field]]:
    """Those of the columns that the book uses, and those of its mere labels."""
    reading, hints = draft.reading, _HINTS | {"exposure": draft.unit}
    used = dict.fromkeys((*_FIRST, *reading.understood, *(draft.get("book.defaults") or ())))
    used |= dict.fromkeys(name for name in reading.columns if name in forms.COLUMNS or _is_asked_for(name, draft))
    fields = [
        Field(name, forms.name_of(name), hint=hints.get(name, ""), suggestions=reading.columns[name])
        if name in reading.columns and name not in reading.understood
        else forms.column_field(name)._replace(hint=hints.get(name, ""), suggestions=reading.columns.get(name))
        for name in {**used, **reading.columns}
        if name not in _NOT_TYPED
    ]
    return [each for each in fields if each.key in used], [each for each in fields if each.key not in used]


def _is_asked_for(column: str, draft: Draft) -> bool:
    """Whether a limit, a selection or the breakdown goes by this column."""
    return repr(column) in repr({key: table for key, table in draft.given.items() if key != "book"})


def completions(draft: Draft, column: str, typed: str) -> list[str]:
    """The book's values that hold the typed text, in any case."""
    if (values := draft.reading.names.get(column)) is None:
        return []
    values = values.cast(str)
    found = values.filter(values.str.to_lowercase().str.contains(typed.strip().lower(), literal=True))
    return sorted(found.head(100 * _MOST_COMPLETIONS).unique())[:_MOST_COMPLETIONS]


def controls(session: Session, _: Tab) -> list[w.Node]:
    used, labels = _fields(session.draft)
    more = w.folded("The book's other columns", w.controls(labels, {}), style="") if labels else None
    buttons = w.row(
        w.submit("Try the deal", try_deal, style="primary"),
        w.upload("Try a file of deals", try_deal),
        w.upload("Price each deal of a file", price_each),
    )
    form = w.form(w.controls([*used, _REMOVE], {}), more, buttons, style="completes", habit="asks")
    return [w.card("What would a deal cost?", form)]


def outcome(session: Session, _: Tab) -> list[w.Node]:
    trial = session.trials.get("deal")
    return [*trial_caveats(session, "deal"), w.answer(trial.report)] if trial else []


def _as_the_book_spells(draft: Draft, column: str, value: object) -> object:
    if not isinstance(value, str):
        return value
    alike = [each for each in completions(draft, column, value) if each.lower() == value.lower()]
    return alike[0] if len(alike) == 1 else value


@action
def try_deal(session: Session, sent: Sent) -> None:
    draft = session.draft
    typed = {} if sent.files else filled((each for group in _fields(draft) for each in group), sent.fields)
    cells = {name: _as_the_book_spells(draft, name, value) for name, value in typed.items()}
    remove = [name.strip() for name in sent.fields.get("remove", "").split(";") if name.strip()]
    if cells and "exposure" not in cells:
        raise InputError("The deal needs an exposure.")
    loan = f"a loan to {cells['obligor']}" if "obligor" in cells else "a loan"
    changes = [f"with {', '.join(sent.files) or loan}"] if cells or sent.files else []
    changes += [f"without {', '.join(remove)}"] if remove else []
    if not changes:
        raise InputError("Type a loan with its exposure, choose a file of deals, or say what to take out.")
    title, add = f"The bank {' and '.join(changes)}", cells or sent.files
    session.try_out("deal", "The what-if", lambda state, tell: state.draft.deals.together(tell, title, add, remove))


@action
def price_each(session: Session, sent: Sent) -> None:
    title = f"Each deal of {sent.files[0]} on its own"
    session.try_out("deal", "The pricing", lambda state, tell: state.draft.deals.each(tell, title, sent.files))
