"""What a file leaves open. The reader decides only what the file proves, and asks the rest."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tailcap.core.errors import Problem, Remedy
from tailcap.core.notes import Note

_LONGEST_VALUE = 200
"""Characters of a setting's value that a message spells out."""


@dataclass(frozen=True, kw_only=True)
class Doubt(Problem):
    """A question. The `message` gives the evidence, and each of the `remedies` is one answer."""

    code: str
    stops: bool = True
    """Whether it is an error. If not, the reading went on as the message says, with a warning."""

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *(f"  - {_spelled(choice)}" for choice in self.remedies)])

    def warning(self) -> Note:
        place = ", ".join(filter(None, (self.source, self.column and f'column "{self.column}"')))
        sentences = [f"{place}: {self.message}" if place else self.message, *map(_spelled, self.remedies)]
        note = _Question(self.code, "warning", " ".join(sentences))
        note.doubt = self
        return note


class _Question(Note):
    doubt: Doubt


def doubts_in(notes: Iterable[Note]) -> list[Doubt]:
    """Those behind the warnings of a reading. A saved result has only their text."""
    return [note.doubt for note in notes if isinstance(note, _Question)]


def _spelled(choice: Remedy) -> str:
    values = {key: as_toml(value) for key, value in choice.settings.items()}
    settings = (key if len(value) > _LONGEST_VALUE else f"{key} = {value}" for key, value in values.items())
    consequence = f" ({choice.consequence})" if choice.consequence else ""
    return f"{choice.label}{consequence}: set {' and '.join(settings)}."


def as_toml(value: Any) -> str:
    """A setting's value on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{as_toml(key)} = {as_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)
