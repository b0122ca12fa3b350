"""What a row's cells, apart from its amount, say about whether it is a record or a total."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.cells import ROW, Cells, number_columns
from tailcap.tables.wanted import Wanted

_SUM = (
    r"(?:grand |sub-? ?|sous-)?totals?|sum|(?:gesamt|zwischen|end)?summe|(?:ins)?gesamt|(?:gesamt|teil)?ergebnis"
    r"|totale|totaal|totalt|toplam|razem|celkem|összesen|yhteensä|итого|всего|[合总小總][计計]"
)
_WHOLE = r"overall(?: result)?|all|alle|(?:gesamt|total )?(?:portfolio|bestand)|net assets"
_MEAN = r"(?:weighted )?average|mean|mittelwert|durchschnitt"
_OTHER = r"median|count|anzahl|min(?:imum)?|max(?:imum)?"
ONLY_SUM = rf"(?i)^\W*(?:{_SUM})\W*$"
_ONLY = rf"(?i)^\W*(?:{_SUM}|{_WHOLE}|{_MEAN}|{_OTHER})\W*$"
_ENDS = rf"(?i)\w\W+(?:{_SUM}|{_MEAN})\W*$"
_STARTS = rf"(?i)^\W*(?:{_SUM}|{_MEAN})\b"
_GRAND = r"(?i)^\W*(?:grand total|gesamt(?:summe|ergebnis)|endsumme|total net assets)\W*$"
_SUBTOTAL = r"(?i)^\W*(?:sub-? ?total|sous-total|zwischensumme|teilergebnis)\W*$"
_SIEVE = [
    *("otal", "OTAL", "otaa", "OTAA", "sum", "Sum", "SUM", "esamt", "ESAMT", "rgebnis", "RGEBNIS"),
    *("oplam", "azem", "elkem", "sszesen", "hteens", "того", "сего", "计", "計"),
]
"""Passes the rows that may have a label, much faster than the patterns themselves."""
_SHORT = 16  # bytes
_EDGE = 10  # rows at either end that pass the sieve anyway


class Look(IntEnum):
    """What a row looks like, from most like a total to least. It has the first of these that fits."""

    BARE_TOTAL = 0
    """It says "Total" and no more, and has no PD or the like; or it has a total's label and no amount."""
    TOTAL = 1
    """It has a total's label and lacks a cell that every record fills, or a label that no company has."""
    NAMED_TOTAL = 2
    """A full row called "Total" or "Energy Total"."""
    TOTAL_OR_FIRM = 3
    """A full row called "Total Energy"."""
    TOTAL_WITH_ID = 4
    BLANK = 5
    """It has nothing but its amount."""
    NAMELESS = 6
    UNPRICED = 7
    """It has a name, but no id, and nothing else that a model reads."""
    WITHOUT_ID = 8
    WITH_ID = 9
    """It has an id, and lacks the name or the PD."""


class Claim(IntEnum):
    """What a row's label says that its amount is."""

    SUM, SUBTOTAL, GRAND_TOTAL, MEAN, STATISTIC = range(5)


class Signs(NamedTuple):
    """The rows that have a total's label, or that lack what records have."""

    place: Ints
    look: Ints
    claim: Ints

    @property
    def labelled(self) -> Bools:
        return self.look < Look.BLANK


def _sieve(column: pl.Series) -> pl.Expr:
    """Of the two searches, one is several times faster on codes, and the other on names."""
    text, is_short = pl.col(column.name).str, (column.head(100).str.len_bytes() < _SHORT).all()
    return text.contains_any(_SIEVE) if is_short else text.contains("|".join(_SIEVE))


