"""The assumptions of which a project may have any number: limits and tranches."""

from collections.abc import Iterable, Mapping
from typing import Any

from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.fields import Field, filled, same
from tailcap.app.selection import described, selection, selection_fields
from tailcap.app.session import Session
from tailcap.report.formats import percent
from tailcap.risks.loans.tranches.settings import TrancheSettings

_MEASURES = {"capital": "Capital", "exposure": "Exposure", "expected_loss": "Expected loss"}
_USUAL_LIMIT = {"by": "obligor", "measure": "exposure"}
_MOST = Field("max", "At most this amount", "amount"), Field("max_share", "Or this share, in %", "percent")
_TRANCHE = (
    Field("name", "Name of the tranche"),
    Field("attachment", "It loses from, in %", "percent", "Of the pool's exposure"),
    Field("detachment", "Up to, in %", "percent"),
    Field("sold", "Its losses", choices={"": "Stay with the bank", "yes": "Are sold"}),
    Field("spread", "Yearly price if sold, in %", "percent", "Default: the fair spread"),
    Field("rate", "Risk-free rate, in %", "percent", "Default: 0"),
)


def listed(key: str, sentences: Iterable[str]) -> list[w.Node]:
    """The entries of a list of the project, each with a button that removes it."""
    return [
        w.row(w.button("Remove", remove_entry, [key, place], **{"aria-label": f"Remove: {each}"}), w.text(each))
        for place, each in enumerate(sentences)
    ]


def limits_card(draft: Draft) -> w.Node:
    fields = w.controls(_limit_fields(draft), _USUAL_LIMIT)
    form = w.form(fields, w.row(w.submit("Add the limit", add_limit)), saves=add_limit)
    return w.card("Limits", *listed("limits", map(_limit, draft.get("limits") or ())), form)


def _limit_fields(draft: Draft) -> list[Field]:
    columns = dict.fromkeys(("obligor", *(name for name in draft.reading.columns if name != "id")))
    return [
        Field("by", "For each", choices=same(*columns) | {"": "(the whole bank)"}),
        Field("measure", "Limit on", choices=_MEASURES),
        *_MOST,
    ]


def _limit(limit: Mapping[str, Any]) -> str:
    amount, share = (field.shown(limit.get(field.key)) for field in _MOST)
    subject = f"each {limit['by']}" if "by" in limit else "the bank"
    measure = _MEASURES.get(limit["measure"], limit["measure"])
    return f"{measure} of {subject}{described(limit)}: at most {amount or f'{share}%'}."


def tranches_card(draft: Draft) -> w.Node:
    given = draft.get("tranches") or ()
    fields = w.controls([*_TRANCHE, *selection_fields(draft.reading.columns)], {})
    form = w.form(fields, w.row(w.submit("Add the tranche", add_tranche)), saves=add_tranche)
    return w.folded("Tranches", *listed("tranches", map(_tranche, given)), form, is_open=bool(given))


def _tranche(given: Mapping[str, Any]) -> str:
    tranche = TrancheSettings.parse(given).tranche
    ends = f"{percent(tranche.attachment)} to {percent(tranche.detachment)}"
    price = "the fair spread" if tranche.spread is None else percent(tranche.spread)
    fate = f"Sold at {price}." if tranche.sold else "Kept."
    return f"{tranche.name}: losses from {ends} of the book{described(given)}. {fate}"


def add_entry(session: Session, key: str, entry: Mapping[str, Any]) -> None:
    """Once, since a form is sent again where another one beside it was refused."""
    if entry not in (entries := session.draft.get(key) or ()):
        session.change({key: [*entries, entry]})


@action
def add_limit(session: Session, sent: Sent) -> str:
    if not filled(_MOST, sent.fields):
        return "No limit is added without an amount or a share."
    add_entry(session, "limits", filled(_limit_fields(session.draft), {**_USUAL_LIMIT, **sent.fields}))
    return "The limit is added."


@action
def add_tranche(session: Session, sent: Sent) -> str:
    if not (tranche := filled(_TRANCHE, sent.fields)):
        return "No tranche is added without its two ends."
    chosen = {"sold": "sold" in tranche, "where": selection(sent.fields)}
    add_entry(session, "tranches", tranche | {key: value for key, value in chosen.items() if value})
    return "The tranche is added."


@action
def remove_entry(session: Session, sent: Sent) -> None:
    key, place = sent.value
    session.change({key: [each for number, each in enumerate(session.draft.get(key)) if number != place] or None})
