"""Ratings in the agencies' spellings, and the scale that gives each a place and a PD."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.notes import Note
from tailcap.numerics.arrays import Floats, Ints

AGENCY_ORDER = (
    *(
        letters + notch
        for letters in ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "CC", "C")
        for notch in ("+", "", "-")
    ),
    "D",
)

_MOODYS = {"AAA": "AAA", "AA": "AA", "A": "A", "BAA": "BBB", "BA": "BB", "B": "B", "CAA": "CCC"}
_ALIASES = {"BAA": "BBB", "BA": "BB", "CAA": "CCC", "CA": "CC"}
_ALIASES |= dict.fromkeys(("SD", "RD", "DD", "DDD", "DEFAULT", "DEF", "AUSFALL"), "D")

_GRADE = r"(?:A{1,3}|B{1,3}|C{1,3}|BAA|BA|CAA|CA|D)[-+123]?"
_LOWEST_GRADES = re.compile(r"(CCC|CAA|CC|CA)(?:[-/]|TO)(?:CC[-/]|CA[-/])?C")
_MARKS = re.compile(
    r"^\(P\)|\s*/?\*[-+]?$|(?<=[-+ABC\d])U$"
    r"|\s*[(/]\s*(?:SF|EXP|CE|SO|POS|NEG|STA|STABLE|POSITIVE|NEGATIVE|DEVELOPING)\)?$"
)
_GLOBAL_AGENCY = re.compile(rf"[\[(]?(?:S&P|MOODY['’]?S|FITCH|DBRS|SCOPE|KBRA)[\])]?[-:\s]*({_GRADE})")
_NATIONAL_SCALE = re.compile(
    rf"[\[(]?(?:CRISIL|ICRA|CARE|IND|BWR|ACUITE|IVR|MX|TW|ZA|IL|KZ|RU|BR)[\])]?[-:\s]*({_GRADE})"
    rf"|({_GRADE})\s*(?:\((?:IND|BRA|MEX|TWN|ZAF|THA|IDN|TUR|COL|CL|KAZ|LKA|NGA)\)|\.[A-Z][A-Z])"
)

_IN_ORDER = 0.9
"""PDs whose ranks correlate this well with an order of the grades confirm it. Observed rates have small inversions."""


def _unmarked(rating: str) -> str:
    return _MARKS.sub("", re.sub(r"[−–—‐‑]", "-", rating).upper().strip())


def is_national(rating: str) -> bool:
    """Whether a rating ranks borrowers within one country, as "CRISIL AA" and "AA(bra)" do."""
    return _NATIONAL_SCALE.fullmatch(_unmarked(rating)) is not None


def canonical(rating: str) -> str:
    """In S&P's and Fitch's spelling, without the agency's name and without marks: "Baa1 *-" is "BBB+"."""
    text = _unmarked(rating)
    if named := _GLOBAL_AGENCY.fullmatch(text) or _NATIONAL_SCALE.fullmatch(text):
        text = next(filter(None, named.groups()))
    text = text.replace(" ", "").removesuffix(".0")
    if pooled := _LOWEST_GRADES.fullmatch(text):
        text = pooled[1]
    if (notched := re.fullmatch(r"([A-C]+)([123])", text)) and notched[1] in _MOODYS:
        return _MOODYS[notched[1]] + ("+", "", "-")[int(notched[2]) - 1]
    return str(int(text)) if text.isascii() and text.isdigit() and len(text) < 9 else _ALIASES.get(text, text)


def find_ratings(ratings: pl.Series, grades: Sequence[str]) -> tuple[Ints, list[str]]:
    """Each rating's place among `grades`, or −1, and the ratings that were only found without their notch."""
    exact = {grade.casefold(): place for place, grade in enumerate(grades)}
    spelled: dict[str, int] = {}
    for place, grade in enumerate(grades):
        spelled[canonical(grade)] = -1 if canonical(grade) in spelled else place
    places, coarsened = {}, []
    for rating in ratings.drop_nulls().unique().sort():
        name = canonical(rating)
        places[rating] = (
            grades.index(rating) if rating in grades else exact.get(rating.casefold(), spelled.get(name, -1))
        )
        letters = ("CC" if "CC" in spelled else "CCC") if name in ("CC", "C") else name.rstrip("+-")
        if places[rating] < 0 and letters in AGENCY_ORDER and not {f"{letters}+", f"{letters}-"} & set(spelled):
            places[rating] = spelled.get(letters, -1)
            coarsened += [rating] if places[rating] >= 0 else []
    return ratings.replace_strict(places, default=-1, return_dtype=pl.Int64).to_numpy(), coarsened


def best_to_worst(grades: Sequence[str], pd: Floats) -> Ints:
    """The order of a scale's grades, with those in default last.

    It is that of the agencies, of the grades' numbers, or of the file, read from whichever end has the low PDs. The
    PDs themselves decide only where they follow none of these.
    """
    names = [canonical(grade) for grade in grades]
    rank = pl.Series(pd).rank().to_numpy()
    if set(names) <= set(AGENCY_ORDER):
        own = np.array([AGENCY_ORDER.index(name) for name in names])
    else:
        own = np.array([int(name) for name in names]) if all(map(str.isdecimal, names)) else np.arange(len(names))
    own = own.argsort(kind="stable").argsort()
    agreement = np.corrcoef(own, rank)[0, 1] if np.ptp(pd) else 1.0
    own = -own if agreement < 0 else own
    return np.lexsort((own, pd == 1 if abs(agreement) >= _IN_ORDER else pd))


@dataclass(frozen=True, eq=False)
class RatingScale:
    """Grades from the best to the worst, and then those in default."""

    grades: tuple[str, ...]
    pd: Floats
    pd_sd: Floats
    source: str
    notes: tuple[Note, ...]

    @property
    def worst_performing(self) -> int:
        """The place of the last grade short of default, where a downgrade stops."""
        return int(np.count_nonzero(self.pd < 1)) - 1
