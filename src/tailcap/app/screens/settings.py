"""Forms that change settings: those of one table, and lists of entries such as limits."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from dash import html

from tailcap.app import forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.fields import Field, filled, read_fields, same
from tailcap.app.forms import Form
from tailcap.app.keys import Tables, at, entries, with_values
from tailcap.app.session import Session, Tab
from tailcap.app.wording import in_words
from tailcap.core.errors import InputError
from tailcap.report.formats import printable

Target = Literal["project", "earlier", "lookup"]
"""Whose settings a form changes: the project's, the earlier date's, or those of a lookup that is about to be joined."""

UNUSED = {"": "(not used)"}
WHERE = "Such as sector = Trade or Farms; country = DE"

_FEW_VALUES = 60  # of a column whose values a selection suggests


def fitted(field: Field, draft: Draft) -> Field:
    """With the choices and suggestions that the project's own files give."""
    name, sheet = field.key.rpartition(".")[2], draft.sheet
    if field.key.startswith("book.columns.") and sheet:
        return field._replace(choices=UNUSED | same(*filter(None, sheet.headers)))
    if field.key == "book.sheet" and (names := draft.sheet_names):
        return field._replace(choices={"": "(the one with the loans)"} | same(*names), hint="")
    if name == "where":
        few = {column: values for column, values in draft.reading.columns.items() if len(values) <= _FEW_VALUES}
        pairs = [f"{column} = {value}" for column, values in few.items() for value in values]
        return field._replace(hint=WHERE, suggestions=pairs)
    if name in ("by", "group_by"):
        return field._replace(suggestions=[each for each in draft.reading.columns if each != "id"])
    return field._replace(hint=f"{field.hint} {draft.unit}.") if field.key == "capital.available" else field


def controls(draft: Draft, fields: Iterable[Field]) -> w.Node:
    """An empty field shows in grey what then holds: its default, or the guess."""
    shown = []
    for field in fields:
        guess = None if field.choices is not None else at(draft.settings, field.key)
        shown.append(fitted(field, draft)._replace(default=field.default if guess is None else guess))
    return w.controls(shown, {field.key: field.shown(draft.get(field.key)) for field in shown})


def form(draft: Draft, fields: Iterable[Field], target: Target = "project", *more: w.Node) -> w.Node:
    return w.form(controls(draft, fields), w.row(w.submit("Apply", assume, target), *more), habit="saves")


def table(draft: Draft, declared: Form) -> list[w.Node]:
    """All that can be set in one table of the project, and in those inside it."""
    about = w.text(in_words(declared.help), "quiet") if declared.help else None
    if declared.repeated:
        return [about, entry_list(draft, declared)]
    given = draft.get(declared.key) is not None and declared.key != "book"
    remove = w.button("Remove it all", settle, ["project", {declared.key: None}]) if given else None
    reading = w.folded("How the file is read", controls(draft, declared.reading)) if declared.reading else None
    buttons = w.row(w.submit("Apply", assume, "project", "primary"), remove)
    own = w.form(controls(draft, declared.fields), reading, buttons, habit="saves")
    inner = (w.folded(each.title, *table(draft, each), is_open=bool(draft.get(each.key))) for each in declared.inner)
    return [about, own if declared.fields else None, *inner]


def entry_list(draft: Draft, declared: Form) -> w.Node:
    fields = w.controls([fitted(each, draft) for each in declared.fields], {})
    adding = w.form(fields, w.row(w.submit("Add", add_entry, declared.key)), habit="adds")
    return html.Div([*listed(draft, declared), adding], className="entries")


def _entries(draft: Draft, declared: Form) -> list[Tables]:
    given = draft.get(declared.key)
    return [{"name": name, **each} for name, each in (given or {}).items()] if declared.by_name else entries(given)


def _store(session: Session, declared: Form, kept: list[Tables], what: str) -> None:
    if declared.by_name and not all("name" in each for each in kept):
        raise InputError(f"An entry of “{declared.title}” needs a name.")
    stored = {each["name"]: with_values(each, {"name": None}) for each in kept} if declared.by_name else kept
    session.change({declared.key: stored or None}, f"{what} “{declared.title}”")


