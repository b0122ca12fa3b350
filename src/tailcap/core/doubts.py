"""What a file leaves open. The reader decides only what the file proves, and asks the rest."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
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
    tried: bool = False
    """Whether the file has been read with its choices."""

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


def warn(
    code: str, message: str, choices: Sequence[Remedy], source: str | None = None, taken: Remedy | None = None
) -> Note:
    """The warning of a doubt that does not stop. `taken` is a further choice, with which the reading went on."""
    remedies = (*choices, replace(taken, taken=True)) if taken else tuple(choices)
    return Doubt(message, source, remedies=remedies, code=code, stops=False).warning()


def doubts_in(notes: Iterable[Note]) -> list[Doubt]:
    """Those behind the warnings of a reading. A saved result has only their text."""
    return [note.doubt for note in notes if isinstance(note, _Question)]


def _spelled(choice: Remedy) -> str:
    settings = (f"{key} = {_shortened(value)}" for key, value in choice.settings.items())
    consequence = f" ({choice.consequence})" if choice.consequence else ""
    return f"{choice.label}{consequence}: set {' and '.join(settings)}."


def _shortened(value: Any) -> str:
    text = as_toml(value)
    if len(text) <= _LONGEST_VALUE or not isinstance(value, Mapping | list):
        return text
    start = dict(list(value.items())[:2]) if isinstance(value, Mapping) else value[:10]
    return f"{as_toml(start)[:-1].rstrip()}, …{text[-1]}"


def as_toml(value: Any) -> str:
    """A setting's value on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{as_toml(key)} = {as_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)