def read_signs(cells: Cells, wanted: Wanted, places: Mapping[str, int], own: Floats) -> Signs:
    """`places` has the recognised columns, and `own` each row's amount."""
    frame, numeric = cells.frame.with_row_index(), number_columns(cells.typical())
    kinds = {column.name: column.kind for column in wanted.columns}
    names = [str(place) for name, place in places.items() if kinds[name] == "text"]
    read = [str(place) for name, place in places.items() if name == "rating" or kinds[name] not in ("text", "amount")]
    keys = [str(places[name]) for name in ("id", "obligor", "issuer") if name in places]
    amounts = [str(place) for name, place in places.items() if kinds[name] == "amount"]
    texts = [c for c in cells.places if frame[c].dtype == pl.String and (c in ("0", *names) or int(c) not in numeric)]
    common = [c for c in cells.places if 4 * frame[c].count() >= frame.height and c not in amounts]

    def any_of(tests: Iterable[pl.Expr]) -> pl.Expr:
        return pl.any_horizontal(pl.col(ROW).is_null(), *tests).fill_null(False)

    thin = any_of(pl.col(c).is_null() for c in common if frame[c].null_count())
    priced = any_of(pl.col(c).is_not_null() for c in read)
    lacking = thin & (~priced | any_of(pl.col(c).is_null() for c in keys if c in common))
    at_edge = ~pl.col("index").is_between(_EDGE, frame.height - 1 - _EDGE)
    part = frame.filter(any_of([at_edge, lacking, *(_sieve(frame[c]) for c in texts if f"{c}f" not in frame)]))

    def holds(test: pl.Expr) -> Bools:
        return part.select(any_of([test])).to_series().to_numpy()

    # A label stands in a row's first cell or in a column of names. Elsewhere, "Total" is a value like any other.
    labels = [pl.coalesce(pl.col(cells.places).cast(pl.String)), *(pl.col(c) for c in texts if c in names)]
    only, ends, starts, *claims = (
        holds(any_of(label.str.contains(pattern) for label in labels))
        for pattern in (_ONLY, _ENDS, _STARTS, _SUBTOTAL, _GRAND, rf"(?i)\b(?:{_MEAN})\b", rf"(?i)^\W*(?:{_OTHER})\W*$")
    )
    place, labelled = part["index"].to_numpy().astype(np.int64), only | ends | starts
    chosen = labelled | holds(lacking)
    gaps = {c: frame[c].null_count() - part[c].filter(chosen).null_count() for c in cells.places}
    always = [c for c in cells.places if (not gaps[c] or c in keys[:1]) and frame[c].count() > 1]
    has_id = np.zeros(part.height, np.bool_)
    if "id" in places:
        code = pl.col(str(places["id"])).cast(pl.String)
        is_code = code.str.contains(r"^\S*\d\S*$")  # a word in a thin row is a label in any language
        has_id = holds(~code.str.contains(f"{_ONLY}|{_ENDS}|{_STARTS}") & (is_code | ~thin))
    words = [c for c in texts if c in common and (int(c) not in numeric or c in names)]
    nameless, unpriced = ~holds(any_of(pl.col(c).is_not_null() for c in words)) & bool(words), ~holds(priced)
    sparse, free = holds(any_of(pl.col(c).is_null() for c in always)), labelled & ~has_id
    total = free & (sparse | claims[0] | claims[1] | (only & is_outermost(place, labelled, frame.height)))
    looks = {
        Look.BARE_TOTAL: total & (np.isnan(own[place]) | (only & unpriced & bool(read))),
        Look.TOTAL: total,
        Look.NAMED_TOTAL: free & (only | ends),
        Look.TOTAL_OR_FIRM: free,
        Look.TOTAL_WITH_ID: labelled,
        Look.WITH_ID: has_id,
        Look.BLANK: nameless & unpriced,
        Look.NAMELESS: nameless,
        Look.UNPRICED: unpriced,
    }
    look, claim = np.select([*looks.values()], [*looks], Look.WITHOUT_ID), np.select(claims, [*Claim][1:], Claim.SUM)
    chosen &= ~np.isin(part[ROW].to_numpy(), wanted.settings.keep_rows) & (labelled | np.isfinite(own[place]))
    return Signs(place[chosen], look[chosen], claim[chosen])


def is_outermost(place: Ints, chosen: Bools, size: int) -> Bools:
    """Whether only chosen rows lie between a row and an end of the table."""
    before: Ints = np.cumsum(chosen) - chosen
    return (place == before) | (size - 1 - place == chosen.sum() - before - chosen)
