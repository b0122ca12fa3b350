"""Running the project, and its report."""

from collections.abc import Callable

from tailcap.app import bank
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.session import Run, Session
from tailcap.core.result import Progress


@action
def run(session: Session, _: Sent) -> None:
    draft = session.draft.ready()

    def work(progress: Progress) -> Callable[[], None]:
        outcome = bank.run(draft.inputs, progress)

        def hand_over() -> None:
            session.run, session.view = Run(draft, outcome), outcome.top

        return hand_over

    session.begin("The run", work)
    session.screen = session.screen if session.screen in ("drill", "download") else "result"


@action
def cancel(session: Session, _: Sent) -> None:
    if session.job is not None:
        session.job.cancelled = True


def caveats(session: Session, draft: Draft) -> list[w.Node]:
    """What the reader of a result that was made from this draft must know."""
    found = []
    if not session.is_current(draft):
        found.append(
            w.message(
                "Outdated", f"This is of {draft.tape or 'the project'}, before the settings changed. Run it again."
            )
        )
    if guesses := sum(guess.applies for guess in draft.guesses):
        count = f"{guesses} guesses" if guesses > 1 else "a guess"
        found.append(w.message("Guess", f"This rests on {count} that you have not confirmed under Data."))
    return found


def nothing_yet(session: Session) -> list[w.Node]:
    if session.job is not None:
        return [
            w.card(None, w.text("The result will stand here. The first run compiles the kernels, which takes longer."))
        ]
    return [w.card(None, w.text("There is no result yet."), w.row(w.button("Run the project", run)))]


def outcome(session: Session) -> list[w.Node]:
    if session.run is None:
        return nothing_yet(session)
    return [
        *caveats(session, session.run.draft),
        w.frame("The report", session.address(f"show/report.html?{session.results}")),
    ]
