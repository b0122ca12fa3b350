"""Leaving out the totals, reconciling the records to them, and asking about each row that may be one."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tailcap.core.errors import describe_rows, in_full
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.cells import ROW, Cells
from tailcap.tables.layout import Reconciliation
from tailcap.tables.signs import ONLY_SUM, Claim, Look, is_outermost, read_signs
from tailcap.tables.sums import chain_of_sums, coincidence, frequent_sums, sums_of_spans, tolerance
from tailcap.tables.verdict import ASK, FEW_TERMS, POSSIBLE, TOTAL, UNLIKELY, WARN, Fit, inside, judge
from tailcap.tables.wanted import Wanted

_ONE_BY_ONE = 10
"""Further doubtful rows are asked about together, until these are settled."""
_FALSE_ALARMS = 1e-3
"""The most books without ids in which ordinary rows add up often enough to be asked about."""
_TIMES = (3, 4, 5)
"""How often a column holds the book, with a grand total and up to three levels of subtotals."""
_LOOKS = {Look.BLANK: "has nothing but an amount", Look.NAMELESS: "has no name"}
_FITS = {Fit.NONE: "adds up no rows", Fit.ODD: "adds up no rows exactly", Fit.ONE: "equals its neighbour"}


def leave_out_labelled(cells: Cells, wanted: Wanted) -> None:
    """In a table without amounts, only a row's first cell can tell."""
    if cells.frame["0"].dtype == pl.String:
        rows = cells.frame.filter(pl.col("0").str.contains(ONLY_SUM))[ROW]
        cells.leave_out([row for row in rows if row not in wanted.settings.keep_rows], "total", "a total")


