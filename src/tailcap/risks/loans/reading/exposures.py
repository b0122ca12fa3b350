"""The exposure at default: the drawn amount and a share of the undrawn one, in the book's currency."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tailcap.core.errors import Problem, counted
from tailcap.core.notes import info, warning
from tailcap.inputs.tape.currencies import rates_of, stated_currencies
from tailcap.inputs.tape.settings import BookSettings
from tailcap.inputs.tape.table import Tape
from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.headers import MULTIPLES, POWERS, Unit

DEFAULT_CCF = 0.4
"""Basel's factor for commitments that cannot be cancelled at any time (CRE20)."""
_LOWEST_LARGE_CCF = 0.1
"""Its floor for large exposures (LEX30)."""

_ROUNDING = 1e-4
"""A negative amount is a rounding error if it is below 1, and below this share of the median amount."""
_NEGATIVE_RULES = {
    "zero": "They count as 0",
    "net": "Net them within each obligor",
    "short": "They are hedges that gain on default",
}


@dataclass(frozen=True, eq=False)
class Exposures:
    """Reads a tape's amounts, all in the exposure's unit and in the book's currency."""

    table: Tape
    rate: Floats | None
    """Of each position's exposure."""
    rates: Mapping[str, float]
    currency: str | None

    def amounts(self, name: str, *, signed: bool = False) -> Floats:
        """A column of amounts beside the exposure, with NaN for an empty cell."""
        table = self.table
        values = table.numbers(name, required=False, signed=signed)
        if name in table.understood:
            values = values * self._unit_factor(name)
            self._note_repeats(name, values)
        rate = 1.0 if self.rate is None else self.rate
        own = self.rates and name != "exposure" and table.settings.columns.get("currency") != ""
        if own and (stated := stated_currencies(table, name, self.currency)) is not None:
            return values * np.where(stated.is_null().to_numpy(), rate, rates_of(table, name, stated, self.rates))
        return values * rate

    def at_default(self, settings: BookSettings, obligor: Ints) -> tuple[Floats, Floats]:
        """The book's `exposure` and `unreduced`."""
        table = self.table
        drawn = table.numbers("exposure", signed=True)
        if settings.negative == "error" and (drawn < 0).any():
            drawn = _without_rounding(table, drawn)
        drawn, unreduced = drawn if self.rate is None else drawn * self.rate, np.broadcast_to(0.0, len(table))
        if (drawn < 0).any():
            gross, drawn = drawn, _settled(table, drawn, settings.negative, obligor)
            unreduced = np.maximum(gross - drawn, 0)
        if "undrawn" in table:
            undrawn, ccf = self._undrawn()
            return drawn + ccf * undrawn, unreduced + np.maximum(_LOWEST_LARGE_CCF - ccf, 0) * undrawn
        if "ccf" in table:
            message = 'The ccf is not used: the book has no undrawn amounts. Set book.columns.undrawn = "...".'
            table.notes.append(warning("unused-column", message))
        return drawn, unreduced

    def _undrawn(self) -> tuple[Floats, Floats]:
        """The amounts and their conversion factors."""
        table = self.table
        undrawn, ccf = np.nan_to_num(self.amounts("undrawn", signed=True)), table.numbers("ccf", required=False)
        if overdrawn := np.count_nonzero(undrawn < 0):
            message = f"The undrawn amount of {counted(overdrawn, 'position')} is negative, and counts as 0."
            table.notes.append(info("negative-undrawn", message))
        if lacking := np.count_nonzero(np.isnan(ccf) & (undrawn > 0)):
            message = (
                f"{counted(lacking, 'undrawn amount')} without a ccf count with {DEFAULT_CCF:.0%}. "
                "Set book.defaults.ccf to change that."
            )
            table.notes.append(info("default-ccf", message))
        return np.maximum(undrawn, 0), np.nan_to_num(ccf, nan=DEFAULT_CCF)

    def _unit_factor(self, name: str) -> float:
        table = self.table
        unit, theirs, header = table.unit(name), table.unit("exposure"), table.understood[name]
        if unit in POWERS:
            table.problems.append(Problem("must be an amount, not a share.", table.source, header))
        if unit is None and theirs in MULTIPLES:
            message = f'Column "{header}" states no unit, and was read in {theirs}, as the exposure is.'
            table.notes.append(warning("unit-assumed", message))
            return 1.0
        if theirs is None and unit in MULTIPLES:
            message = f'Column "{header}" is in {unit}. The exposure states no unit, and was read in single units.'
            table.notes.append(warning("unit-assumed", message))
        return _multiple(unit) / _multiple(theirs)

    def _note_repeats(self, name: str, values: Floats) -> None:
        for lookup in self.table.lookups:
            if name in lookup.names:
                places = lookup.place[~lookup.unmatched & (values > 0)]
                if shared := np.count_nonzero(np.bincount(places)[places] > 1):
                    message = (
                        f"{counted(shared, 'position')} share a row of {lookup.table.source} with another, "
                        f"and each takes its whole {name}."
                    )
                    self.table.notes.append(warning("amount-repeated", message))


def _multiple(unit: Unit | None) -> float:
    return 1000.0 ** (MULTIPLES.index(unit) + 1) if unit in MULTIPLES else 1.0


def _without_rounding(table: Tape, drawn: Floats) -> Floats:
    typical = float(np.median(drawn[drawn > 0])) if (drawn > 0).any() else 0.0
    rounding = (drawn < 0) & (-drawn < min(1.0, _ROUNDING * typical))
    if rounding.any():
        message = f"The exposure of {counted(rounding.sum(), 'position')} is negative by rounding, and counts as 0."
        table.notes.append(info("negative-rounding", message))
    return np.where(rounding, 0.0, drawn)


def _settled(table: Tape, drawn: Floats, rule: str, obligor: Ints) -> Floats:
    """Netting lowers an obligor's positive amounts in proportion, and never below 0."""
    negative, positive = drawn < 0, np.maximum(drawn, 0)
    subject = f"The negative exposure of {counted(negative.sum(), 'position')}, {drawn[negative].sum():,.2f} in all,"
    if rule == "error":
        remedies = [table.remedy(label, negative=choice) for choice, label in _NEGATIVE_RULES.items()]
        table.complain("exposure", negative, "must not be negative.", remedies)
    elif rule == "zero":
        table.notes.append(info("negative-exposure", f"{subject} counts as 0."))
    elif rule == "short":
        table.notes.append(info("negative-exposure", f"{subject} is a gain on default."))
        return drawn
    else:
        owed, net = np.bincount(obligor, positive), np.bincount(obligor, drawn)
        beyond = f" Of it, {-net[net < 0].sum():,.2f} exceeds what the obligor owes, and counts as 0."
        message = f"{subject} is netted within each obligor." + (beyond if (net < 0).any() else "")
        table.notes.append(info("negative-exposure", message))
        return np.asarray(positive * np.divide(net.clip(0), owed, out=np.zeros(len(owed)), where=owed > 0)[obligor])
    return positive