def listed(draft: Draft, declared: Form) -> list[w.Node]:
    """A button holds its entry, and not the entry's place, which another tab may have changed."""
    rows = []
    for entry in _entries(draft, declared):
        values = ((field, at(entry, field.key.removeprefix(f"{declared.key}."))) for field in declared.fields)
        given = [(field, value) for field, value in values if value is not None]
        sentence = " · ".join(f"{field.name}: {field.in_words(value)}" for field, value in given)
        texts = json.dumps({field.key: "" if value == field.default else field.shown(value) for field, value in given})
        remove = w.button(
            "Remove", remove_entry, [declared.key, entry], **{"aria-label": printable(f"Remove: {sentence}")}
        )
        change = html.Button("Change", type="button", **{"data-fills": texts}) if "name" in entry else None
        rows.append(w.row(remove, change, w.text(sentence)))
    return rows


def entry_of(key: str, fields: Sequence[Field], typed: Mapping[str, str]) -> Tables:
    """What was typed for one entry of the list `key`."""
    return with_values({}, {name.removeprefix(f"{key}."): value for name, value in filled(fields, typed).items()})


def keep(session: Session, key: str, entry: Tables) -> str:
    """It takes the place of an entry of the same name, and keeps of that what has no field."""
    declared = forms.form(key)
    before = _entries(session.draft, declared)
    subject = f'"{entry["name"]}"' if "name" in entry else "the entry"
    namesake = next((each for each in before if each == entry or each.get("name", ()) == entry.get("name")), None)
    if namesake is None:
        _store(session, declared, [*before, entry], f"adding {subject} to")
        return f"“{declared.title}” now has {subject}."
    rest = with_values(namesake, {each.key.removeprefix(f"{key}."): None for each in declared.fields})
    changed = [{**rest, **entry} if each is namesake else each for each in before]
    _store(session, declared, changed, f"the change of {subject} in")
    return f"“{declared.title}” had {subject} already, which is now as you typed it."


def apply(session: Session, tab: Tab, target: Target, settings: Mapping[str, Any]) -> None:
    """By dotted keys. Those of a lookup that is about to be joined begin with "lookup"."""
    if target == "project":
        session.change(settings)
    elif target == "lookup":
        tab.lookup = with_values({"lookup": tab.lookup}, settings)["lookup"]
    elif (then := session.state.then) is not None:
        then = replace(then, changes={**then.changes, **settings})
        session.adopt(replace(session.state, then=then), "the change of the earlier date")


def values_of(typed: Mapping[str, str], draft: Draft) -> dict[str, Any]:
    """An empty choice of a column leaves that column unused. A file that is named again keeps how it is read."""
    fields = [fitted(field, draft) for field in forms.fields(*typed)]
    changed = {
        field.key: text
        for field in fields
        if (text := typed[field.key]) != field.shown(draft.get(field.key)) or ".columns." in field.key
    }
    values = read_fields(fields, changed)
    return values | {key: "" for key, value in values.items() if value is None and ".columns." in key}


def draft_of(session: Session, target: Target) -> Draft:
    return (session.earlier if target == "earlier" else None) or session.draft


@action
def assume(session: Session, sent: Sent) -> str:
    apply(session, sent.tab, sent.value, values_of(sent.fields, draft_of(session, sent.value)))
    return "The settings are changed."


@action
def settle(session: Session, sent: Sent) -> None:
    apply(session, sent.tab, *sent.value)


@action
def add_entry(session: Session, sent: Sent) -> str:
    fields = [fitted(each, session.draft) for each in forms.form(sent.value).fields]
    if not filled((each for each in fields if each.choices is None), sent.fields):
        return "Nothing is added, since the fields are empty."
    return keep(session, sent.value, entry_of(sent.value, fields, sent.fields))


@action
def remove_entry(session: Session, sent: Sent) -> None:
    key, entry = sent.value
    rest = _entries(session.draft, declared := forms.form(key))
    places = [place for place, each in enumerate(rest) if json.loads(json.dumps(each, default=str)) == entry]
    if not places:
        raise InputError(
            "This has been changed or removed in another tab. Load the page again to see the present list."
        )
    del rest[places[0]]
    _store(session, declared, rest, "removing an entry from")
