"""From the bank down to its positions. The grid holds only the rows in sight, and asks the server for more."""

import math
import re
import textwrap
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from dash import html
from dash_ag_grid import AgGrid

from tailcap.app import widgets as w
from tailcap.app.actions import Sent, action
from tailcap.app.fields import Field, same
from tailcap.app.screens.result import caveats, nothing_yet
from tailcap.app.session import Session, Tab
from tailcap.app.view import Column, View, key_of
from tailcap.core.horizon import span
from tailcap.report.formats import currency_of, estimate, percent, printable, shortened

GRID = "drill"
_LETTER, _PADDING = 9, 22  # pixels; capitals and digits are that wide
_ALL_NAMES = 54  # characters in a line, beside the figures on a screen of 1280 pixels
_FIGURE = 6  # characters
_MOST_LINES = 4
"""Of a row. A name that is longer still loses its middle, and has a tooltip."""
_SEARCH = Field("search", "Search the names")


def view_of(session: Session, tab: Tab) -> View | None:
    """As far down the tab's trail as the present run leads."""
    view = session.run.top if session.run else None
    for by, key in tab.trail:
        if view is None or (below := view.grouped(by).opened(key)) is None:
            return view
        view = below
    return view.grouped(tab.by or None) if view and tab.by is not None else view


def outcome(session: Session, tab: Tab) -> list[w.Node]:
    if session.run is None:
        return nothing_yet(session)
    currency = currency_of(session.run.analysis.settings)
    if (view := view_of(session, tab)) is None:
        return [w.card(None, w.text("The models of this run give no contributions."))]
    *above, _ = view.trail
    crumbs = [html.Li(w.button(printable(each.name), drill_up, depth, "link")) for depth, each in enumerate(above)]
    crumbs.append(html.Li(printable(view.name), **{"aria-current": "location"}))
    tools = [w.control(_SEARCH, tab.search), w.submit("Search", drill_search)]
    choices = same(*view.branch.columns) | {"": "(each position)"}
    tools.insert(0, w.control(Field("by", "Sum by", choices=choices), view.by or "", drill_by))
    title = w.text(view.title(currency) + (". Click a row, or press Enter on it, to open it." if view.opens else ""))
    return [
        *caveats(session, session.run.draft),
        w.card(
            None,
            w.text(_total(view, session.run.analysis.horizon, currency), "quiet" if view.own else "lead"),
            w.text(_opened_row(view.name, view.own, currency), "lead") if view.own else None,
            html.Div(
                [html.Nav(html.Ol(crumbs), className="trail", **{"aria-label": "Level"}), w.form(w.row(*tools))],
                className="spread",
            ),
            title,
            _grid(view),
        ),
    ]


def _total(view: View, horizon: float, currency: str | None) -> str:
    row = view.branch.whole.levels[-1]
    capital = estimate(row.capital or 0.0, row.capital_se, currency=currency)
    return f"Capital at {percent(row.level)} over {span(horizon)}: {capital}, by {view.branch.method}."


def _opened_row(name: str, row: Mapping[str, Any], currency: str | None) -> str:
    if row.get("capital") is None:
        return name
    share = f", or {row['share']:.1%} of the bank's" if row.get("share") is not None else ""
    return f"The capital of {name} is {estimate(row['capital'], row.get('capital_se'), currency=currency)}{share}."


