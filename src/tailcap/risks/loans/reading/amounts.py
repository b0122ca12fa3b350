"""Which column of amounts is the exposure."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailcap.core.doubts import warn
from tailcap.core.errors import Remedy, in_full, listed
from tailcap.core.notes import Note, info
from tailcap.inputs.book_columns import EXPOSURE, OPT_INS
from tailcap.numerics.arrays import Floats
from tailcap.tables.headers import Column, in_words, is_money
from tailcap.tables.numbers import looks_like_number
from tailcap.tables.table import Table

_OWED = re.compile(r"outstand|\bdue\b|\bbal|exposure|\bead\b|\bupb\b|(?<!un)drawn|owed|saldo|schuld|forderung")
_AMOUNT = re.compile(r"amount|amnt|principal|value|nominal|disburse|betrag|wert|volum")
_GRANTED = re.compile(r"origin|initial")
_NOT_OWED = re.compile(
    r"undisb|undrawn|repaid|cancel|collateral|limit|past due|days|date|rate|%|^value |\b(?:id|no|nr|number|code)\b"
)
_SAMPLE = 20


def _figures(table: Table, headers: list[str]) -> dict[str, Floats]:
    """The columns that hold numbers other than 0, unless their header says that they are not owed."""
    places = {header: table.headers.index(header) for header in headers if header in table.headers}
    found = {}
    for header, place in places.items():
        if not _NOT_OWED.search(in_words(header)) and all(each.column.rank(header) is None for each in OPT_INS):
            first = table.texts(place).head(_SAMPLE).drop_nulls()
            if 2 * sum(map(looks_like_number, first)) >= len(first):
                found[header] = np.nan_to_num(table.as_written(place))
    return {header: values for header, values in found.items() if abs(values.sum()) >= 0.005}


def likely_exposures(table: Table, headers: list[str]) -> list[str]:
    """Headers that speak of a debt, then those of any amount, then those of what was lent, each by its sum.

    A debt that often exceeds what was lent is some other debt of the borrower, and comes last.
    """
    figures = _figures(table, [each for each in headers if _speaks(each, _OWED, _AMOUNT) or is_money(in_words(each))])
    granted = [values for header, values in figures.items() if _speaks(header, _GRANTED)]

    def score(header: str) -> tuple[bool, bool, bool, float]:
        within = all(np.mean(figures[header] > 1.1 * values) < 0.25 for values in granted)
        return within, not _speaks(header, _GRANTED), _speaks(header, _OWED), figures[header].sum()

    return sorted(figures, key=score, reverse=True)


def _speaks(header: str, *patterns: re.Pattern[str]) -> bool:
    return any(pattern.search(in_words(header)) for pattern in patterns)


def other_exposures(table: Table, header: str) -> list[str]:
    """The columns that could be the exposure in the place of this one.

    Beside a header that says no more than "Amount", that is any which is lower, but not far lower, whatever it
    is called. Beside "Balance" it takes a header of a debt, and "Exposure" or "EAD" leaves no doubt.
    """
    if re.search(r"exposure|\bead\b", in_words(header)):
        return []
    headers = [each for each in table.others if each != header and not _speaks(each, _GRANTED)]
    is_vague = EXPOSURE.rank(header) == len(EXPOSURE.synonyms) - 1
    figures = _figures(table, [each for each in headers if is_vague or _speaks(each, _OWED)])
    own = np.nan_to_num(table.as_written(table.headers.index(header))) if figures else np.zeros(0)

    def could_be(other: str, values: Floats) -> bool:
        if np.array_equal(values, own) or _speaks(other, _OWED):
            return not np.array_equal(values, own)
        return bool(np.mean(values <= 1.1 * own) > 0.9 and values.sum() > 0.1 * own.sum())

    return [other for other, values in figures.items() if could_be(other, values)]


def column_choices(table: Table, column: Column, headers: list[str]) -> list[Remedy]:
    """A column of amounts comes with its total."""
    choices = []
    for header in headers:
        choice = table.remedy(f'"{header}" is the {column.name}', columns={column.name: header})
        total = np.nansum(table.as_written(table.headers.index(header))) if column.kind == "amount" else None
        choices.append(choice if total is None else replace(choice, consequence=f"{in_full(total)} in all"))
    return choices


def second_amounts(table: Table) -> Iterator[Note]:
    """Unless the user has named the exposure's column, any other that could be it is named with its total."""
    header = table.understood.get("exposure", "")
    if "exposure" in table.settings.columns or header not in table.headers:
        return
    doubtful = other_exposures(table, header)[:3]
    others = doubtful or [each for each in table.headers if each in table.others and EXPOSURE.rank(each) is not None]
    choices = column_choices(table, EXPOSURE, [header, *others]) if others else []
    named = listed([f'"{each}" ({choice.consequence})' for each, choice in zip(others, choices[1:], strict=True)])
    if doubtful:
        yield warn(
            "second-amount", f'the exposure is "{header}", but could be {named}.', choices[1:], table.source, choices[0]
        )
    elif others:
        yield info("second-amount", f'{table.source}: the exposure is "{header}", not {named}.')
