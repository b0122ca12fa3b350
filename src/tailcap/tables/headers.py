"""Recognising columns, and their units, by their headers."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

from tailcap.core.names import fold
from tailcap.tables.currencies import CURRENCY, SYMBOLS, currency_in

Unit = Literal["percent", "per mille", "bp", "months", "days", "thousands", "millions", "billions", "plain"]

POWERS: dict[Unit | None, int] = {"percent": -2, "per mille": -3, "bp": -4}
MULTIPLES: tuple[Unit, ...] = ("thousands", "millions", "billions")

_UNITS: dict[Unit, str] = {
    "percent": r"%|pct|percent|per cent|percentage|prozent|proz|v\.? ?h",
    "per mille": r"‰|per ?mille|promille",
    "bp": r"bps?|basis ?points?|basispunkten?",
    "months": r"months?|monaten?",
    "days": r"days?|tagen?",
    "thousands": r"thousands?|tsd|tausend|000s?|[kt](?:eur|usd|chf|gbp|€)|k",
    "millions": r"millions?|millionen|mio|mn|m(?:eur|usd|chf|gbp|€)|(?:eur|usd|chf|gbp)m|m",
    "billions": r"billions?|mrd|bn",
    "plain": rf"{CURRENCY}|euros?|years?|yrs?|jahren?|fraction|decimal|p\.? ?a",
}
_ONE_UNIT = "|".join(f"({pattern})" for pattern in _UNITS.values())
_LAST_UNIT = re.compile(rf"(?:(?:^|[\s_(\[/,'])(?:in[\s_])?|(?=[%‰{SYMBOLS}]))(?:{_ONE_UNIT})[\s.)\]]*$", re.IGNORECASE)
_INNER_UNIT = re.compile(
    r"(?:\bin )?(?:(?<!\d)(?<!\d )[%‰]|(?<=[\s_(\[])(?:percent|prozent|pct|(?-i:bps?))(?![^\s_)\],]))", re.IGNORECASE
)


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, Unit | None]:
    """ "PD (in %)" is "PD" and "percent", and so is "% PD". The sign in "VaR 99% level" is no unit."""
    name = unicodedata.normalize("NFKC", header[:200]).strip()
    found: Unit | None = None
    while match := _LAST_UNIT.search(name):
        if found in (None, "plain"):
            found = next(unit for unit, text in zip(_UNITS, match.groups(), strict=True) if text)
        name = name[: match.start()].rstrip(" _([/,")
    if found not in POWERS and (match := _INNER_UNIT.search(name)):
        rest = re.sub(r"[(\[]\s*[)\]]", " ", name[: match.start()] + name[match.end() :])
        return " ".join(rest.split()), split_unit(match[0])[1]
    return name, found


def in_words(header: str) -> str:
    """ "LoanAmount_EUR" is "loan amount eur"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()


def is_unit(cell: str) -> bool:
    name, unit = split_unit(cell)
    return unit is not None and not name


def is_money(header: str) -> bool:
    """Whether a header names a currency."""
    return currency_in(header) is not None


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    """German umlauts match their spelling with an e."""
    return re.sub("(?<=[aou])e", "", fold(name))


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for.

    `synonyms` are lists of headers, each with commas between its entries. A header from an earlier list wins over
    one from a later list; two from the same list are ambiguous. The name itself belongs to the first list.

    An "amount" is what a totals row adds up, a "fraction" lies in [0, 1], and "years" may come in months or days.
    The median of a column of fractions is hardly ever below `lowest`, so no unit is advised that would put it there.
    """

    name: str
    kind: Literal["text", "amount", "number", "fraction", "years", "date"] = "number"
    synonyms: tuple[str, ...] = ()
    required: bool = False
    lowest: float = 0.0005

    @cached_property
    def _ranks(self) -> dict[str, int]:
        ranks = {_key(name): rank for rank, names in enumerate(self.synonyms) for name in names.split(",")}
        ranks.pop("", None)
        return ranks | {_key(self.name): 0}

    def rank(self, header: str) -> int | None:
        """How well a header fits, from 0 for the best. "Exposure at default (EAD)" fits by either part."""
        name, unit = split_unit(header)
        if self.kind == "amount" and unit in POWERS:
            return None  # a share of the total
        outside, _, inside = name.partition("(")
        rank = self._ranks.get(_key(header[:200]), self._ranks.get(_key(name)))
        if rank is None and _key(inside) in self._ranks:
            return self._ranks.get(_key(outside))
        return rank

    def resembles(self, header: str) -> bool:
        """Whether a header that does not fit has a word of one that does, or the unit of an amount."""
        name, unit = split_unit(header)
        if self.kind == "amount" and (unit in POWERS or unit in MULTIPLES or is_money(header)):
            return unit not in POWERS
        if self.kind != "text" and re.search(r"\b(id|no|nr|number)$", in_words(name)):
            return False
        words = {_key(word) for word in re.findall(r"\w{3,}", " ".join((self.name, *self.synonyms)))}
        return any(_key(word) in words for word in re.findall(r"[^\W_]{3,}", in_words(name)))
