"""Why capital changed between two dates."""

from collections.abc import Iterator
from dataclasses import replace

from tailcap.app import bank, forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.keys import entries
from tailcap.app.screens import doubts, settings
from tailcap.app.screens.data import readable
from tailcap.app.screens.result import shown_trial
from tailcap.app.session import Earlier, Session, State, Tab
from tailcap.core.errors import InputError, counted, listed
from tailcap.core.notes import Note, warning
from tailcap.core.result import Progress
from tailcap.report.document import Document

_ACCEPTED = (
    "Give the tape of an earlier date, which is read with the same assumptions. Or give an earlier project: its "
    "project.zip, or its project file or result.json together with its tables."
)


def controls(session: Session, _: Tab) -> list[w.Node]:
    title, then, earlier = "Why did capital change?", session.state.then, session.earlier
    if then is None or earlier is None:
        choose = w.upload("Choose the earlier date", open_earlier, style="primary", several=True)
        return [w.card(title, w.text(_ACCEPTED), w.row(choose))]
    totals = earlier.reading.totals
    size = f" ({counted(totals.positions, 'position')}, exposure {totals.exposure:,.2f})" if totals else ""
    basis = "with the same assumptions" if then.tape else "each with the assumptions of its own project"
    dated = [key for key in ("book.as_of", "book.exchange_rates") if then.tape and session.draft.get(key) is not None]
    fields = [each._replace(name=f"{each.name} then", hint="") for each in forms.fields(*dated)]
    own = [*_other_files(session.draft, then), settings.form(earlier, fields, "earlier") if fields else None]
    another = w.upload("Choose another earlier date", open_earlier, several=True)
    return [
        w.card(
            title,
            w.text(
                f"From {earlier.tape or 'the earlier project'}{size} to {session.draft.tape or 'this one'}, {basis}."
            ),
            *(w.message("Warning", each) for each in _warnings(session.state)),
            *doubts.of_draft(earlier, "earlier"),
            w.folded("What else was different then", *own, style="", is_open=bool(_shared_lookups(session.state)))
            if any(each is not None for each in own)
            else None,
            w.row(w.button("Compare the dates", compare, style="primary"), another),
        )
    ]


def _other_files(present: Draft, then: Earlier) -> Iterator[w.Node]:
    for name in present.workspace.named_in(present.given) if then.tape else ():
        if name != present.tape:
            fate = f"is {then.files[name]} at the earlier date" if name in then.files else "holds for both dates"
            choose = w.upload("Give the earlier one", open_earlier_file, name)
            yield w.row(choose, w.text(f"{name} {fate}."))


def _shared_lookups(state: State) -> list[dict[str, str]]:
    if state.then is None or state.then.tape is None:
        return []
    return [each for each in entries(state.draft.get("book.lookup")) if each.get("path") not in state.then.files]


def _warnings(state: State) -> Iterator[Note]:
    """What would hide a change of the book, or pass for one."""
    for lookup in _shared_lookups(state):
        taken = listed([forms.name_of(name) for name in entries(lookup["take"])])
        message = (
            f"Both dates take {taken} from {lookup.get('path', 'the same lookup')}, so a change in it is not seen."
        )
        yield warning("lookup-of-both-dates", f"{message} Give the earlier date its own.")
    then, now = state.earlier.reading.understood if state.earlier else {}, state.draft.reading.understood
    for name in {**then, **now} if then and now else ():
        if then.get(name) != now.get(name):
            old, new = (f'"{each[name]}"' if name in each else "no column" for each in (then, now))
            message = f"{forms.name_of(name)} is in {old} of the earlier tape, and in {new} of the present one."
            yield warning("headers-differ", message)


def outcome(session: Session, _: Tab) -> list[w.Node]:
    return shown_trial(session, "compare")


@action
def open_earlier(session: Session, sent: Sent) -> None:
    if (project := session.workspace.project(sent.files)) is not None:
        then = Earlier(project=project)
    elif len(sent.files) == 1 and session.draft.get("book"):
        then = Earlier(readable(session.draft.with_tape(sent.files[0])).tape)
    else:
        raise InputError(_ACCEPTED)
    session.adopt(replace(session.state, then=then), f"choosing {sent.files[0]} as the earlier date")


@action
def open_earlier_file(session: Session, sent: Sent) -> None:
    if problem := session.workspace.why_unreadable(name := sent.files[0]):
        raise InputError(problem)
    if (then := session.state.then) is not None:
        then = replace(then, files={**then.files, sent.value: name})
        session.adopt(replace(session.state, then=then), f"choosing {name} for the earlier date")


def _compared(state: State, progress: Progress) -> Document:
    if state.earlier is None:
        raise InputError(_ACCEPTED)
    title = f"Why capital changed since {state.earlier.tape or 'the earlier project'}"
    report = bank.compare(state.draft.inputs, progress, title, state.earlier.ready().inputs)
    return report._replace(notes=(*_warnings(state), *report.notes))


@action
def compare(session: Session, _: Sent) -> None:
    session.try_out("compare", "The comparison", _compared)
