"""Running the project, and its report."""

from collections.abc import Callable
from functools import partial

from tailcap.app import bank
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.keys import at, entries
from tailcap.app.session import Run, Session, Tab
from tailcap.core.result import Progress


@action
def run(session: Session, sent: Sent) -> None:
    draft = session.draft.ready()

    def work(progress: Progress) -> Callable[[], None]:
        return partial(setattr, session, "run", Run(draft, *bank.run(draft.inputs, progress)))

    session.begin("The run", work)
    if sent.tab.screen not in ("drill", "download"):
        sent.tab.screen, sent.tab.page = "result", ""


@action
def try_again(session: Session, sent: Sent) -> None:
    trial = session.trials[sent.value]
    session.try_out(sent.value, trial.title, trial.question)


@action
def cancel(session: Session, _: Sent) -> None:
    if session.job is not None:
        session.job.cancelled = True


def caveats(session: Session, draft: Draft) -> list[w.Node]:
    """What the reader of a run that was made from this draft must know."""
    outdated = None if session.is_current(draft) else _outdated("The run", draft, w.button("Run again", run))
    return [outdated, _guessed(draft)]


def trial_caveats(session: Session, key: str, apart_from: str = "") -> list[w.Node]:
    trial, again = session.trials[key], w.button("Try it again", try_again, key)
    earlier = trial.state.earlier if key == "compare" else None
    outdated = (
        _outdated(trial.title, trial.state.draft, again, earlier) if session.is_outdated(key, apart_from) else None
    )
    return [outdated, _guessed(trial.state.draft)]


def _outdated(title: str, draft: Draft, again: w.Node, earlier: Draft | None = None) -> w.Node:
    subject = " and ".join(each.tape or "the project" for each in (earlier, draft) if each)
    return w.message("Outdated", f"{title} is of {subject}, before your latest changes.", w.row(again))


def _guessed(draft: Draft) -> w.Node:
    guesses = len(entries(at(draft.settings, "book.unconfirmed")))
    count = f"{guesses} guesses" if guesses > 1 else "a guess"
    return w.message("Guess", f"This rests on {count} that you have not confirmed under Data.") if guesses else None


def shown_trial(session: Session, key: str) -> list[w.Node]:
    """Its report, as it is downloaded."""
    if key not in session.trials:
        return []
    page = w.frame(session.trials[key].title, session.address(f"show/{key}.html?{session.results}"))
    return [*trial_caveats(session, key), *page]


def nothing_yet(session: Session) -> list[w.Node]:
    if session.job is not None:
        return [
            w.card(None, w.text("The result will stand here. The first run compiles the kernels, which takes longer."))
        ]
    return [w.card(None, w.text("There is no result yet."), w.row(w.button("Run the project", run)))]


def outcome(session: Session, _: Tab) -> list[w.Node]:
    if session.run is None:
        return nothing_yet(session)
    return [
        *caveats(session, session.run.draft),
        *w.frame("The report", session.address(f"show/report.html?{session.results}")),
    ]