class Totals:
    """Making one leaves out the rows that are proved to be totals. `places` has the recognised columns."""

    def __init__(self, cells: Cells, wanted: Wanted, places: Mapping[str, int], amounts: Floats) -> None:
        self._cells, self._wanted, self._rows = cells, wanted, cells.rows
        self._signs = signs = read_signs(cells, wanted, places, amounts)
        verdict, fit, self._spans = judge(amounts, signs, cells.breaks)
        self._own, self._row = amounts[signs.place], self._rows[signs.place]
        self._is_sum = (verdict == TOTAL) & (signs.claim < Claim.MEAN) & (np.nan_to_num(self._own) != 0)
        self._outer = is_outermost(signs.place, verdict >= ASK, len(amounts))
        self._open: dict[int, tuple[bool, str]] = {}
        """For each row that may be a total: whether that stops the reading, and the evidence."""
        for i in np.flatnonzero((verdict == WARN) | (verdict == ASK)):
            look = "has a total's name" if signs.labelled[i] else _LOOKS.get(signs.look[i], "lacks what records have")
            evidence = f"it {look}, and {_FITS.get(fit[i], 'equals the sum of rows next to it')}"
            self._open[int(self._row[i])] = bool(verdict[i] == ASK), evidence
        is_record = np.ones(len(amounts), np.bool_)
        is_record[signs.place[verdict >= ASK]] = False
        found, too_exact = self._unmarked(amounts, np.flatnonzero(is_record), "id" in places)
        for row in set(self._rows[found].tolist()) - {*wanted.settings.keep_rows, *self._open}:
            self._open[row] = too_exact, "it equals the sum of all others, or of rows next to it"
        cells.leave_out(self._row[verdict == TOTAL].tolist(), "total", "a total")

    def _unmarked(self, amounts: Floats, rest: Ints, has_ids: bool) -> tuple[list[int], bool]:
        """Sums that look like any record, among the places `rest`, and whether they are too exact to go on."""
        cells, spans, sums, found = self._cells, self._spans, self._is_sum & (self._spans.terms > 0), []
        whole = float(np.nansum(amounts if len(rest) == len(amounts) else amounts[rest]))
        if sums.any() and len(rest):
            higher = rest[sums_of_spans(amounts[rest], *(np.searchsorted(rest, edge[sums]) for edge in spans[:2]))]
            without_id = self._signs.place[~np.isin(self._signs.look, (Look.WITH_ID, Look.TOTAL_WITH_ID))]
            found = (np.intersect1d(higher, without_id) if has_ids else higher).tolist()
        if len(rest) < 3 or np.isclose(self._own[sums], whole, rtol=1e-9).any():
            return found, False
        ends = [
            i for i in rest[[0, -1]].tolist() if abs(2 * amounts[i] - whole) < tolerance(amounts[i], len(rest), False)
        ]
        frame = cells.frame.select(cells.places)
        thin = any(frame.row(place).count(None) > frame.row(int(rest[1])).count(None) for place in ends)
        telling = len(rest) > 4 or thin or (not has_ids and (len(rest) > 3 or coincidence(amounts) < POSSIBLE))
        found, too_exact = found + (ends if telling else []), thin and len(rest) - 1 > FEW_TERMS
        if not has_ids and len(rest) > 4:  # a grand total over levels of sums, each of which adds the book once more
            largest = rest[amounts[rest] == amounts[rest].max()]
            if (
                len(largest) == 1
                and largest[0] in rest[[0, -1]]
                and np.isclose(whole / amounts[largest], _TIMES, 1e-9).any()
            ):
                found += largest.tolist()
        if not has_ids:  # one that adds up all above it, with further rows below
            closing = np.flatnonzero(np.abs(np.nancumsum(amounts[rest]) - 2 * amounts[rest]) < 0.005)
            fewest = 2 if len(closing) and coincidence(amounts) < UNLIKELY else FEW_TERMS
            found += rest[closing[(closing >= fewest) & (amounts[rest[closing]] != 0)]].tolist()
        again = [row for row in cells.layout.roles.get("header", ()) if row > cells.rows[0]]
        second_table = np.searchsorted(cells.rows, min(again, default=cells.rows[-1] + 1))
        while not has_ids and len(rest) > 4:  # level by level
            chain, chance = chain_of_sums(amounts[rest])
            if chance > POSSIBLE and (first := rest[rest < second_table]).size < len(rest) and len(first) > 4:
                chain, chance = chain_of_sums(amounts[first])
            if chance > POSSIBLE:
                break
            found += rest[chain].tolist()
            rest, too_exact = np.delete(rest, chain), too_exact or (chance < UNLIKELY and len(chain) > 1)
        if not has_ids and not found:  # among round amounts, a coincidence can break the chain
            frequent, chance = frequent_sums(amounts[rest])
            found = rest[frequent].tolist() if chance < _FALSE_ALARMS else []
        return found, too_exact

    def reconcile(self, amounts: Floats) -> bool:
        """Compare the rows that are left with every total that the file states. Whether one proves them all."""
        cells, adds_up, grand = self._cells, self._spans.terms > 0, self._signs.claim == Claim.GRAND_TOTAL
        if not self._is_sum.any():
            return False
        if odd := self._row[self._is_sum & ~adds_up & ~self._outer & ~grand].tolist():
            message = (
                f"the total in {describe_rows(odd)} is not the sum of the rows that were read. Is the file complete?"
            )
            cells.warn("subtotal-differs", message, odd)
        amounts = amounts[~np.isin(cells.rows, [row for row, (stops, _) in self._open.items() if stops])]
        read, noise = float(np.nansum(amounts)), 1e-12 * float(np.nansum(np.abs(amounts)))
        claims = {}
        for i in np.flatnonzero(self._is_sum & (self._outer | grand)):
            stated = float(self._own[i])
            agrees = abs(stated - read) <= tolerance(stated, len(amounts), True) + noise
            claims[i] = Reconciliation(int(self._row[i]), stated, read, agrees)
        if agreeing := [claim for claim in claims.values() if claim.agrees]:
            cells.layout.reconciliation = found = agreeing[-1]
            shown = "" if in_full(found.stated) == in_full(read) else f" ({in_full(found.stated)}), up to rounding"
            cells.note(
                "total-agrees", f"the rows add up to {in_full(read)}, as the total in row {found.row} says{shown}."
            )
            return True
        differing = [claim for i, claim in claims.items() if not adds_up[i] or (grand[i] and grand.sum() == 1)]
        if not self._ask_about_rest(grand) and differing:
            cells.layout.reconciliation = found = max(differing, key=lambda claim: abs(claim.stated))
            message = (
                f"the total in row {found.row} is {in_full(found.stated)}, which is not the sum of the rows that were "
                f"read: they add up to {in_full(read)}, or {in_full(abs(read - found.stated))} "
                f"{'more. Does a row count twice?' if read > found.stated else 'less. Is the file complete?'}"
            )
            cells.warn("total-differs", message, [found.row])
        return False

    def _ask_about_rest(self, grand: Bools) -> bool:
        """Rows below the last total may be a memo. They stop the reading if it adds up all that stands above it."""
        cells, spans, place, wanted = self._cells, self._spans, self._signs.place, self._wanted
        sums = np.flatnonzero(self._is_sum & grand if (self._is_sum & grand).sum() == 1 else self._is_sum)
        below = (spans.terms > 0) & (spans.start < place)
        last = next((i for i in sums[::-1] if below[i] or not spans.terms[i]), sums[0])
        rest = cells.rows[cells.rows > self._row[last]] if below[last] else cells.rows[:0]
        if not (after := rest[~np.isin(rest, wanted.settings.keep_rows)].tolist()):
            return False
        above = np.searchsorted(self._rows, cells.rows[cells.rows < self._row[last]])
        closes = inside(above, spans, place == place[last]).all() and self._signs.claim[last] != Claim.SUBTOTAL
        own = cells.region(cells.layout.region.top, int(self._row[last]))
        without = {"range": str(own)} if cells.layout.header_rows else {"skip_rows": after}
        choices = wanted.remedy("They do not count", **without), wanted.remedy("They count", keep_rows=after)
        total = f"the total of {in_full(self._own[last])} in row {own.bottom}"
        message = f"no total covers {describe_rows(after)}, below {total}."
        if closes or grand[last]:
            cells.ask("after-grand-total", message, after, choices)
        else:
            cells.warn("after-last-total", f"{message} They were counted.", after, choices)
        return bool(closes or grand[last])

    def ask(self, without_figures: Sequence[int]) -> None:
        """About each row that may be a total, and each that may be a heading or a record `without_figures`."""
        found = self._open | dict.fromkeys(without_figures, (True, "it has a name and no figures"))
        left = self._cells.rows[np.isin(self._cells.rows, list(found))].tolist() if found else []
        for stops in (False, True):
            rows = [row for row in left if found[row][0] == stops]
            for asked in filter(None, [*([row] for row in rows[:_ONE_BY_ONE]), rows[_ONE_BY_ONE:]]):
                choices = [
                    self._wanted.remedy("Leave out", skip_rows=asked),
                    self._wanted.remedy("Count", keep_rows=asked),
                ]
                subject, evidence = describe_rows(asked), f": {found[asked[0]][1]}" if len(asked) == 1 else ""
                if stops:
                    self._cells.ask(
                        "doubtful-rows", f"{subject} may be a total or a heading{evidence}.", asked, choices
                    )
                else:
                    self._cells.warn("maybe-total", f"{subject} counted, but may be a total{evidence}.", asked, choices)
