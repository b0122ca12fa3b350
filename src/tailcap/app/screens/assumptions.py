"""The assumptions that most banks set, a page for every other table of the project, and the project file's text."""

import tomllib
from dataclasses import replace

from dash import dcc, html

from tailcap.app import bank, forms
from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.draft import Draft
from tailcap.app.screens import doubts, history, settings
from tailcap.app.screens.data import add_files
from tailcap.app.session import Session, Tab
from tailcap.core.errors import InputError
from tailcap.inputs.project_text import project_toml

_OF_THE_BANK = {
    "The capital that is needed": "run.levels run.measure run.horizon run.rollover run.group_by simulation.precision",
    "The capital that the bank has": "capital.available capital.tier1 capital.hurdle capital.entities",
}
_OF_THE_LOANS = {
    "How defaults come together": "dependence.asset_correlation dependence.sector_correlation "
    "dependence.lgd_correlation",
    "What the tape leaves out": "book.defaults.pd book.defaults.lgd book.defaults.maturity book.rating_scale "
    "book.as_of book.currency book.exchange_rates",
}
_PAGES = {
    "Credit risk": ("book", "dependence", "migration", "tranches"),
    "The years ahead": ("plan", "economy"),
    "From history": ("loans", "macro", "uncertainty", "backtest"),
}
"""The tables under each heading. Other risk types come after the loans, and the remaining tables last."""
_ELSEWHERE = ("limits", "stress", "sensitivity", "capital")
_TEXT = "text"


def controls(session: Session, tab: Tab) -> list[w.Node]:
    draft, tables = session.draft, {each.key: each for each in forms.project().inner}
    if tab.page in tables:
        page = [w.card(tables[tab.page].title, *settings.table(draft, tables[tab.page]))]
    elif tab.page in history.TITLES:
        page = history.page(session, tab.page)
    else:
        page = _text(draft) if tab.page == _TEXT else _usual(draft)
    problems = doubts.problems(draft.problems, draft, "project")
    return [html.Div([_pages(draft, tab), html.Div([*problems, *page])], className="pages")]


def _pages(draft: Draft, tab: Tab) -> w.Node:
    titles = {each.key: each.title for each in forms.project().inner if each.key not in _ELSEWHERE} | history.TITLES

    def link(key: str, title: str) -> w.Node:
        style = "link" + (" in-use" if draft.get(key or "-") is not None else "")
        return w.button(title, turn_to, key, style, **{"aria-current": "page" if key == tab.page else "false"})

    placed = {key for keys in _PAGES.values() for key in keys}
    risks = [key for key in (*bank.risk_tables(), "aggregation") if key not in placed]
    (first, loans), *others = _PAGES.items()
    methods = [key for key in titles if key not in (*placed, *risks)]
    links = [link("", "The usual ones")]
    for heading, keys in ((first, loans), ("Other risks", risks), *others, ("Methods", methods)):
        known = [link(key, titles[key]) for key in keys if key in titles]
        links += [html.H2(heading), *known] if known else []
    return html.Nav([*links, html.H2("As text"), link(_TEXT, "The project file")], **{"aria-label": "Assumptions"})


def _usual(draft: Draft) -> list[w.Node]:
    groups = _OF_THE_BANK | (_OF_THE_LOANS if draft.get("book") else {})
    cards = [w.card(title, settings.controls(draft, forms.fields(*keys.split()))) for title, keys in groups.items()]
    hint = w.text("An empty field takes its default, and the result says what that was.", "quiet")
    buttons = w.row(w.submit("Apply", settings.assume, "project"), hint)
    limits = forms.form("limits")
    return [
        w.form(html.Div(cards, className="cards"), buttons, habit="saves"),
        w.card(limits.title, *settings.table(draft, limits)),
    ]


def _text(draft: Draft) -> list[w.Node]:
    editor = dcc.Textarea(name="text", value=project_toml(draft.given), spellCheck=False, rows=24)
    label = html.Label([html.Span("All settings, as tailcap run reads them"), editor], className="editor")
    buttons = w.row(w.submit("Apply", rewrite), w.upload("Add a file that it names", add_files, several=True))
    return [w.card("The project file", w.form(label, buttons, habit="saves"))]


@action
def turn_to(_: Session, sent: Sent) -> None:
    sent.tab.screen, sent.tab.page = "assumptions", sent.value


@action
def rewrite(session: Session, sent: Sent) -> str:
    try:
        given = tomllib.loads(sent.fields["text"])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The text is not valid TOML: {error}.") from None
    session.adopt(replace(session.state, draft=replace(session.draft, given=given)), "the change of the project file")
    return "The settings are changed."
