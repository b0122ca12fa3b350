"""How far capital moves with the assumptions that nobody knows well."""

from tailcap.app import bank, forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.screens import settings
from tailcap.app.screens.result import shown_trial
from tailcap.app.session import Session, Tab


def controls(session: Session, _: Tab) -> list[w.Node]:
    ranges = w.folded("How far each is moved", *settings.table(session.draft, forms.form("sensitivity")), style="")
    button = w.button("Move the assumptions", try_sensitivity, style="primary")
    return [w.card("How far does capital move with the assumptions?", ranges, w.row(button))]


def outcome(session: Session, _: Tab) -> list[w.Node]:
    return shown_trial(session, "sensitivity")


@action
def try_sensitivity(session: Session, _: Sent) -> None:
    session.try_out("sensitivity", "The sensitivity", lambda state, tell: bank.sensitivity(state.draft.inputs, tell))
