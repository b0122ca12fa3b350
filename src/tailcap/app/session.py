"""All that the app remembers. There is one session, which every tab shows."""

import io
import threading
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tailcap.app import bank
from tailcap.app.bank import Inputs, Outcome, Tables
from tailcap.app.draft import Draft
from tailcap.app.guard import new_token
from tailcap.app.jobs import Job
from tailcap.app.view import View
from tailcap.app.workspace import Workspace, with_texts
from tailcap.core.errors import InputError, Problem
from tailcap.core.result import Progress
from tailcap.report.document import Document
from tailcap.report.page import render_document
from tailcap.report.writing import Content
from tailcap.tables.files import Files

_UNDONE = 50  # steps that can be taken back


@dataclass(eq=False)
class Run:
    draft: Draft
    outcome: Outcome

    @property
    def page(self) -> Content:
        return self.outcome.files["report.html"]


@dataclass(eq=False)
class Trial:
    """The answer to one question beside the run, such as a deal."""

    draft: Draft
    report: Document
    subject: Any
    """What was tried."""

    @cached_property
    def page(self) -> str:
        return render_document(self.report)


@dataclass(eq=False)
class Session:
    workspace: Workspace
    draft: Draft
    earlier_tape: Tables = field(default_factory=dict)
    """The keys of `[book]` in which the earlier date differs from the project."""
    lookup: Tables | None = None
    """A table that is about to be joined."""
    history: list[tuple[Draft, Tables]] = field(default_factory=list)
    screen: str = "data"
    first_row: int = 1
    typed: dict[str, Mapping[str, str]] = field(default_factory=dict)
    """What was last sent from the forms that hold no setting."""
    run: Run | None = None
    view: View | None = None
    trials: dict[str, Trial] = field(default_factory=dict)
    job: Job | None = None
    said: str = ""
    problems: tuple[Problem, ...] = ()
    """These two tell what came of the last step."""
    steps: int = 0
    results: int = 0
    """These two count changes, so that the page redraws only what is out of date."""

    def __post_init__(self) -> None:
        self.lock, self.token = threading.RLock(), new_token()
        self._scheduler = self.draft.get("simulation.scheduler")
        self._earlier: tuple[Draft, Tables, Draft] | None = None

    @classmethod
    def start(cls, workspace: Workspace, source: Path | None) -> "Session":
        if source is None:
            files = bank.demo_files()  # under other names, or an uploaded project might take them for its own
            names = {name: workspace.add(f"demo-{name}", io.BytesIO(text.encode())) for name, text in files.items()}
            tables = with_texts(tomllib.loads(files["project.toml"]), lambda text: names.get(text, text))
            draft = Draft(workspace, tables, guessing=False, example=True)
            return cls(workspace, draft, {"path": names["loans-previous.csv"]})
        if is_project(source.name):
            tables = workspace.adopt(Files().toml(str(source)), Files(source.parent))
            bank.validate(tables, str(source))
            return cls(workspace, Draft(workspace, tables, guessing=False))
        return cls(workspace, Draft(workspace, {"book": {"path": workspace.copy(source)}}, guessing=True))

    def change(self, values: Mapping[str, Any]) -> None:
        """By dotted keys."""
        if any(self.draft.get(key) != value for key, value in values.items()):
            self.adopt(self.draft.changed(values))

    def adopt(self, draft: Draft) -> None:
        """Settings that no project may have are refused. Those that only do not fit the data are shown as problems."""
        if draft.get("simulation.scheduler") not in (None, self._scheduler):
            raise InputError("The app connects to no scheduler but that of the project it was started with.")
        bank.validate(draft.given)
        self.history = [
            *self.history[1 - _UNDONE :],
            (replace(self.draft), self.earlier_tape),
        ]  # without what it has read
        self.draft = draft

    @property
    def earlier(self) -> Draft | None:
        """The project at the earlier date."""
        if not self.earlier_tape:
            return None
        if self._earlier is None or self._earlier[:2] != (self.draft, self.earlier_tape):
            draft = self.draft.with_tape(self.earlier_tape["path"])
            own = {f"book.{key}": value for key, value in self.earlier_tape.items()}
            self._earlier = self.draft, self.earlier_tape, draft.changed(own)
        return self._earlier[2]

    def address(self, path: str) -> str:
        """Of one of the server's own routes."""
        return f"/{self.token}/{path}"

    def is_current(self, draft: Draft) -> bool:
        return draft.settings == self.draft.settings

    def begin(self, title: str, work: Callable[[Progress], Callable[[], None]]) -> None:
        if self.job is not None:
            raise InputError(f"{self.job.title} is still under way. Wait for it, or cancel it.")
        self.job = Job(title, work)

    def try_out(self, key: str, title: str, work: Callable[[Inputs, Progress], Document], subject: Any = None) -> None:
        """Answer a question on the project as it stands."""
        draft = self.draft.ready()

        def answered(progress: Progress) -> Callable[[], None]:
            return partial(self.trials.__setitem__, key, Trial(draft, work(draft.inputs, progress), subject))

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


def is_project(name: str) -> bool:
    return name.lower().endswith((".toml", ".toml.txt"))
