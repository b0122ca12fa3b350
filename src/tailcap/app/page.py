"""The Dash page: a frame around one screen, redrawn from the session after each step."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from dash import Dash, Input, Output, State, dcc, html, no_update

from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action, perform
from tailcap.app.jobs import problems_of
from tailcap.app.screens import assumptions, compare, data, deal, download, drill, history, result, sensitivity, stress
from tailcap.app.session import Session, Tab
from tailcap.app.workspace import LARGEST_UPLOAD, too_large
from tailcap.core.errors import InputError
from tailcap.report.formats import printable

Part = Callable[[Session, Tab], list[w.Node]]


class Screen(NamedTuple):
    """A job that ends redraws only the `outcome`, and so leaves alone what the user is typing."""

    title: str
    controls: Part = lambda *_: []
    outcome: Part = lambda *_: []


SCREENS = {
    "data": Screen("Data", data.controls),
    "assumptions": Screen("Assumptions", assumptions.controls),
    "result": Screen("Result", outcome=result.outcome),
    "drill": Screen("Drill down", outcome=drill.outcome),
    "deal": Screen("Deal", deal.controls, deal.outcome),
    "stress": Screen("Stress", stress.controls, stress.outcome),
    "sensitivity": Screen("Sensitivity", sensitivity.controls, sensitivity.outcome),
    "compare": Screen("Compare", compare.controls, compare.outcome),
    "download": Screen("Download", outcome=download.outcome),
}

_POLL = 400  # milliseconds
_INDEX = """<!doctype html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="data:,">{%css%}</head>
<body>{%app_entry%}<footer>{%config%}{%scripts%}{%renderer%}</footer></body>
</html>"""


@action
def go(_: Session, sent: Sent) -> None:
    if sent.value in SCREENS:
        sent.tab.screen, sent.tab.page = sent.value, ""


@action
def go_back(_: Session, sent: Sent) -> None:
    """To a place in the browser's history."""
    vars(sent.tab).update(vars(Tab(**sent.value)))


@action
def undo(session: Session, sent: Sent) -> str:
    if not session.history:
        return "There is nothing to undo."
    session.state, what = session.history.pop()
    sent.tab.first_row = 1
    return f"Undone: {what}."


@action
def refuse(_: Session, sent: Sent) -> None:
    """An upload has failed, for this reason or else for its size."""
    name, reason = sent.value
    raise InputError(reason) if reason else too_large(name)


def dash_app(session: Session) -> Dash:
    app = Dash(
        __name__,
        title="Tailcap",
        update_title=None,
        index_string=_INDEX,
        assets_folder=str(Path(__file__).with_name("assets")),
        requests_pathname_prefix=session.address(""),
        routes_pathname_prefix="/",
        serve_locally=True,
        suppress_callback_exceptions=True,
        add_log_handler=False,
    )
    app.layout = _layout(session)
    regions = ("bar", "said", "controls", "outcome")

    @app.callback(
        [
            *(Output(name, "children") for name in regions),
            Output("drawn", "data"),
            Output("poll", "disabled"),
            Output("job", "hidden"),
        ],
        Input("steps", "data"),
        State("drawn", "data"),
    )
    def redraw(sent: dict[str, Any] | None, drawn: dict[str, Any] | None) -> list[Any]:
        tab = Tab(**drawn["tab"]) if drawn else Tab()
        with session.lock:
            taken = perform(session, tab, sent["steps"]) if sent else 0
            session.collect()
            now = {"controls": [session.steps], "outcome": [session.steps, session.results]}
            now["controls"] += [session.results] if tab.page in history.TITLES else []  # which show their own
            screen = SCREENS[tab.screen]
            parts = [
                no_update if drawn and drawn[name] == version else _drawn(getattr(screen, name), session, tab, version)
                for name, version in now.items()
            ]
            said, idle = _said(session, tab, sent["number"] if sent else 0, taken), session.job is None
            return [_bar(session, tab), said, *parts, now | {"tab": vars(tab)}, idle, idle]

    @app.callback(Output("progress", "children"), Input("poll", "n_intervals"), prevent_initial_call=True)
    def progress(tick: int) -> list[w.Node]:
        if (job := session.job) is None or not job.running:
            return [html.Span("Finishing", **{"data-finished": str(tick)})]
        share = {} if job.fraction is None else {"value": str(job.fraction)}
        words = "Cancelling" if job.cancelled else job.task + ("" if job.fraction is None else f", {job.fraction:.0%}")
        return [html.Progress(max=1, **share, **{"aria-label": job.title}), html.Span(f"{job.title}: {words}")]

    @app.callback(Output(drill.GRID, "getRowsResponse"), Input(drill.GRID, "getRowsRequest"), State("drawn", "data"))
    def rows(request: dict[str, Any] | None, drawn: dict[str, Any]) -> Any:
        with session.lock:
            return drill.rows(session, Tab(**drawn["tab"]), request) if request else no_update

    return app


def _layout(session: Session) -> w.Node:
    wiring = {
        "data-upload-to": session.address("upload"),
        "data-names": session.address("names"),
        "data-largest": str(LARGEST_UPLOAD),
    }
    return html.Div(
        [
            html.Header(id="bar"),
            html.Div([html.Div(id="progress"), w.button("Cancel", result.cancel)], id="job", hidden=True),
            html.Div(w.message("Problem", "The app has ended. Start tailcap serve again."), id="ended", hidden=True),
            html.Div(id="said", role="status"),
            html.Main([html.Div(id="controls"), html.Div(id="outcome")], tabIndex=-1),
            dcc.Store(id="steps"),
            dcc.Store(id="drawn"),
            dcc.Interval(id="poll", interval=_POLL, disabled=True),
        ],
        id="app",
        **wiring,
    )


def _bar(session: Session, tab: Tab) -> list[w.Node]:
    tabs = [
        w.button(screen.title, go, key, **{"aria-current": "page" if key == tab.screen else "false"})
        for key, screen in SCREENS.items()
    ]
    name = printable("Synthetic example bank" if session.draft.example else session.draft.tape or "")
    last = printable(f"Undo {session.history[-1][1]}") if session.history else None
    return [
        html.H1("Tailcap"),
        html.Nav(tabs, **{"aria-label": "Screens"}),
        html.Span(name, className="subject", title=name),
        w.button("Undo", undo, disabled=last is None, title=last),
        w.button("Run", result.run, style="primary", disabled=session.job is not None),
    ]


def _said(session: Session, tab: Tab, number: int, taken: int) -> w.Node:
    """Its marks tell `assets/app.js` which request is answered, how many of its steps were taken, and where it led."""
    lines = [*map(w.problem, session.problems), w.text(session.said, "said") if session.said else None]
    marks = {"data-answered": str(number), "data-taken": str(taken), "data-tab": json.dumps(vars(tab))}
    return html.Div(lines, **marks)


def _drawn(part: Part, session: Session, tab: Tab, version: list[int]) -> w.Node:
    """The id makes React build the part anew, and not keep what stood in the fields of the last one."""
    try:
        children = part(session, tab)
    except Exception as error:
        children = [w.problem(each) for each in problems_of(error)]
    return html.Div(children, id="part-" + "-".join(map(str, version)), className=tab.screen)
