"""The regulatory capital of the internal ratings-based approach."""

from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from tailcap.core.arguments import takes_book
from tailcap.core.basel import BASEL_LEVEL, RETAIL, basel_correlation, in_classes
from tailcap.core.book import DEFAULT_MATURITY, Book
from tailcap.core.errors import counted
from tailcap.core.notes import Note, info
from tailcap.core.result import Allocation, Request, Result, Tail
from tailcap.core.settings import Fraction, Positive, Settings
from tailcap.credit.guarantees.legs import Legs
from tailcap.credit.honoured import HONOURED
from tailcap.credit.one_factor import stressed_pd
from tailcap.numerics.arrays import Bools, Floats

_LOWEST_MATURITY_PD = 1e-5
"""The maturity adjustment has a pole at a PD of 2.93e-6, and below about this PD it makes capital rise again."""


class IrbSettings(Settings):
    """The parts of the IRB formula in which jurisdictions differ."""

    pd_floor: Fraction = 0.0005
    """For all classes but revolving retail and sovereigns. Basel II had 0.0003."""
    revolving_pd_floor: Fraction = 0.001
    """For revolving retail."""
    sovereign_pd_floor: Fraction = 0.0
    """For sovereigns."""
    scaling_factor: Positive = 1.0
    """Multiplies the capital of positions that are not in default. Basel II had 1.06."""


class IrbDetails(TypedDict):
    rwa: float


class IrbKeywords(TypedDict, total=False):
    """The keys of `[irb]`."""

    pd_floor: float
    revolving_pd_floor: float
    sovereign_pd_floor: float
    scaling_factor: float


@takes_book
@HONOURED["irb"]
def irb(book: Book, **settings: Unpack[IrbKeywords]) -> Result[IrbDetails]:
    """Pillar 1 capital by the Basel Committee's risk-weight functions (CRE31, CRE32), for all asset classes.

    The result has the one level 99.9% and no ES. `capital` is Σ K × exposure, `expected_loss` is the regulatory
    one (after PD floors), `var` is their sum, and `details["rwa"]` is 12.5 times the capital. A position with PD 1
    is in default: K = max(0, LGD − ELBE). LGD floors and the output floor are not applied.

    A guaranteed amount counts as a loan to its guarantor, if that needs less capital. Short positions count as 0.

    `settings` are the keys of the project file's `[irb]` table. `book` is as for `simulation`.
    """
    request = Request([BASEL_LEVEL], "var")
    rules = IrbSettings.parse(settings)
    notes: list[Note] = []
    if "asset_class" not in book.labels:
        notes.append(
            info("irb-default-class", "IRB: the book gives no asset class, so every position counts as corporate.")
        )
    positions, legs = book, substituted(book, rules) if book.has_guarantees else None
    if legs:
        book = legs.book
        message = (
            "IRB: a guaranteed amount counts as a loan to its guarantor, where that needs less capital. "
            "A guarantor outside the book is a corporate, unless a column guarantor_class says otherwise."
        )
        notes.append(info("irb-substitution", message))
    capital, expected = (np.maximum(book.exposure, 0) * rate for rate in _rates(book, rules, notes))
    allocation = Allocation(book, expected, var=expected + capital, extra={"rwa": 12.5 * capital})
    return request.result(
        float(expected.sum()),
        None,
        [Tail(var=expected.sum() + capital.sum(), es=None)],
        notes=tuple(notes),
        details=IrbDetails(rwa=12.5 * float(capital.sum())),
        allocation=legs.folded(allocation, positions) if legs else allocation,
    )


def substituted(book: Book, rules: IrbSettings) -> Legs:
    """Each guaranteed amount as a loan to its guarantor, where that lowers capital, and its sum with the expected loss.

    A defaulted loan may need no capital, as all its loss is expected. There that sum alone decides.
    """
    legs = Legs.of(book)
    own, anchor = legs.book, book.guarantor_position[legs.position]
    theirs = {
        "pd": own.guarantor_pd,
        "asset_class": np.where(anchor >= 0, book.asset_class[anchor], own.guarantor_class),
        "turnover": np.where(anchor >= 0, book.turnover[anchor], np.nan),
    }

    def substitute(chosen: Bools) -> Book:
        changes: dict[str, Any] = {name: np.where(chosen, new, getattr(own, name)) for name, new in theirs.items()}
        return replace(own, **changes)

    possible = legs.guaranteed & (own.guarantor_pd < 1)
    (capital, expected), (new_capital, new_expected) = (_rates(each, rules, []) for each in (own, substitute(possible)))
    lower = (new_capital + new_expected < capital + expected) & ((new_capital <= capital) | (own.pd == 1))
    return legs._replace(book=substitute(possible & lower))


def _rates(book: Book, rules: IrbSettings, notes: list[Note]) -> tuple[Floats, Floats]:
    """The capital and the expected loss of each unit of exposure."""
    pd, requirement = capital_requirement(book, rules, notes)

    defaulted = book.pd == 1
    elbe = np.where(np.isnan(book.elbe), book.lgd, book.elbe)
    if unknown := int((defaulted & np.isnan(book.elbe)).sum()):
        notes.append(
            info(
                "irb-no-elbe",
                f"IRB: without an elbe column the best estimate of loss on {counted(unknown, 'defaulted position')} "
                "is the LGD, which leaves no capital for them.",
            )
        )
    capital = np.where(defaulted, np.maximum(book.lgd - elbe, 0), requirement)
    return capital, np.where(defaulted, elbe, pd * book.lgd)


def capital_requirement(book: Book, rules: IrbSettings, notes: list[Note]) -> tuple[Floats, Floats]:
    """Each position's PD after the floors, and its K if it is not in default."""
    pd = _floored_pd(book, rules, notes)
    loading = np.sqrt(basel_correlation(pd, book.asset_class, book.turnover))
    unexpected = book.lgd * np.maximum(stressed_pd(pd, loading, BASEL_LEVEL) - pd, 0)
    return pd, rules.scaling_factor * unexpected * _maturity_adjustment(book, pd, notes)


def _floored_pd(book: Book, rules: IrbSettings, notes: list[Note]) -> Floats:
    special = [in_classes(book.asset_class, "revolving"), in_classes(book.asset_class, "sovereign")]
    floor = np.select(special, [rules.revolving_pd_floor, rules.sovereign_pd_floor], rules.pd_floor)
    if raised := int((book.pd < floor).sum()):
        notes.append(info("irb-pd-floor", f"IRB: the PD of {counted(raised, 'position')} was raised to the floor."))
    return np.maximum(book.pd, floor)


def _maturity_adjustment(book: Book, pd: Floats, notes: list[Note]) -> Floats:
    applies = ~in_classes(book.asset_class, *RETAIL) & (pd > 0) & (pd < 1)
    missing = np.isnan(book.maturity)
    cases = {
        f"no maturity is given for {{}}; {DEFAULT_MATURITY} years is used.": missing,
        "the maturity of {} was moved into the range of 1 to 5 years.": (book.maturity < 1) | (book.maturity > 5),
        f"the maturity adjustment of {{}} is taken at a PD of {_LOWEST_MATURITY_PD:.3%}, "
        "below which the formula breaks down.": pd < _LOWEST_MATURITY_PD,
    }
    for text, affected in cases.items():
        if count := int((applies & affected).sum()):
            notes.append(info("irb-maturity", "IRB: " + text.format(counted(count, "position"))))
    maturity = np.clip(np.where(missing, DEFAULT_MATURITY, book.maturity), 1, 5)
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LOWEST_MATURITY_PD))) ** 2
    return np.where(applies, (1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope), 1.0)