def _widths(view: View) -> dict[int, int]:
    """The characters in a line of each column of text. What short ones do not need goes to the others."""
    widths, left = dict[int, int](), _ALL_NAMES
    for place in sorted(view.longest, key=view.longest.__getitem__):
        needed = max(view.longest[place], len(view.columns[place].heading) + 2)
        widths[place] = min(needed, left // (len(view.longest) - len(widths)))
        left -= widths[place]
    return widths


def _lines(view: View) -> int:
    """Of a row. Lines break between words, and so are only about two thirds full."""
    needed = max(view.longest[place] / width for place, width in _widths(view).items())
    return 1 if needed <= 1 else min(math.ceil(1.5 * needed), _MOST_LINES)


def _fitted(name: str, width: int, lines: int) -> str:
    """A browser begins a new line for a word that it has to break."""
    for length in range(width * lines, width, -2):
        words = re.findall(rf"\S{{1,{width}}}", short := shortened(name, length))
        if len(textwrap.wrap(" ".join(words), width)) <= lines:
            return short
    return shortened(name, width)


def _grid(view: View) -> w.Node:
    widths, lines = _widths(view), _lines(view)
    options = {"rowHeight": 14 + 18 * lines, "headerHeight": 38, "cacheBlockSize": 100, "maxBlocksInCache": 20}
    grid = AgGrid(
        id=GRID,
        rowModelType="infinite",
        columnDefs=[_column(place, column, widths.get(place), view.opens) for place, column in enumerate(view.columns)],
        defaultColDef={"cellDataType": False, "suppressMovable": True},
        getRowId="params.data.row",
        dashGridOptions=options | {"suppressMultiSort": True, "maxConcurrentDatasourceRequests": 1},
        style={"height": "100%"},
    )
    wiring = {"data-opens": drill_into.__name__, "data-level": str(len(view.trail))} if view.opens else {}
    return html.Div(grid, className="grid", role="region", **{"aria-label": "Contributions"}, **wiring)


def _column(place: int, column: Column, width: int | None, opens: bool) -> dict[str, Any]:
    """`width` is that of a column of text, in characters."""
    common = {"field": str(place), "headerName": printable(column.heading), "flex": 1}
    if width is None:
        least = max(len(column.heading), _FIGURE) * _LETTER + _PADDING
        return common | {"type": "rightAligned", "minWidth": least, "sortingOrder": ["desc", "asc", None]}
    style = {"cellClass": "name", "cellClassRules": {"opens": "params.data && params.data.opens"}}
    return common | style | {"flex": 1 + opens, "minWidth": width * _LETTER + _PADDING, "tooltipField": f"whole{place}"}


def rows(session: Session, tab: Tab, request: dict[str, Any]) -> dict[str, Any]:
    """The answer to the grid's request for a page."""
    if (view := view_of(session, tab)) is None:
        return {"rowData": [], "rowCount": 0}
    orders = [(int(each["colId"]), each["sort"] == "desc") for each in request.get("sortModel") or ()]
    page = view.page(request["startRow"], request["endRow"], orders[0] if orders else None, tab.search)
    lines = _lines(view)
    for place, width in _widths(view).items():
        for row in page.rows if lines > 1 else ():
            if (fitted := _fitted(row[str(place)], width, lines)) != row[str(place)]:
                row |= {str(place): fitted, f"whole{place}": row[str(place)]}
    return {"rowData": page.rows, "rowCount": page.count}


def _move(tab: Tab, view: View, by: str | None = None) -> None:
    """To this view's branch. Without `by`, it is summed by the column that follows."""
    tab.trail = [[above.by, below.own and below.own["key"]] for above, below in pairwise(view.trail)]
    tab.by, tab.search = by, ""


@action
def drill_into(session: Session, sent: Sent) -> str | None:
    level, row = sent.value
    if (view := view_of(session, sent.tab)) is None or level != len(view.trail):  # the second click of a double one
        return None
    if (below := view.opened(key_of(row))) is None:
        return "This row has no contributions of single positions."
    _move(sent.tab, below)
    return None


@action
def drill_up(session: Session, sent: Sent) -> None:
    if (view := view_of(session, sent.tab)) is not None:
        above = view.trail[: sent.value + 1][-1]
        _move(sent.tab, above, above.by)


@action
def drill_by(_: Session, sent: Sent) -> None:
    sent.tab.by, sent.tab.search = sent.fields["by"], ""


@action
def drill_search(session: Session, sent: Sent) -> str | None:
    """What the rows of this level do not hold is looked for among its obligors, and then among its positions."""
    sent.tab.search = search = sent.fields["search"].strip()
    if (view := view_of(session, sent.tab)) is None:
        return None
    for each in (view, view.grouped("obligor"), view.grouped(None)):
        if each.page(0, 1, search=search).count:
            sent.tab.by = each.by or ""
            return None
    return f'Nothing under {view.name} has "{search}" in its name.'
