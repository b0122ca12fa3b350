"""What a button does. `assets/app.js` sends the name of its action, its value, and the fields of its form."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tailcap.app.jobs import problems_of
from tailcap.app.session import Session, Tab


class Sent(NamedTuple):
    tab: Tab
    value: Any = None
    fields: Mapping[str, str] = {}
    files: tuple[str, ...] = ()
    """The names in the workspace of those just uploaded."""


Action = Callable[[Session, Sent], str | None]
"""It may return a sentence for the user."""

_ACTIONS: dict[str, Action] = {}


def action(function: Action) -> Action:
    assert function.__name__ not in _ACTIONS
    _ACTIONS[function.__name__] = function
    return function


def perform(session: Session, tab: Tab, steps: list[dict[str, Any]]) -> int:
    """One after the other, up to the first that fails and leaves a message. Returns how many were taken."""
    session.said, session.problems = "", ()
    for taken, step in enumerate(steps):
        try:
            sent = Sent(tab, json.loads(step.get("value") or "null"), step.get("fields", {}), (*step.get("files", ()),))
            session.said = _ACTIONS[step["action"]](session, sent) or session.said
        except Exception as error:
            session.said, session.problems = "", problems_of(error)
            return taken
        session.steps += 1
    return len(steps)
