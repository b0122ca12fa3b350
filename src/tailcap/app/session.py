"""All that the app remembers. There is one project, which every tab shows."""

import io
import threading
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tailcap.analysis.outcome import Analysis
from tailcap.app import bank
from tailcap.app.bank import Tables
from tailcap.app.draft import Draft
from tailcap.app.guard import new_token
from tailcap.app.jobs import Job
from tailcap.app.keys import with_texts, with_values
from tailcap.app.view import View
from tailcap.app.wording import in_words
from tailcap.app.workspace import Workspace, is_project
from tailcap.calibration.fit import Fit
from tailcap.core.errors import InputError, Problem, listed
from tailcap.core.result import Progress
from tailcap.report.document import Document
from tailcap.report.folder import report_files
from tailcap.report.page import render_document
from tailcap.report.writing import Content
from tailcap.tables.files import Files

Question = Callable[["State", Progress], Document]

_UNDONE = 50  # steps that can be taken back


@dataclass(eq=False)
class Run:
    draft: Draft
    analysis: Analysis
    top: View | None
    """Where the drill-down begins. None without contributions."""

    @cached_property
    def files(self) -> dict[str, Content]:
        """Those of `tailcap run --out`, in the words of the app's fields."""
        return report_files(self.analysis, Document.of(self.analysis).reworded(in_words))

    @property
    def page(self) -> Content:
        return self.files["report.html"]


@dataclass(eq=False)
class Trial:
    """The answer to one question beside the run, such as a deal."""

    title: str
    question: Question
    state: "State"
    """From which it was answered."""
    report: Document

    @cached_property
    def page(self) -> str:
        return render_document(self.report)


@dataclass(frozen=True)
class Earlier:
    """The date to compare with: a project of its own, or else the present one with another tape."""

    tape: str | None = None
    project: Tables | None = None
    files: Mapping[str, str] = field(default_factory=dict)
    """With a tape: the earlier version of any of the project's other files, by the name of the present one."""
    changes: Tables = field(default_factory=dict)
    """By dotted keys."""


@dataclass(frozen=True, eq=False)
class State:
    """All that the user has decided. Undo goes back to the one before."""

    draft: Draft
    then: Earlier | None = None

    @cached_property
    def earlier(self) -> Draft | None:
        """The project at the earlier date."""
        if (then := self.then) is None:
            return None
        if then.project is not None:
            return Draft(self.draft.workspace, then.project, guessing=False).changed(then.changes)
        draft = self.draft.with_tape(str(then.tape))
        given = with_texts(draft.given, lambda text: then.files.get(text, text))
        return replace(draft, given=given).changed(then.changes)


@dataclass
class Tab:
    """Where one tab of the browser stands. The tab itself keeps this, and so does its history."""

    screen: str = "data"
    page: str = ""
    """Of a screen that has several."""
    first_row: int = 1
    lookup: Tables | None = None
    """A table that is about to be joined."""
    trail: list[list[Any]] = field(default_factory=list)
    """The rows that are open in the drill-down, each by its column and its key."""
    by: str | None = None
    """The column that the drill-down sums by. "" is each position, and None the one that follows the trail."""
    search: str = ""


@dataclass(eq=False)
class Session:
    workspace: Workspace
    state: State
    history: list[tuple[State, str]] = field(default_factory=list)
    """Each with the change that ended it."""
    run: Run | None = None
    trials: dict[str, Trial] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    job: Job | None = None
    said: str = ""
    problems: tuple[Problem, ...] = ()
    """These two tell what came of the last step."""
    steps: int = 0
    results: int = 0
    """These two count changes, so that the page redraws only what is out of date."""

    def __post_init__(self) -> None:
        self.lock, self.token = threading.RLock(), new_token()

    @classmethod
    def start(cls, workspace: Workspace, source: Path | None) -> "Session":
        if source is None:
            files = bank.demo_files()  # under other names, or an uploaded project might take them for its own
            names = {name: workspace.add(f"demo-{name}", io.BytesIO(text.encode())) for name, text in files.items()}
            tables = with_texts(tomllib.loads(files["project.toml"]), lambda text: names.get(text, text))
            draft = Draft(workspace, tables, guessing=False, example=True)
            then = Earlier(names["loans-previous.csv"], changes={"book.as_of": bank.EARLIER_DATE})
            return cls(workspace, State(draft, then))
        if is_project(source.name):
            tables = workspace.adopt(Files().toml(str(source)), Files(source.parent))
            bank.validate(tables, str(source))
            return cls(workspace, State(Draft(workspace, tables, guessing=False)))
        name = workspace.copy(source)
        if (packed := workspace.project([name])) is not None:
            workspace.refuse_other_connections(packed)
            bank.validate(packed, name)
        return cls(workspace, State(Draft(workspace, packed or {"book": {"path": name}}, guessing=packed is None)))

    @property
    def draft(self) -> Draft:
        return self.state.draft

    @property
    def earlier(self) -> Draft | None:
        return self.state.earlier

    def change(self, values: Mapping[str, Any], what: str = "") -> None:
        """By dotted keys."""
        draft = self.draft.changed(values)
        if (draft.given, draft.expected) != (self.draft.given, self.draft.expected):
            self.adopt(
                replace(self.state, draft=draft), what or f"the change of {in_words(listed(list(values), most=3))}"
            )

    def adopt(self, state: State, what: str) -> None:
        """Settings that no project may have are refused. Those that only do not fit the data are shown as problems.

        `what` names the change, for Undo.
        """
        then = state.then or Earlier()
        self.workspace.refuse_other_connections([state.draft.given, with_values(then.project or {}, then.changes)])
        bank.validate(state.draft.given)
        if state.then != self.state.then and state.earlier:
            bank.validate(state.earlier.given)
        self.history = [*self.history[1 - _UNDONE :], (_light(self.state), what)]
        self.state = state

    def address(self, path: str) -> str:
        """Of one of the server's own routes."""
        return f"/{self.token}/{path}"

    def is_current(self, draft: Draft, apart_from: str = "") -> bool:
        """Whether what was made from this draft still holds, if one of the tables has no bearing on it."""
        return {**draft.settings, apart_from: None} == {**self.draft.settings, apart_from: None}

    def is_outdated(self, key: str, apart_from: str = "") -> bool:
        """Of a trial."""
        state = self.trials[key].state
        other_date = key == "compare" and state.then != self.state.then
        return other_date or not self.is_current(state.draft, apart_from)

    def begin(self, title: str, work: Callable[[Progress], Callable[[], None]]) -> None:
        if self.job is not None:
            raise InputError(f"{self.job.title} is still under way. Wait for it, or cancel it.")
        self.job = Job(title, work)

    def try_out(self, key: str, title: str, question: Question) -> None:
        """Answer a question on the project as it stands."""
        state = self.state
        state.draft.ready()

        def answered(progress: Progress) -> Callable[[], None]:
            report = question(state, progress).reworded(in_words)
            return partial(self.trials.__setitem__, key, Trial(title, question, state, report))

        self.begin(title, answered)
        self.trials.pop(key, None)

    def collect(self) -> None:
        """Take what a finished job has left."""
        if (job := self.job) is None or job.running:
            return
        self.job, self.results = None, self.results + 1
        if job.cancelled:
            self.said, self.problems = f"{job.title} was cancelled.", ()
        elif job.hand_over is None:
            self.said, self.problems = "", job.problems
        else:
            job.hand_over()
            self.said = f"{job.title} is done."


def _light(state: State) -> State:
    """Without what it has read."""
    return State(replace(state.draft), state.then)
