"""Numbers as people and spreadsheets write them."""

import re
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from tailcap.tables.currencies import CURRENCY, SIGNS

MISSING = ["", "-", "--", "–", "—", ".", "n/a", "n.a.", "na", "nan", "nd", "null", "none", "k.a.", "#n/a", "#nv"]
_NIL = "nil"  # an accountant's zero
_NUMBER = re.compile(
    rf"(?:[-+−(%\s]|{CURRENCY})*[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?(?:[-%‰)\s]|bps?|{CURRENCY})*", re.IGNORECASE
)
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


@lru_cache(maxsize=4096)  # the first rows are looked at again and again
def looks_like_number(cell: str) -> bool:
    return len(cell) < 60 and _NUMBER.fullmatch(cell) is not None


def is_placeholder(cell: str) -> bool:
    """Whether a cell is empty, says that it has no value, or holds a spreadsheet's error."""
    return cell.lower() in (*MISSING, _NIL) or (cell.startswith("#") and cell.endswith(("!", "?")))


def _grammar(decimal: str) -> str:
    group = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    return rf"^[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


class Written(NamedTuple):
    """A column of text, taken apart."""

    digits: pl.Series
    """With sign, marks and exponent. Null where the cell is empty or says that it has no value."""
    power: pl.Series
    """−2 after a percent sign, −3 after "‰", −4 after "bp", else 0."""
    currencies: list[str]

    @classmethod
    def of(cls, text: pl.Series) -> "Written":
        cell = pl.col("cell")
        clean = cell.str.normalize("NFKC").str.strip_chars().str.replace(r"^'|^=\x22(.*)\x22$", "$1")
        frame = text.to_frame("cell").select(clean.str.replace_many(["−", "’"], ["-", "'"]))
        amount = cell.str.replace(CURRENCY, "").str.strip_chars()
        amount = amount.str.replace(rf"(?i)^(?:[-–]|{_NIL})$", "0").str.replace(
            r"(\d[.,])[-–]+$", "${1}00"
        )  # "$ -" and "1.500,- €"
        bare = amount.str.replace(r"(?i)[%‰]|bps?$", "").str.strip_chars()
        signed = bare.str.replace(r"^\(\s*(.*?)\s*\)$|^(.*\d)-$", "-$1$2").str.replace(r"^([-+])\s+", "$1")
        digits, power, currency = frame.select(
            digits=pl.when(~cell.str.to_lowercase().is_in(MISSING)).then(signed),
            power=(
                -2 * cell.str.contains("%") - 3 * cell.str.contains("‰") - 4 * cell.str.contains("(?i)bps?$")
            ).fill_null(0),
            currency=cell.str.extract(f"({CURRENCY})").replace(SIGNS),
        )
        return cls(digits, power, sorted(currency.drop_nulls().unique()))

    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        point, comma = (self.digits.str.contains(_grammar(mark)) for mark in ".,")
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}

    def ambiguous(self) -> pl.Series:
        """The cells such as "1,234", whose value depends on the decimal mark."""
        return self.digits.str.contains(_EITHER).fill_null(False)

    def values(self, decimal: str) -> pl.Series:
        """Before `power` is applied. Null where the cell is no number."""
        plain = self.digits.str.replace_all("[,' ]" if decimal == "." else "[.' ]", "").str.replace(",", ".")
        return plain.cast(pl.Float64, strict=False).set(~self.digits.str.contains(_grammar(decimal)), None)


def plain_values(text: pl.Series, cast: pl.Series | None) -> pl.Series | None:
    """The quick way, for a column of finite numbers in which a point can only be the decimal mark."""
    values = text.cast(pl.Float64, strict=False) if cast is None else cast
    if values.null_count() > text.null_count() or not values.is_finite().all():
        return None
    for part in (text.head(200), text):
        if not part.filter(part.str.contains(".", literal=True)).str.contains(_EITHER).all():
            return values
    return None if text.str.contains(".", literal=True).any() else values


def shift_decimal(values: pl.Series, power: pl.Series | int) -> pl.Series:
    """`values × 10^power`, by moving the decimal point: 1.1% gives the same bits as 0.011."""
    if isinstance(power, pl.Series) and not (power != 0).any():
        return values
    parts = pl.col("value").cast(pl.String).str.split_exact("e", 1).struct
    exponent = parts[1].cast(pl.Int64).fill_null(0) + pl.lit(power)
    return values.to_frame("value").select(pl.format("{}e{}", parts[0], exponent).cast(pl.Float64)).to_series()
