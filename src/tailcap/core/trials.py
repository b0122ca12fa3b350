"""A choice is tried before it is offered: the file is read again with its settings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

from tailcap.core.doubts import Doubt, doubts_in
from tailcap.core.errors import InputError, Problem, Remedy
from tailcap.core.notes import Note
from tailcap.core.settings import Settings

_MOST_TRIALS = 24
_MOST_ROWS = {True: 3_000_000, False: 50_000}
"""Rows that are read again for the doubts that stop, and for those that only warn and so come with every run."""
_TRYING = ContextVar("trying", default=False)


class Attempt(NamedTuple):
    """One reading of a file."""

    problems: Sequence[Problem]
    notes: Sequence[Note] = ()
    summary: str = ""
    """What it gave. Empty if it did not get that far."""


def tried(first: Attempt, settings: Settings, key: str, rows: int, read: Callable[[Any], Attempt]) -> Attempt:
    """`first` with the consequence of each choice, and without the choices that bring new trouble.

    `read` takes the changed `settings`, which are the table `key` of a project. The file has so many `rows`.
    """
    if _TRYING.get():
        return first
    known, trials = set(map(_kind, _troubles(first))), 0

    def outcome(doubt: Doubt, choice: Remedy) -> tuple[Remedy, list[Problem]]:
        nonlocal trials
        if choice.taken:
            return choice, []
        if (trials := trials + 1) > _MOST_TRIALS or trials * rows > _MOST_ROWS[doubt.stops]:
            return choice, []
        try:
            with without_trials():
                attempt = read(_with(choice, settings, key))
        except InputError as error:
            attempt = Attempt(error.problems)
        new = [each for each in _troubles(attempt) if _kind(each) not in known]
        return replace(choice, consequence=attempt.summary or choice.consequence), new

    def answered(doubt: Doubt) -> Doubt:
        if doubt.tried or not all(_with(choice, settings, key) for choice in doubt.remedies):
            return doubt
        outcomes = [outcome(doubt, choice) for choice in doubt.remedies]
        if doubt.stops and len(outcomes) > 1:  # what follows every choice was only hidden by the doubt
            common = set.intersection(*(set(map(_kind, new)) for _, new in outcomes))
            outcomes = [(choice, [each for each in new if _kind(each) not in common]) for choice, new in outcomes]
        if not doubt.stops and not doubt.rows:
            outcomes = [(choice, new) for choice, new in outcomes if not new]
        elif first.summary:  # a further question is no reason against an answer, and a question needs two
            sound = [(choice, new) for choice, new in outcomes if all(map(_stops, new))]
            outcomes = sound if len(sound) > 1 else outcomes
        return replace(doubt, remedies=tuple(_with_caveat(*each) for each in outcomes), tried=True)

    problems = [answered(each) if isinstance(each, Doubt) else each for each in first.problems]
    if problems:  # the warnings are not shown
        return Attempt(problems, first.notes, first.summary)
    notes = [answered(doubts[0]).warning() if (doubts := doubts_in([note])) else note for note in first.notes]
    return Attempt(problems, notes, first.summary)


@contextmanager
def without_trials() -> Iterator[None]:
    """For a reading whose doubts nobody will see."""
    token = _TRYING.set(True)
    try:
        yield
    finally:
        _TRYING.reset(token)


def _troubles(attempt: Attempt) -> Iterable[Problem]:
    yield from attempt.problems
    for note in (note for note in attempt.notes if note.severity == "warning"):
        yield from doubts_in([note]) or [Doubt(note.message, code=note.code, stops=False)]


def _kind(trouble: Problem) -> str:
    return trouble.code if isinstance(trouble, Doubt) else trouble.message


def _stops(trouble: Problem) -> bool:
    return not isinstance(trouble, Doubt) or trouble.stops


def _with_caveat(choice: Remedy, new: list[Problem]) -> Remedy:
    if not new:
        return choice
    subject = f'"{new[0].column}" ' if new[0].column else ""
    caveat = f"but then: {subject}{new[0].message.partition('. ')[0].rstrip('.')}"
    return replace(choice, consequence="; ".join(filter(None, (choice.consequence, caveat))))


def _with(choice: Remedy, settings: Settings, key: str) -> Settings | None:
    """None for a choice about another table, such as a lookup."""
    changes: dict[str, Any] = {}
    for dotted, value in choice.settings.items():
        name, _, entry = dotted.removeprefix(key).lstrip(".").partition(".")
        own: Any = getattr(settings, name, None)
        if not dotted.startswith(key) or name not in dict(settings) or (entry and not isinstance(own, dict)):
            return None
        changes[name] = {**changes.get(name, own), entry: value} if entry else value
    return settings.model_copy(update=changes)
