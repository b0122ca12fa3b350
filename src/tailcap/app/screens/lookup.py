"""Joining another table to the book's rows."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from dash import html

from tailcap.app import forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.fields import Field, same
from tailcap.app.keys import Tables, entries
from tailcap.app.screens import doubts
from tailcap.app.screens.settings import UNUSED, WHERE, remove_entry
from tailcap.app.session import Session, Tab
from tailcap.core.errors import InputError, listed
from tailcap.core.names import fold
from tailcap.inputs.book_columns import BOOK_COLUMNS
from tailcap.report.formats import printable
from tailcap.tables.options import TableSettings
from tailcap.tables.survey import Survey, survey

_LABEL = "(label)"
_SAMPLE = 20_000  # rows of a lookup in which its key is looked for
_TAKEN = [column for column in BOOK_COLUMNS if column.name not in ("id", "exposure")]
_ALIAS = (Field("own", "Key in the book"), Field("other", "Its spelling there"))
_WHERE = Field("where", "Only where", hint=WHERE, shapes=("pairs of lists",))
_OF_ONE_FILE = ("sheet", "range", "header_row", "skip_rows", "keep_rows", "encoding", "separator", "database", "query")


def lookup_card(session: Session, tab: Tab) -> w.Node:
    near = session.draft.near_misses
    joined = [_joined(session, lookup, near.get(place, {})) for place, lookup in enumerate(_lookups(session))]
    if tab.lookup is not None:
        return w.card("Lookups", *_choice(session, tab.lookup))
    hint = w.text("Take PDs, ratings or any other column from a second table.", "quiet")
    return w.card("Lookups", *(joined or [hint]), w.row(w.upload("Add a lookup", begin_lookup)))


def _lookups(session: Session) -> list[dict[str, Any]]:
    return entries(session.draft.get("book.lookup"))


def _keys(lookup: Tables) -> dict[str, str]:
    """The book's columns, each with that of the lookup."""
    return dict(lookup["on"]) if isinstance(lookup["on"], Mapping) else same(*entries(lookup["on"]))


def _name(lookup: Tables) -> str:
    return str(lookup.get("path") or "The query")


def _joined(session: Session, lookup: Tables, near: Mapping[str, str]) -> w.Node:
    """Its buttons hold the lookup, and not its place, which another tab may have changed."""
    taken = listed([forms.name_of(name) for name in entries(lookup["take"])])
    where = f", where {_WHERE.shown(lookup['where'])}," if lookup.get("where") else ""
    aliases = " ".join(f'"{own}" is "{other}".' for own, other in lookup.get("aliases", {}).items())
    offers = [w.button(printable(f'"{pair[0]}" is "{pair[1]}"'), add_alias, [lookup, *pair]) for pair in near.items()]
    headers = [*filter(None, session.draft.sheet.headers if session.draft.sheet else ())]
    keys = [Field(own, f'In place of "{own}"', choices={own: own} | same(*headers)) for own in _keys(lookup)]
    known = {fold(each) for each in (*headers, *session.draft.reading.understood, *forms.COLUMNS)}
    lost = bool(session.draft.problems) and any(fold(own) not in known for own in _keys(lookup))
    return html.Div(
        [
            w.text(f"{_name(lookup)}{where} gives {taken}, by {listed(list(_keys(lookup)))}."),
            w.message("Question", "These keys have no match. Click those that are the same.", w.row(*offers))
            if offers
            else None,
            w.text(aliases, "quiet") if aliases else None,
            w.folded(
                f"The keys of {_name(lookup)}",
                w.form(w.controls(keys, {}), w.row(w.submit("Use this column", set_key, lookup))),
                w.form(w.controls(_ALIAS, {}), w.row(w.submit("Match these keys", add_alias, [lookup]))),
                style="",
                is_open=lost,
            ),
            w.row(
                w.upload("Replace its file", replace_lookup, lookup),
                w.button("Remove the lookup", remove_entry, ["book.lookup", lookup]),
            ),
        ]
    )


def _survey(session: Session, settings: Tables) -> Survey:
    return survey(TableSettings.parse(settings), key="lookup", last=_SAMPLE, files=session.workspace.files())


def _choice(session: Session, settings: Tables) -> list[w.Node]:
    found, book = _survey(session, settings), session.draft.sheet
    cancel = w.button("Do not join", drop_lookup)
    if found.problems or book is None:
        return [*doubts.problems(found.problems, session.draft, "lookup"), w.row(cancel)]
    own, theirs = ([*filter(None, each.headers)] for each in (book, found))
    own_key, their_key = _likely_keys(book, found)
    roles = UNUSED | {column.name: forms.name_of(column.name) for column in _TAKEN} | {_LABEL: "A label"}
    fields = [
        Field("own", "Key in the book", choices=same(*own)),
        Field("other", "Key in the lookup", choices=same(*theirs)),
        _WHERE._replace(hint="Such as Year = 2025"),
    ]
    taken = [Field(f"take.{header}", header, choices=roles) for header in theirs]
    texts = {"own": own_key, "other": their_key}
    for column in (each for each in _TAKEN if each.name not in book.understood):
        fitting = (header for header in theirs if header != their_key and column.rank(header) is not None)
        texts |= {f"take.{header}": column.name for header in [*fitting][:1]}
    buttons = w.row(w.submit("Join", join_lookup, style="primary"), cancel)
    offers = [
        w.message(
            "Question",
            f"Is this a newer {_name(older)}? That one has the same columns, and would win wherever both have a key.",
            w.row(w.button(printable(f"Replace {_name(older)}"), replace_lookup, older, "primary")),
        )
        for older in _lookups(session)
        if {fold(each) for each in _headers_of(older)} <= {*map(fold, theirs), *texts.values()}
    ]
    joining = w.form(w.controls(fields, texts), w.text("Take its columns as:"), w.controls(taken, texts), buttons)
    return [w.text(_name(settings)), *offers, joining]


