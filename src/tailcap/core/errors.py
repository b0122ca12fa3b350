"""Bad input, described so that the user can mend it."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, SupportsIndex

SHOWN_VALUES = 10
"""Rows of one problem that are shown with their value. The others are listed by number."""

_SHOWN_RANGES = 100

# Renaming the key alone would make the figure wrong.
_OTHER_SCALE = (
    (
        r"(?<![a-z])(volatilit(y|ies)|vola?|sd|std|stdev|sigma|standard.deviation)(?![a-z])",
        ("variance",),
        "It takes a variance: square the volatility, so that 0.5 becomes 0.25.",
    ),
    (
        r"(?<![a-z])variances?(?![a-z])",
        ("std", "sd", "sigma"),
        "It takes a standard deviation: the square root of the variance.",
    ),
)


@dataclass(frozen=True)
class Remedy:
    """One way to settle a problem or a doubt, for a program to offer."""

    label: str
    """What the user affirms by choosing it, such as "These rows are totals"."""
    settings: Mapping[str, Any]
    """Dotted keys as `--set` takes them. Each value is the setting's whole new value: {"book.skip_rows": [7, 12]}."""
    consequence: str = ""
    """What the file gave when it was read so, such as "6 positions with an exposure of 39,372"."""
    taken: bool = False
    """Whether it only confirms how the file was read."""


@dataclass(frozen=True)
class Problem:
    """One cause, with its remedy, and every row that it affects. Rows are numbered as in a spreadsheet."""

    message: str
    source: str | None = None
    column: str | None = None
    rows: Sequence[int] = ()
    values: Sequence[str] = ()
    remedies: Sequence[Remedy] = ()
    """The settings that the message advises, as data."""

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.source, self.column and f'column "{self.column}"') if part)
        lines = [f"{place}: {self.message}" if place else self.message]
        lines += [f"  row {row}: {value}" for row, value in zip(self.rows, self.values, strict=False)]
        if rest := self.rows[len(self.values) :]:
            lines.append(f"  {'and ' if self.values else ''}{describe_rows(rest)}")
        return "\n".join(lines)


class InputError(ValueError):
    """The input cannot be used. `problems` holds every cause that was found."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(Problem(problem) if isinstance(problem, str) else problem for problem in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class NotApplicableError(InputError):
    """The input is sound, but this model cannot describe it."""


def describe_rows(rows: Sequence[int]) -> str:
    """Ascending row numbers as text: "rows 2-5, 9"."""
    ranges: list[list[int]] = []
    for done, row in enumerate(rows):
        if ranges and row == ranges[-1][1] + 1:
            ranges[-1][1] = row
        elif len(ranges) < _SHOWN_RANGES:
            ranges.append([row, row])
        else:
            return f"{describe_rows(rows[:done])} and {len(rows) - done:,} more"
    listed = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges)
    return f"row{'s' if len(rows) > 1 else ''} {listed}"


def quoted(names: Iterable[object], most: int = 20) -> str:
    """Names as a quoted list, cut short after `most`."""
    texts = [f'"{name}"' for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def listed(names: Sequence[str], last: str = "and", most: int | None = None) -> str:
    """ "a, b and c". Beyond `most` names: "a, b and 5 more"."""
    if most is not None and len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    for written, meant, conversion in _OTHER_SCALE:
        if re.search(written, name.casefold()):
            for word in meant:
                same = re.sub(written, word, name.casefold())
                candidates = [
                    candidate for candidate in by_folded if re.search(rf"(?<![a-z]){word}(?![a-z])", candidate)
                ]
                if nearest := difflib.get_close_matches(same, candidates, n=1):
                    return f'Did you mean "{by_folded[nearest[0]]}"? {conversion}'
    if nearest := difflib.get_close_matches(name.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    return f"Choose from {quoted(by_folded.values())}."


def in_full(amount: float) -> str:
    """ "39,372", "10,000.50"."""
    return f"{amount:z,.2f}".removesuffix(".00")


def counted(count: SupportsIndex, noun: str) -> str:
    """ "1 position", "2,000 positions"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
