"""What the files leave open, each with the controls that settle it."""

import re
from collections.abc import Iterable, Iterator

from tailcap.app import forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.fields import Field, read_fields
from tailcap.app.forms import name_of
from tailcap.app.keys import at, entries
from tailcap.app.screens import settings
from tailcap.app.screens.settings import Target, settle
from tailcap.app.session import Session
from tailcap.app.wording import named_fields
from tailcap.core.doubts import Doubt, doubts_in
from tailcap.core.errors import InputError, Problem, Remedy
from tailcap.core.notes import Note
from tailcap.inputs.tape.table import PLACEHOLDER
from tailcap.report.formats import printable
from tailcap.risks.loans.reading.guesses import Guess

_NO_SCALE = "Which PD has each rating? Without a table of the two, the ratings are not used."


def of_draft(draft: Draft, target: Target) -> list[w.Node]:
    """Problems, which stop a run, come first."""
    doubts = doubts_in(note for note in draft.reading.notes if not _repeats_a_guess(note, draft))
    return [
        *problems([*draft.problems, *doubts], draft, target),
        *_guesses(draft, target),
        *_saved_guesses(draft, target),
    ]


def _repeats_a_guess(note: Note, draft: Draft) -> bool:
    asked = {f"book.{guess.key}" for guess in draft.guesses}
    is_listed = note.code == "unconfirmed" and "book.unconfirmed" in note
    return is_listed or any(field.key in asked for field in named_fields(note))


def _saved_guesses(draft: Draft, target: Target) -> Iterator[w.Node]:
    """Those that nobody had confirmed when the project was saved."""
    names, book = entries(draft.get("book.unconfirmed")), draft.get("book") or {}
    for name in names:
        keys = [f"book.{key}" for key in (name, f"columns.{name}", f"defaults.{name}") if at(book, key) is not None]
        values = (f"{field.name}: {field.in_words(draft.get(field.key))}." for field in forms.fields(*keys))
        rest = {"book.unconfirmed": [each for each in names if each != name] or None}
        sentence = f"{' '.join(values) or name_of(name)} Nobody has confirmed this yet."
        yield w.message("Guess", sentence, w.row(w.button("Confirm", settle, [target, rest])))


def problems(found: Iterable[Problem], draft: Draft, target: Target) -> Iterator[w.Node]:
    """Each with a button for each of its remedies, and the field of every other setting that it names."""
    for each in found:
        kind = "Doubt" if isinstance(each, Doubt) and not each.stops else "Problem"
        offered = {key for remedy in each.remedies for key in remedy.settings}
        fields = [field for field in named_fields(each.message) if field.key not in offered]
        yield w.message(kind, Problem.__str__(each), _remedies(each.remedies, target), _fields(fields, draft, target))


def other_notes(draft: Draft) -> list[w.Node]:
    """Those that `of_draft` does not ask about. A warning has the fields of the settings that it names."""
    notes = [note for note in draft.reading.notes if not (doubts_in([note]) or _repeats_a_guess(note, draft))]
    return w.notes(notes, lambda note: _fields(named_fields(note), draft, "project", folded=True))


def _fields(fields: list[Field], draft: Draft, target: Target, folded: bool = False) -> w.Node:
    if not fields:
        return None
    form = settings.form(draft, fields, target)
    return w.folded(f"Set “{fields[0].name}”", form, style="") if folded else form


def _remedies(remedies: Iterable[Remedy], target: Target) -> w.Node:
    buttons = []
    for each in remedies:
        facts = "; ".join(filter(None, ("as it is read now" if each.taken else "", each.consequence)))
        label = f"{each.label} ({facts})" if facts else each.label
        buttons.append(w.button(printable(label), settle, [target, dict(each.settings)]))
    return w.row(*buttons) if buttons else None


def _guesses(draft: Draft, target: Target) -> Iterator[w.Node]:
    rates = [guess for guess in draft.guesses if guess.place[0] == "exchange_rates"]
    for guess in (each for each in draft.guesses if each not in rates):
        kind, key = "Guess" if guess.applies else "Question", f"book.{guess.key}"
        if guess.question is not None:
            sentence = f'{guess.question.message} For now it is "{guess.value}".'
            yield w.message(kind, sentence, _remedies(guess.question.remedies, target))
            continue
        if guess.key == "percent":
            yes, no = Remedy("Yes, in percent", {key: guess.value}), Remedy("No", {key: []})
            sentence = f"{' and '.join(map(name_of, guess.value))} in percent. {guess.doubt}"
            yield w.message(kind, sentence, _remedies([yes, no], target))
            continue
        together = [guess, *(rates if guess.key == "currency" else ())]
        fields = [settings.fitted(field, draft) for field in forms.fields(*(f"book.{each.key}" for each in together))]
        controls = [
            w.control(field._replace(hint=""), _proposed(field, each))
            for field, each in zip(fields, together, strict=True)
        ]
        sends = w.submit("Confirm" if guess.applies else "Use", confirm, target)
        unused = guess.place[0] == "columns" and guess.value and guess.key != "columns.exposure"
        leave = w.button("Leave it out", settle, [target, {key: ""}]) if unused else None
        yield w.message(kind, _sentence(guess), w.form(w.row(*controls, sends, leave)))


def _sentence(guess: Guess) -> str:
    """A guess's own doubt is written to stand beside its line in a project file."""
    table, name = guess.place
    if table == "columns" and guess.value:
        doubt = re.sub("^To ", "It is used to ", guess.doubt).removesuffix(' "" leaves it out.')
        return f'{name_of(name)} {"is" if guess.applies else "may be"} in "{guess.value}". {doubt}'
    if guess.key == "rating_scale" and not guess.applies:
        return _NO_SCALE
    if guess.key == "currency":
        return f"Several currencies are added up unconverted. What is one unit of each in {guess.value}?"
    if guess.key == "defaults.pd":
        return f"The PD is a placeholder of {guess.doubt}"
    if table == "defaults" and guess.doubt.startswith("For the empty"):
        return f"Some positions have no {name_of(name) if name.endswith('d') else name}."
    return guess.doubt.partition(' Or "')[0]


def _proposed(field: Field, guess: Guess) -> str:
    """A value that only the user knows is not filled in, or one click would confirm an invented one."""
    invented = not guess.applies and guess.place[0] != "columns" and guess.key != "currency"
    return "" if invented or guess.value == PLACEHOLDER else field.shown(guess.value)


@action
def confirm(session: Session, sent: Sent) -> None:
    fields = forms.fields(*sent.fields)
    values = read_fields(fields, sent.fields)
    values |= {key: "" for key, value in values.items() if value is None and ".columns." in key}
    if empty := [field.label for field in fields if values.get(field.key) is None]:
        raise InputError(*(f"{label}: give a value." for label in empty))
    settings.apply(session, sent.tab, sent.value, values)
