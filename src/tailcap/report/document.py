"""What a report is made of, be it that of a run or of another command."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tailcap.analysis.outcome import Analysis, Provenance
from tailcap.analysis.saved import blaming_the_file
from tailcap.core.notes import Note
from tailcap.report.chapter import Chapter, Summary
from tailcap.report.formats import currency_of, printable
from tailcap.report.summary import summary_of
from tailcap.report.tables import chapters


class Document(NamedTuple):
    name: str
    """Of its files, without their endings."""
    title: str
    provenance: Provenance
    chapters: Sequence[Chapter]
    notes: Sequence[Note]
    board: Summary | None = None
    """Only the report of a run has a page for the board."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Document":
        with blaming_the_file(analysis):
            listed = chapters(analysis)
            board = summary_of(analysis, listed, currency_of(analysis.settings))
        return cls("report", "Economic capital", analysis, listed, analysis.notes, board)

    def reworded(self, words: Callable[[str], str]) -> "Document":
        """With a function applied to each note, answer and caption. Titles and cells hold users' names, and stay."""
        chapters = [
            each._replace(
                tables=[replace(table, caption=words(table.caption)) for table in each.tables],
                charts=(chart._replace(caption=words(chart.caption)) for chart in each.charts),
                answer=[*map(words, each.answer)],
            )
            for each in self.chapters
        ]
        board = self.board and self.board._replace(
            verdict=[*map(words, self.board.verdict)],
            panels=[each._replace(sentences=[*map(words, each.sentences)]) for each in self.board.panels],
        )
        notes = [Note(note.code, note.severity, words(note)) for note in map(Note.of, self.notes)]
        return self._replace(chapters=chapters, notes=notes, board=board)

    @property
    def currency(self) -> str | None:
        return currency_of(self.provenance.settings)

    @property
    def summary(self) -> Summary:
        return self.board or Summary([sentence for chapter in self.chapters for sentence in chapter.answer])

    @property
    def subtitle(self) -> str:
        source = self.provenance
        amounts = f"Amounts in {self.currency or 'the currency and unit of the input'}"
        paths = (table.get("path") for table in source.settings.values() if isinstance(table, Mapping))
        files = [name for name in (*paths, *source.inputs) if isinstance(name, str)]
        return " · ".join([*map(_file_name, files[:1]), *self._dates(), amounts, f"Tailcap {source.version}"])

    def _dates(self) -> Iterator[str]:
        """The reporting date is one that the user gave, and never the day that stood in for it."""
        tables = [table for table in self.provenance.given_settings.values() if isinstance(table, Mapping)]
        dates = [str(table.get(key, "")) for key in ("as_of", "snapshot") for table in tables]
        if reporting := next((date for date in dates if date[:1].isdigit()), None):
            yield f"Reporting date {reporting}"
        elif self.board:
            yield "No reporting date given"
        if created := self.provenance.created:
            yield f"Run on {created[:10]} at {created[11:16]} UTC"


def _file_name(path: str) -> str:
    return printable(path.replace("\\", "/").rpartition("/")[2])
