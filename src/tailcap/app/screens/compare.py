"""Why capital changed between two dates."""

from collections.abc import Iterator
from functools import partial

from tailcap.app import bank
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.fields import Field, read_fields
from tailcap.app.screens import doubts
from tailcap.app.screens.data import readable
from tailcap.app.screens.result import caveats
from tailcap.app.session import Session, is_project
from tailcap.core.errors import InputError, counted

_THEN = (
    Field("book.as_of", "Its reporting date", hint="As YYYY-MM-DD, where maturities are dates"),
    Field("book.exchange_rates", "Its exchange rates", "rates", "Such as USD = 0.92; GBP = 1.17", words=True),
)


def controls(session: Session) -> list[w.Node]:
    title, earlier = "Why did capital change?", session.earlier
    if earlier is None:
        hint = w.text("Give the tape of an earlier date. It is read with the same lookups and assumptions.")
        return [w.card(title, hint, w.row(w.upload("Choose the earlier tape", open_earlier, style="primary")))]
    totals = earlier.reading.totals
    size = f" ({counted(totals.positions, 'position')}, exposure {totals.exposure:,.2f})" if totals else ""
    dated = earlier.get("book.exchange_rates") is not None or session.draft.get("book.as_of") is not None
    texts = {field.key: field.shown(earlier.get(field.key)) for field in _THEN}
    buttons = w.row(
        w.submit("Compare", compare, style="primary"), w.upload("Choose another earlier tape", open_earlier)
    )
    return [
        w.card(
            title,
            w.text(f"From {earlier.tape}{size} to {session.draft.tape}, with the same assumptions."),
            *_differences(earlier, session.draft),
            *doubts.of_draft(earlier, "earlier"),
            w.form(w.controls(_THEN, texts) if dated else None, buttons, saves=date_earlier),
        )
    ]


def _differences(earlier: Draft, present: Draft) -> Iterator[w.Node]:
    """A column that is read from another header would pass for a change of the book."""
    then, now = (each.reading.understood for each in (earlier, present))
    for name in {**then, **now} if then and now else ():
        if then.get(name) != now.get(name):
            old, new = (f'"{each[name]}"' if name in each else "no column" for each in (then, now))
            sentence = f"{doubts.name_of(name)} is in {old} of the earlier tape, and in {new} of the present one."
            yield w.message("Warning", sentence)


def outcome(session: Session) -> list[w.Node]:
    if (trial := session.trials.get("compare")) is None or session.earlier is None:
        return []
    if trial.subject != session.earlier_tape:
        return []
    page = w.frame("The comparison", session.address(f"show/compare.html?{session.results}"))
    return [*caveats(session, trial.draft), page]


@action
def open_earlier(session: Session, sent: Sent) -> None:
    if is_project(sent.files[0]) or not session.draft.tape:
        raise InputError("The app compares two loan tapes. For two projects, use tailcap compare.")
    readable(session.draft.with_tape(sent.files[0]))
    session.earlier_tape = {"path": sent.files[0]}


@action
def date_earlier(session: Session, sent: Sent) -> None:
    doubts.apply(session, "earlier", read_fields(_THEN, sent.fields))


@action
def compare(session: Session, _: Sent) -> None:
    assert session.earlier is not None
    earlier = session.earlier.ready()

    session.try_out("compare", "The comparison", partial(bank.compare, earlier=earlier.inputs), session.earlier_tape)
