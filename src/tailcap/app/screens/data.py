"""The first screen: the tape, how it was understood, and what is in doubt."""

from dataclasses import replace

from dash import html

from tailcap.app import forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import SHOWN_ROWS, Draft
from tailcap.app.fields import Field
from tailcap.app.screens import doubts, settings
from tailcap.app.screens.lookup import lookup_card
from tailcap.app.screens.sheet import sheet
from tailcap.app.session import Session, State, Tab
from tailcap.app.workspace import LARGEST_UPLOAD, NOT_UPLOADED
from tailcap.core.errors import InputError, counted
from tailcap.tables.survey import Survey

_COLUMNS = [*forms.COLUMNS, "currency", "country"]
_ROWS = ("book.sheet", "book.where", "book.snapshot", "book.skip_rows", "book.keep_rows")
_FIRST_ROW = Field("first", "From row", "whole", bounds={"minimum": 1, "maximum": 10**9})


def controls(session: Session, tab: Tab) -> list[w.Node]:
    draft = session.draft
    found = draft.sheet if tab.first_row == 1 else draft.rows(tab.first_row)
    open_points = doubts.of_draft(draft, "project")
    title = f"To settle ({len(open_points)})" if open_points else "Nothing to settle"
    more = w.row(w.upload("Add a file that the project names", add_files, several=True))
    lacking = any(each.message == NOT_UPLOADED for each in draft.problems)
    side = [w.card(title, *open_points, more if lacking else None, *doubts.other_notes(draft))]
    if found is not None:
        side.insert(int(tab.lookup is None), lookup_card(session, tab))  # first while it waits for a choice
        side += [_columns(draft, found), _rows(draft), _notation(draft)]
    main = [_drop(draft), _sheet_card(draft, found, tab.first_row) if found else None]
    return [html.Div([html.Div(main, className="main"), html.Div(side, className="side")], className="columns")]


def _drop(draft: Draft) -> w.Node:
    begin = "This is a synthetic example bank. Run it, or drop" if draft.example else "Drop"
    formats = f"Excel, CSV or Parquet of up to {LARGEST_UPLOAD / 1e6:g} MB, or a project with its tables."
    words = html.Div([w.text(f"{begin} a loan tape here."), w.text(formats, "quiet")])
    return html.Div([words, w.upload("Choose a file", open_files, several=True)], className="drop", id="drop")


def _sheet_card(draft: Draft, found: Survey, first_row: int) -> w.Node:
    layout = found.layout
    facts = []
    if totals := draft.reading.totals:
        size = f"{counted(totals.positions, 'position')} of {counted(totals.obligors, 'obligor')}"
        facts.append(f"{size}, with an exposure of {totals.exposure:,.2f}.")
    if layout and (total := layout.reconciliation):
        verdict = (
            "agrees with the rows as they are written"
            if total.agrees
            else f"differs: the rows add up to {total.read:,.2f}"
        )
        facts.append(f"The file's own total of {total.stated:,.2f}, in row {total.row}, {verdict}.")
    paging = w.form(w.row(w.control(_FIRST_ROW, str(first_row)), w.submit(f"Show {SHOWN_ROWS} rows", show_rows)))
    return w.card(
        f"{draft.tape}" + (f', sheet "{layout.sheet}"' if layout and layout.sheet else ""),
        w.text(" ".join(facts)) if facts else None,
        sheet(found, draft.reading.understood or found.understood, first_row),
        paging if first_row > 1 or len(found.grid) == SHOWN_ROWS else None,
    )


def _column_texts(draft: Draft) -> dict[str, str]:
    understood = draft.reading.understood or (draft.sheet.understood if draft.sheet else {})
    return {f"book.columns.{name}": understood.get(name, "") for name in _COLUMNS}


def _columns(draft: Draft, found: Survey) -> w.Node:
    texts = _column_texts(draft)
    fields = w.controls([settings.fitted(each, draft) for each in forms.fields(*texts)], texts)
    form = w.form(fields, w.row(w.submit("Apply", set_columns)), habit="saves")
    return w.folded("Which column is what", form, is_open=bool(found.headers) and "exposure" not in found.understood)


def _rows(draft: Draft) -> w.Node:
    fields = forms.fields(*(key for key in _ROWS if key != "book.sheet" or draft.sheet_names))
    return w.folded("Which rows count", settings.form(draft, fields), is_open=bool(draft.get("book.where")))


def _notation(draft: Draft) -> w.Node:
    fields = [each for each in forms.form("book").reading if each.key not in (*_ROWS, "book.columns")]
    return w.folded("How the file is read", settings.form(draft, fields))


def readable(draft: Draft) -> Draft:
    """A file in which no table is found, and no button would help, does not take the place of the present one."""
    found = draft.sheet
    if found is None or not found.problems or any(problem.remedies for problem in found.problems):
        return draft
    if found.layout is None or len(found.headers) < 2 or found.layout.region.bottom in found.layout.header_rows:
        raise InputError(*found.problems)
    return draft


@action
def open_files(session: Session, sent: Sent) -> str:
    name, before = sent.files[0], session.draft
    if (project := session.workspace.project(sent.files)) is not None:
        name, state, kept = "The project", State(Draft(session.workspace, project, guessing=False)), ""
    elif len(sent.files) > 1:
        raise InputError("Open one loan tape, or one project file together with its tables. Lookups are added below.")
    elif before.example:
        state, kept = State(readable(Draft(session.workspace, {"book": {"path": name}}, guessing=True))), ""
    else:
        state, kept = State(readable(before.with_tape(name)), session.state.then), " Your assumptions apply to it."
        kept += " So do your lookups: replace those that have a newer file." if before.get("book.lookup") else ""
    session.adopt(state, f"opening {sent.files[0]}")
    vars(sent.tab).update(vars(Tab()))
    return f"{name} is open.{kept}"


@action
def add_files(session: Session, sent: Sent) -> str:
    session.state = State(replace(session.draft), session.state.then)  # to be read again
    return f"Added: {', '.join(sent.files)}."


@action
def show_rows(_: Session, sent: Sent) -> None:
    sent.tab.first_row = _FIRST_ROW.read(sent.fields["first"]) or 1


@action
def set_columns(session: Session, sent: Sent) -> None:
    """A column that is given a new meaning loses its old one."""
    shown = _column_texts(session.draft)
    changed = {key: text for key, text in sent.fields.items() if text != shown[key]}
    taken = set(filter(None, changed.values()))
    session.change({key: "" for key, text in shown.items() if text in taken} | changed)
