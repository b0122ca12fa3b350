"""The pieces of a report: the questions that it answers, their chapters, and the summary that it opens with."""

from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from tailcap.analysis.outcome import Analysis
from tailcap.core.result import Result
from tailcap.report.drawing import Chart
from tailcap.report.table import Table


class Question(StrEnum):
    """What a chapter answers. A report takes them in this order."""

    ENOUGH = "Is there enough capital?"
    NEED = "What is the capital needed for?"
    STRESS = "What if things go wrong?"
    AHEAD = "Will the capital ratio hold?"
    WHO = "Where is the risk concentrated?"
    LIMITS = "Are the limits kept?"
    RETURNS = "Does it pay?"
    TRUST = "For the validator"


class Share(NamedTuple):
    """One row of a table of what takes the capital."""

    name: str
    capital: float
    error: float | None = None


class Causes(NamedTuple):
    """What the capital of a `result` is made of. The shares add up to it."""

    result: Result
    heading: str
    sentences: Sequence[str]
    shares: Sequence[Share]


class Bars(NamedTuple):
    """A short table whose first column holds names, and whose second holds amounts that are also drawn as bars."""

    table: Table
    mark: float | None = None
    """An amount that the bars are held against."""
    mark_name: str = "the available capital"


class Chapter(NamedTuple):
    key: str
    title: str
    tables: list[Table]
    answer: list[str]
    charts: Iterable[Chart] = ()
    """Drawn only when they are gone through, which can be done once."""
    question: Question | None = None
    """None in a report that has only one question."""
    summary: Sequence[str] = ()
    """A plain sentence for the board's page and the terminal, where the chapter holds something they must know."""
    asked: Sequence[Table] = ()
    """Tables that the terminal shows, since the summary lacks what the user asked for here."""
    causes: Causes | None = None
    """Where its part is all that the bank has."""
    bars: Sequence[Bars] = ()
    """Drawn on the board's page, below the `summary`."""
    beside: Sequence[str] = ()
    """Sentences that qualify the headline, and stand right after it."""


class Presenter(NamedTuple):
    """How a section becomes a chapter. Each function takes the section."""

    key: str
    title: str
    tables: Callable[[Any], Iterable[Table]]
    answer: Callable[[Any], Iterable[str]] = lambda _: ()
    charts: Callable[[Any], Iterable[Chart]] = lambda _: ()
    question: Question = Question.NEED
    summary: Callable[[Any], Iterable[str]] = lambda _: ()
    asked: Callable[[Any], Iterable[Table]] = lambda _: ()
    causes: Callable[[Any], Causes | None] = lambda _: None
    subject: Callable[[Analysis], Any] | None = None
    """What the functions take instead, where they need more than the section or model of the `key`. None for no
    chapter."""
    bars: Callable[[Any], Iterable[Bars]] = lambda _: ()
    beside: Callable[[Any], Iterable[str]] = lambda _: ()
    alone: Callable[[Any], Iterable[str]] = lambda _: ()
    """Further sentences `beside` the headline, where the section itself is the headline."""
    among: Callable[[Any], Iterable[str]] = lambda _: ()
    """Further sentences of the `summary`, where it is not."""

    def chapter(self, analysis: Analysis) -> Chapter | None:
        subject = self.subject(analysis) if self.subject else {**analysis.models, **analysis.sections}.get(self.key)
        if subject is None or not (tables := [*self.tables(subject)]):
            return None
        answer, summary, asked = [*self.answer(subject)], [*self.summary(subject)], [*self.asked(subject)]
        is_headline = analysis.answer is not None and analysis.results().get(analysis.answer.source) is subject
        return Chapter(
            self.key,
            self.title,
            tables,
            answer,
            self.charts(subject),
            self.question,
            [*summary, *(() if is_headline else self.among(subject))],
            asked,
            self.causes(subject),
            [*self.bars(subject)],
            [*self.beside(subject), *(self.alone(subject) if is_headline else ())],
        )


class Panel(NamedTuple):
    """The summary's answer to one question."""

    question: Question
    sentences: Sequence[str]
    bars: Sequence[Bars] = ()


class Summary(NamedTuple):
    """What the report, the workbook and the terminal all begin with. Its size does not grow with the bank."""

    verdict: Sequence[str]
    figures: Table | None = None
    """The key figures, in one row."""
    panels: Sequence[Panel] = ()
    basis: str = ""
    """What required capital means, for a reader who is no modeller."""
    asked: Sequence[Table] = ()
    """What the user asked for beyond the board's questions, such as several models. The terminal shows it first."""
