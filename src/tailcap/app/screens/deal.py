"""Trying a deal: one that is typed in, a file of them, or the end of some that the bank has."""

from functools import partial

from tailcap.app import bank
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.fields import Field, filled
from tailcap.app.screens.doubts import name_of
from tailcap.app.screens.result import caveats
from tailcap.app.session import Session
from tailcap.core.errors import InputError

_LOAN = (
    Field("obligor", "Obligor", hint="A new name, or one of the book"),
    Field("exposure", "Exposure", "amount"),
    Field("pd", "PD, in %", "percent", "Default: that of an obligor of the book"),
    Field("rating", "Or rating"),
    Field("lgd", "LGD, in %", "percent"),
    Field("maturity", "Maturity, in years", "number"),
)
_REMOVE = Field("remove", "Take out", hint="Ids or obligors, with ; between them")


def _fields(session: Session) -> list[Field]:
    """The book's other columns matter where the model or a limit goes by them."""
    draft = session.draft
    limits = draft.get("limits") or ()
    limited = [name for limit in limits for name in (limit.get("by"), *limit.get("where", ()))]
    asked = {"sector", "country", "asset_class", *limited} - {field.key for field in _LOAN}
    labels = (name for name in draft.reading.columns if name in asked)
    fields = [*_LOAN, *(Field(name, name_of(name)) for name in labels)]
    return [
        each._replace(hint=draft.unit)
        if each.kind == "amount"
        else each._replace(suggestions=draft.reading.columns.get(each.key, ()))
        for each in fields
    ]


def controls(session: Session) -> list[w.Node]:
    fields = w.controls([*_fields(session), _REMOVE], session.typed.get("deal", {}))
    buttons = w.row(w.submit("Try the deal", try_deal, style="primary"), w.upload("Try a file of deals", try_deal))
    return [w.card("What would a deal cost?", w.form(fields, buttons))]


def outcome(session: Session) -> list[w.Node]:
    trial = session.trials.get("deal")
    return [*caveats(session, trial.draft), w.answer(trial.report)] if trial else []


@action
def try_deal(session: Session, sent: Sent) -> None:
    cells = {} if sent.files else filled(_fields(session), sent.fields)
    remove = [name.strip() for name in sent.fields.get("remove", "").split(";") if name.strip()]
    if cells and "exposure" not in cells:
        raise InputError("The deal needs an exposure.")
    added = ", ".join(sent.files) or ("a loan" + f" to {cells.get('obligor')}" * ("obligor" in cells)) * bool(cells)
    title = " and ".join([f"with {added}"] * bool(added) + [f"without {', '.join(remove)}"] * bool(remove))

    work = partial(bank.deal, title=f"The bank {title}", add=cells or sent.files, remove=remove)
    session.try_out("deal", "The what-if", work)
    session.typed["deal"] = sent.fields
