"""Transition matrices as the agencies publish them."""

from dataclasses import dataclass

import numpy as np

from tailcap.core.errors import InputError, Problem, Remedy, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note, info
from tailcap.core.ratings import RatingScale, canonical
from tailcap.inputs.matrix import labelled
from tailcap.numerics.arrays import Floats
from tailcap.tables.table import Table

_ROW_TOLERANCE = 0.001
_MOST_NOT_RATED = 0.4
"""A row that lacks more than this of 100% has another fault than a missing not-rated column."""
_NOT_RATED = ("nr", "wr", "notrated", "withdrawn", "unrated")
_TOTAL = ("total", "sum", "summe")
_AGENCY_ORDER = [
    letters + notch for letters in ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "CC", "C") for notch in ("+", "", "-")
]


@dataclass(frozen=True, eq=False)
class Transitions:
    """Grades from best to worst; `matrix` has a last column for default, and rows that add up to 1."""

    grades: tuple[str, ...]
    matrix: Floats
    source: str
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, table: Table, *, pro_rata: bool = False) -> "Transitions":
        """With `pro_rata`, what a row lacks of 100% counts as not rated."""
        rows, columns, values = labelled(table, required=False)
        source, notes = table.source, table.notes
        live = [i for i, name in enumerate(rows) if canonical(name) != "D" and fold(name) not in _NOT_RATED]
        place = {canonical(name): j for j, name in enumerate(columns) if fold(name) not in _TOTAL}
        unrated = [j for j, name in enumerate(columns) if fold(name) in _NOT_RATED]
        wanted = [*(canonical(rows[i]) for i in live), "D"]
        missing = [name for name in wanted if name not in place]
        stray = [columns[j] for name, j in place.items() if name not in wanted and j not in unrated]
        if missing or stray or not live or len(set(wanted)) < len(wanted):
            fault = (
                f"there is no column {quoted(missing)}"
                if missing
                else f"there is no row {quoted(stray or ['of a grade'])}"
            )
            message = f"a transition matrix needs one row and one column for each grade and a column D, but {fault}."
            raise InputError(Problem(message, source))

        values = np.nan_to_num(values[np.ix_(live, [*(place[name] for name in wanted), *unrated])])
        totals = values.sum(axis=1, keepdims=True)
        if (
            (values % 1 == 0).all()
            and np.diag(values).all()
            and np.mean((totals > 110) | ((totals > 1) & (totals < 50))) > 0.5
        ):
            values = values / totals
            notes.append(info("transition-counts", f"{source} holds counts, so each row was divided by its sum."))
        elif np.median(totals) > 10:
            values = np.round(values / 100, 15)
        sums, matrix = values.sum(axis=1), values[:, : len(wanted)]
        unsound = (sums > 1 + _ROW_TOLERANCE) | (values < 0).any(axis=1) | ~matrix.any(axis=1)
        unsound |= sums < 1 - (_ROW_TOLERANCE if unrated else _MOST_NOT_RATED)
        short = sums < 1 - _ROW_TOLERANCE
        if (wrong := unsound | (short & (not pro_rata))).any():
            message, remedies = (
                "each row must hold probabilities that add up to 100%, from its grade to the others.",
                [],
            )
            if not unsound.any() and 2 * short.sum() > len(short):  # a single short row is a wrong cell
                message += (
                    " A not-rated column may be missing. Add it, or set migration.pro_rata = true to scale each row up."
                )
                remedies = [Remedy("The rest is not rated", {"migration.pro_rata": True})]
            shown = [
                f"{rows[i]} adds up to {total:.2%}" for i, total in zip(np.array(live)[wrong], sums[wrong], strict=True)
            ]
            raise InputError(Problem(message, source, None, table.rows[live][wrong].tolist(), shown, remedies))
        if unrated:
            notes.append(
                info("not-rated", f"{source}: the not-rated column was removed, and each row scaled up pro rata.")
            )
        elif (off := np.abs(sums - 1).max()) > 1e-9:
            notes.append(
                info("rows-scaled", f"{source}: rows missed 100% by up to {off:.3%}, and were scaled pro rata.")
            )
        matrix = matrix / matrix.sum(axis=1, keepdims=True)

        if set(wanted[:-1]) <= set(_AGENCY_ORDER):
            order = np.argsort([_AGENCY_ORDER.index(name) for name in wanted[:-1]])
        else:
            order = np.argsort(matrix[:, -1], kind="stable")
            if (np.diff(order) < 0).any():
                grades = quoted(rows[live[i]] for i in order)
                notes.append(info("grades-ordered", f"{source}: the grades were ordered by their PD: {grades}."))
        return cls(tuple(rows[live[i]] for i in order), matrix[np.ix_(order, np.r_[order, -1])], source, tuple(notes))

    def scale(self) -> RatingScale:
        """The default column, for a book without PDs."""
        pd = np.r_[self.matrix[:, -1], 1.0]
        return RatingScale((*self.grades, "D"), pd, np.full(len(pd), np.nan), self.source, self.notes)
