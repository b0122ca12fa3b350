"""A file's cells, with each row and column as it was understood."""

from collections.abc import Mapping
from itertools import count, pairwise
from typing import Any

from dash import html
from dash_ag_grid import AgGrid

from tailcap.app import widgets as w
from tailcap.app.forms import name_of
from tailcap.report.formats import printable
from tailcap.tables.layout import column_letters
from tailcap.tables.survey import Survey

_ROLES = {"record": "position", "other-table": "other table", "doubtful": "in doubt", None: "outside"}
_MOST_COLUMNS = 200
_LONGEST_CELL = 200
_LETTER, _PADDING, _WIDEST = 8, 30, 300  # pixels


def sheet(survey: Survey, understood: Mapping[str, str], first: int) -> w.Node:
    """`first` is the number of the survey's first row."""
    layout, grid = survey.layout, [row[:_MOST_COLUMNS] for row in survey.grid]
    roles = layout.roles_of(first, first + len(grid) - 1) if layout else [None] * len(grid)
    headers = dict(zip(count(layout.region.left - 1), survey.headers)) if layout else {}
    names = {header: name_of(name) for name, header in understood.items()}
    breadth = max(map(len, grid), default=0)
    rows = [
        {"row": number, "role": _ROLES.get(role, role)}
        | {str(place): printable(cell[:_LONGEST_CELL]) for place, cell in enumerate(cells)}
        | ({} if role in ("record", "header") or not layout else _spans(cells, breadth))
        for number, role, cells in zip(count(first), roles, grid)
    ]
    columns: list[dict[str, Any]] = [
        {
            "field": "row",
            "headerName": "Row",
            "width": 62 + _LETTER * max(len(str(first + len(grid))) - 3, 0),
            "pinned": "left",
        },
        {"field": "role", "headerName": "Read as", "width": 104, "pinned": "left", "cellClass": "role"},
    ]
    for place in range(breadth):
        header = headers.get(place)
        name = names.get(header) if header else None
        title = f"{column_letters(place + 1)}: {name or ('label' if header else 'not read')}"
        cells = (str(row.get(str(place), "")) for row in rows if row["role"] in ("position", "header") or not layout)
        width = min(_PADDING + _LETTER * max(map(len, (title, *cells))), _WIDEST)
        style = "understood" if name else ""
        columns.append(
            {"field": str(place), "headerName": title, "width": width, "headerClass": style, "tooltipField": str(place)}
            | {"colSpan": {"function": f"params.data.span{place} || 1"}}
        )
    options = {"rowHeight": 28, "headerHeight": 34, "enableCellTextSelection": True}
    return html.Div(
        AgGrid(
            rowData=rows,
            columnDefs=columns,
            defaultColDef={"sortable": False, "cellDataType": False, "suppressMovable": True},
            rowClassRules={
                "left-out": "!['position', 'header', 'in doubt'].includes(params.data.role)",
                "heading": "params.data.role == 'header'",
                "in-doubt": "params.data.role == 'in doubt'",
            },
            dashGridOptions=options,
            style={"height": "100%"},
        ),
        className="grid sheet",
        role="region",
        **{"aria-label": "The sheet as it was understood"},
    )


def _spans(cells: list[str], breadth: int) -> dict[str, int]:
    """As in a spreadsheet, a title runs on over the empty cells beside it."""
    filled = [place for place, cell in enumerate(cells) if cell]
    return {f"span{place}": following - place for place, following in pairwise([*filled, breadth])}
