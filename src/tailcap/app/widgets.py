"""The pieces that the screens are made of. Users' text reaches the page as text nodes, and never as markup."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

from dash import dcc, html

from tailcap.app.actions import Action
from tailcap.app.fields import Field
from tailcap.app.wording import in_words
from tailcap.core.errors import Problem
from tailcap.core.notes import Note
from tailcap.report.document import Document
from tailcap.report.formats import aligned, digit_spaces, formatted, printable
from tailcap.report.table import Table

Node = Any

_LONGEST_MESSAGE = 2000


def button(label: Node, does: Action, value: Any = None, style: str = "", **more: Any) -> Node:
    return html.Button(label, type="button", className=style, **_wired(does, value), **more)


def submit(label: str, does: Action, value: Any = None, style: str = "") -> Node:
    """The first in a form is what Enter does."""
    return html.Button(label, type="submit", className=style, **_wired(does, value))


def upload(label: str, does: Action, value: Any = None, style: str = "", several: bool = False) -> Node:
    return button(label, does, value, style, **{"data-upload": "several" if several else "one"})


def _wired(does: Action, value: Any) -> dict[str, Any]:
    return {"data-action": does.__name__, "data-value": json.dumps(value, default=str)}


def form(*children: Node, style: str = "", habit: Literal["sends", "saves", "adds", "asks"] = "sends") -> Node:
    """What is typed into a form stays in it until its first button has been taken.

    A form that "saves" or "adds" is sent before anything else is done, so that it is never passed over. One that
    "asks" a question keeps its typing afterwards too.
    """
    return html.Form([*children], className=style, autoComplete="off", noValidate=True, **{"data-habit": habit})


def control(field: Field, text: str = "", sends: Action | None = None) -> Node:
    """A labelled field. A list that `sends` does so as soon as another entry is chosen."""
    more = [html.Small(printable(in_words(field.hint)))] if field.hint else []
    if field.choices is None:
        offered = None if field.suggestions is None else f"values-{field.key.encode().hex()}"
        default = "" if field.default is None else field.shown(field.default)
        entry = dcc.Input(
            name=field.key, value=text, placeholder=default, list=offered, autoComplete="off", spellCheck=False
        )
        if offered:
            more.append(html.Datalist([html.Option(value=each) for each in field.suggestions or ()], id=offered))
    else:
        text = "" if text == str(field.default) else text
        choices = {**field.choices, **({text: text} if text and text not in field.choices else {})}
        options = [
            html.Option(printable(label), value=value, selected=value == text) for value, label in choices.items()
        ]
        entry = html.Select(options, name=field.key, **({"data-sends": sends.__name__} if sends else {}))
    if field.file:
        wiring = {
            "data-upload": "several" if "list" in field.shapes else "one",
            "data-field": field.key,
            "aria-label": f"Upload: {field.name}",
        }
        more.insert(0, html.Button("Upload", type="button", **wiring))
    label = html.Label([html.Span(printable(field.label)), entry])
    return html.Div([label, *more], className="field file" if field.file else "field")


def controls(fields: Iterable[Field], texts: Mapping[str, str]) -> Node:
    return html.Div([control(field, texts.get(field.key, "")) for field in fields], className="fields")


def row(*children: Node) -> Node:
    return html.Div([*children], className="row")


def card(title: str | None, *children: Node, style: str = "") -> Node:
    return html.Section([html.H2(printable(title)) if title else None, *children], className=f"card {style}")


def folded(title: str, *children: Node, is_open: bool = False, style: str = "card") -> Node:
    return html.Details([html.Summary(printable(title)), *children], open=is_open, className=style)


def text(sentence: str, style: str = "") -> Node:
    return html.P(printable(sentence), className=style)


def message(kind: str, sentence: str, *children: Node) -> Node:
    """`kind` is written out, so that no meaning rests on its colour."""
    sentence = in_words(sentence)
    cut = sentence if len(sentence) <= _LONGEST_MESSAGE else sentence[:_LONGEST_MESSAGE] + "…"
    return html.Div(
        [html.P([html.Strong(f"{kind}: "), printable(cut)]), *children], className=f"message {kind.lower()}"
    )


def problem(found: Problem) -> Node:
    return message("Problem", str(found))


def notes(found: Sequence[Note], control: Callable[[Note], Node] = lambda _: None) -> list[Node]:
    """Warnings in full, and the others behind one line."""
    others = [html.Li(printable(in_words(note))) for note in found if note.severity != "warning"]
    return [
        *(message("Warning", note, control(note)) for note in found if note.severity == "warning"),
        html.Details([html.Summary(f"What was assumed ({len(others)})"), html.Ul(others)]) if others else None,
    ]


def table(content: Table, currency: str | None = None) -> Node:
    title, rows = formatted(content, currency)
    rows, kinds = aligned(content, rows, digit_spaces), list(content.columns.values())
    head = html.Tr([html.Th(printable(name), scope="col", className=kind) for name, kind in content.columns.items()])
    body = [html.Tr([html.Td(cell, className=kind) for cell, kind in zip(each, kinds, strict=True)]) for each in rows]
    shown = html.Table([html.Caption(printable(title)), html.Thead(head), html.Tbody(body)])
    return html.Div([shown, text(content.caption, "quiet") if content.caption else None], className="table")


def answer(report: Document) -> Node:
    """A short report: its sentences, warnings and tables."""
    tables = (table(each, report.currency) for chapter in report.chapters for each in chapter.tables)
    sentences = (text(each, "" if place else "lead") for place, each in enumerate(report.summary.verdict))
    return card(report.title, *sentences, text(report.subtitle, "quiet"), *notes(report.notes), *tables)


def frame(title: str, address: str) -> list[Node]:
    """A report as it is downloaded, in a sandbox where it cannot reach the app, and the place of its printed copy."""
    shown = html.Iframe(src=address, title=title, sandbox="allow-scripts allow-modals", className="report")
    return [shown, html.Div(className="printed")]
