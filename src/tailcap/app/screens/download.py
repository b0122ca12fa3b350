"""The reports, and the project that repeats them on the command line."""

import zipfile
from functools import partial
from typing import BinaryIO

from dash import html

from tailcap.app import bank
from tailcap.app import widgets as w
from tailcap.app.draft import Draft
from tailcap.app.screens.result import caveats, trial_caveats
from tailcap.app.session import Session, Tab
from tailcap.core.calibrated import BESIDE
from tailcap.report.writing import Content

_PROJECT = "project.toml"
_REPORTS = {
    "report.html": "The report. Its first page is for the board, and prints on one sheet.",
    "report.xlsx": "The same as a workbook, with every table in full.",
    bank.RESULT_FILE: "Every figure and setting, for programs and the archive.",
}

_TRIALS = ("compare", "sensitivity", "backtest")

Offers = dict[str, tuple[str, Content]]
"""What each file is, and its content."""


def outcome(session: Session, _: Tab) -> list[w.Node]:
    marks = {session.trials[key].title: trial_caveats(session, key) for key in _TRIALS if key in session.trials}
    found = [*caveats(session, session.run.draft)] if session.run else []
    for title, files in _offers(session).items():
        links = (
            html.Tr([html.Td(html.A(name, href=session.address(f"download/{name}"), download=name)), html.Td(what)])
            for name, (what, _) in files.items()
        )
        found.append(w.card(title, *marks.get(title, ()), html.Table(html.Tbody(list(links)), className="files")))
    return [*found, w.text("The app keeps nothing when it ends. Download what you want to keep.", "quiet")]


def file(session: Session, name: str) -> Content | None:
    return next((files[name][1] for files in _offers(session).values() if name in files), None)


def _offers(session: Session) -> dict[str, Offers]:
    offers: dict[str, Offers] = {}
    if (run := session.run) is not None:
        offers["The reports"] = {name: (what, run.files[name]) for name, what in _REPORTS.items()}
        offers["The project of this run"] = _project(run.draft, "project")
    if run is None or not session.is_current(run.draft):
        offers["The project as it stands now"] = _project(session.draft, "project-now" if run else "project")
    for key in _TRIALS:
        if (trial := session.trials.get(key)) is not None:
            name = f"{key}-outdated.html" if session.is_outdated(key) else f"{key}.html"
            offers[trial.title] = {name: (f"{trial.report.title}.", trial.page)}
    if run is not None:
        offers["Each position's contributions"] = {
            name: ("", run.files[name]) for name in run.files if name not in _REPORTS
        }
    return {title: files for title, files in offers.items() if files}


def _project(draft: Draft, name: str) -> Offers:
    whole = f"The settings with all their files. Drop it on the app, or unpack it and: tailcap run {_PROJECT}"
    return {
        f"{name}.zip": (whole, partial(_pack, draft)),
        f"{name}.toml": ("The settings alone. Put the files that it names beside it.", draft.text),
    }


def _pack(draft: Draft, target: BinaryIO) -> None:
    named = draft.workspace.named_in(draft.settings)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_PROJECT, draft.text)
        for each in sorted(draft.workspace.folder.iterdir()):
            if each.name.removesuffix(BESIDE) in named:
                archive.write(each, each.name)
