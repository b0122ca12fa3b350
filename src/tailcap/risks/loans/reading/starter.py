"""A first project for a tape: short, commented, and ready to run."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tailcap.core.book import Book
from tailcap.core.errors import InputError
from tailcap.inputs.project_text import assignment, project_toml
from tailcap.risks.loans.reading.guesses import Guess, Guesses
from tailcap.tables.files import Files

_LOOKUP = """\
# PDs from another table:
# [[book.lookup]]
# path = "pds.csv"
# on = {{ {key} }}
# take = ["pd"]
"""
_RUN = """\
[run]
levels = [0.999]
"""


@dataclass(frozen=True, eq=False)
class Starter:
    text: str
    """The project file."""
    settings: Mapping[str, Any]
    """What it says, as the tables of a project."""
    guesses: tuple[Guess, ...]
    """Those that the user should check."""
    book: Book


def starter_project(tape: Path, folder: Path, given: Mapping[str, Any] | None = None) -> Starter:
    """The project for `tape`, to be kept in `folder`. `given` holds keys of `[book]` that need no guess.

    Raises an `InputError` where the file leaves open what no guess should settle, such as its decimal mark.
    """
    if tape.suffix.lower() == ".toml":
        raise InputError(f"{tape} is a project already. Name the file of the loans.")
    folder = folder.resolve()
    try:
        path = Path(os.path.relpath(tape.parent.resolve() / tape.name, folder))
    except ValueError:  # on another drive
        path = tape.resolve()
    if not folder.is_dir() or path.parts[:3] == ("..",) * 3:
        path = tape.resolve()
    given = {"path": path.as_posix()} | dict(given or {})
    found = Guesses(given, Files(folder))
    found.make()
    text = "\n".join(_sections(found, given))
    return Starter(text, {"book": found.values}, tuple(guess for guess in found.all if guess.doubt), found.book)


def _sections(found: Guesses, given: Mapping[str, Any]) -> Iterator[str]:
    yield '# Check each line marked "Guess", then take it off the list "unconfirmed". Until then, every run warns.'
    yield "# A line that begins with # has no effect.\n"
    tables: dict[str, list[Guess]] = {"": [], "columns": [], "defaults": []}
    nested = {}
    for key, value in given.items():
        if key in tables:
            tables[key] += (Guess(name, inner) for name, inner in value.items())
        elif isinstance(value, Mapping):
            nested[key] = value
        elif key == "lookup":
            raise InputError("Add the lookups to the project file once it is written.")
        elif key != "unconfirmed":
            tables[""].append(Guess(key, value))
    if found.unconfirmed:
        tables[""].append(Guess("unconfirmed", found.unconfirmed))
    for guess in found.all:
        table, key = guess.place
        tables.setdefault(table, []).append(guess._replace(key=key))
    for name, guesses in tables.items():
        if guesses:
            head = ("# " if not any(guess.applies for guess in guesses) else "") + f"[{f'book.{name}'.rstrip('.')}]"
            yield "".join(f"{line}\n" for line in (head, *map(_line, guesses)))
    if nested:
        yield project_toml({"book": nested})
    if "lookup" not in given and any(guess.key == "defaults.pd" for guess in found.all):
        columns = found.values.get("columns", {})
        yield _LOOKUP.format(key=assignment(columns.get("obligor") or columns.get("id") or "id", "its column"))
    yield _RUN


def _line(guess: Guess) -> str:
    """A header may hold a line break, which would end the comment."""
    line = assignment(guess.key, guess.value)
    doubt = "".join(character if character.isprintable() else " " for character in guess.doubt)
    if not guess.applies:
        return f"# {line}  # {doubt}"
    return f"{line}  # Guess. {doubt}" if doubt else line