def _headers_of(lookup: Tables) -> list[str]:
    """Those that it needs of its file."""
    return [*_keys(lookup).values(), *(lookup.get("columns", {}).get(name, name) for name in entries(lookup["take"]))]


def _likely_keys(book: Survey, lookup: Survey) -> tuple[str, str]:
    """The columns that share the most values, of which the lookup repeats few. Headers that are alike come next."""
    own, theirs = ({header: set(cells) - {""} for header, cells in _columns(each).items()} for each in (book, lookup))
    alike = [(one, other) for one in own for other in theirs if fold(one) == fold(other)]
    alike += [
        (book.understood[column.name], other)
        for column in BOOK_COLUMNS
        for other in theirs
        if column.kind == "text" and column.name in book.understood and column.rank(other) is not None
    ]
    names = {header: {each for each in values if any(map(str.isalpha, each))} for header, values in own.items()}

    def fit(pair: tuple[str, str]) -> float:
        """Columns of numbers share values by chance, so they count only under like headers."""
        values, known = (own if pair in alike else names).get(pair[0], set()), theirs.get(pair[1], set())
        return len(values & known) * len(known)

    otherwise = book.understood.get("obligor") or next(iter(own), ""), next(iter(theirs), "")
    return max([*alike, otherwise, *product(own, theirs)], key=fit)


def _columns(found: Survey) -> dict[str, list[str]]:
    """The cells of the records that were surveyed, by header, and without their case."""
    if found.layout is None:
        return {}
    roles, left = found.layout.roles_of(1, len(found.grid)), found.layout.region.left - 1
    rows = [row for row, role in zip(found.grid, roles, strict=True) if role == "record"]
    return {
        header: [row[place].strip().casefold() for row in rows if place < len(row)]
        for place, header in enumerate(found.headers, left)
        if header
    }


def _refuse_unless_table(session: Session, name: str) -> None:
    if (found := _survey(session, {"path": name})).problems and not any(each.remedies for each in found.problems):
        raise InputError(*found.problems)


def _change(session: Session, lookup: Tables, changed: Tables, what: str) -> None:
    lookups = _lookups(session)
    if lookup not in lookups:
        raise InputError("This lookup has been changed or removed in another tab. Load the page again.")
    session.change({"book.lookup": [changed if each == lookup else each for each in lookups]}, what)


@action
def begin_lookup(session: Session, sent: Sent) -> None:
    _refuse_unless_table(session, sent.files[0])
    sent.tab.lookup = {"path": sent.files[0]}


@action
def drop_lookup(_: Session, sent: Sent) -> None:
    sent.tab.lookup = None


@action
def join_lookup(session: Session, sent: Sent) -> str:
    roles = {key.removeprefix("take."): role for key, role in sent.fields.items() if key.startswith("take.") and role}
    columns = {role: header for header, role in roles.items() if role != _LABEL}
    take = [header if role == _LABEL else role for header, role in roles.items()]
    if not take or len(set(take)) < len(take):
        raise InputError("Choose at least one column to take, and a different meaning for each.")
    lookup = {**(sent.tab.lookup or {}), "on": {sent.fields["own"]: sent.fields["other"]}, "take": take}
    chosen = {"columns": columns, "where": _WHERE.read(sent.fields.get("where", ""))}
    lookup |= {key: value for key, value in chosen.items() if value}
    session.change({"book.lookup": [*_lookups(session), lookup]}, f"joining {_name(lookup)}")
    sent.tab.lookup = None
    idle = [note for note in session.draft.reading.notes if note.code == "lookup-unused" and _name(lookup) in note]
    return idle[0] if idle else f"{_name(lookup)} is joined."


@action
def replace_lookup(session: Session, sent: Sent) -> str:
    """With an upload, or else with the table that was about to be joined. Its keys, columns and aliases stay."""
    for name in sent.files:
        _refuse_unless_table(session, name)
    old, new = sent.value, {"path": sent.files[0]} if sent.files else sent.tab.lookup or {}
    kept = {key: value for key, value in old.items() if key not in _OF_ONE_FILE}
    medians = {**session.draft.reading.medians, **session.draft.expected}
    _change(session, old, {**kept, **new}, f"replacing {_name(old)}")
    session.state = replace(session.state, draft=replace(session.draft, expected=medians))
    sent.tab.lookup = None
    where = f" It still takes only the rows where {_WHERE.shown(old['where'])}." if old.get("where") else ""
    return f"{_name(new)} takes the place of {_name(old)}, with the same keys and aliases.{where}"


@action
def set_key(session: Session, sent: Sent) -> None:
    keys = {sent.fields[own]: other for own, other in _keys(sent.value).items()}
    _change(session, sent.value, sent.value | {"on": keys}, f"the change of the key of {_name(sent.value)}")


@action
def add_alias(session: Session, sent: Sent) -> None:
    """The keys are those of the button, or else those that were typed."""
    lookup, *offered = sent.value
    own, other = offered or (sent.fields[field.key].strip() for field in _ALIAS)
    if not (own and other):
        raise InputError("Give the key as the book spells it, and as the lookup does.")
    aliases = lookup.get("aliases", {}) | {own: other}
    _change(session, lookup, lookup | {"aliases": aliases}, f'matching "{own}" with "{other}"')
