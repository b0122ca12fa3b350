"""Finding a table's header, and reading one name for each column from a header of several rows."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tailcap.core.errors import InputError, Problem
from tailcap.tables.cells import Sample, number_columns
from tailcap.tables.headers import is_unit, split_unit
from tailcap.tables.layout import Region
from tailcap.tables.numbers import is_placeholder, looks_like_number
from tailcap.tables.wanted import Wanted

_PERIOD = re.compile(r"(\d\d?\.\d\d?\.)?(19|20)\d\d")


class Header(NamedTuple):
    """`first` and `last` are places in the sample."""

    first: int
    last: int
    names: list[str]
    aliases: dict[int, tuple[str, ...]]


def header_index(sample: Sample, wanted: Wanted, source: str) -> int:
    """The row that names the most columns, the required ones above all, or else the first as wide as the table."""
    if not any(any(row) for row in sample):
        inside = f" in {wanted.setting('range')}" if wanted.settings.range else ""
        raise InputError(Problem(f"is empty{inside}.", source))
    if given := wanted.settings.header_row:
        if given > len(sample) or not any(sample[given - 1]):
            raise InputError(Problem(f"row {given} is empty; check {wanted.setting('header_row')}.", source))
        return given - 1
    filled = [sum(map(bool, row)) for row in sample]
    usual = sorted(count for count in filled if count)[-1 if sum(map(bool, filled)) < 20 else -5]
    scores, fits, widest = [], [], 0
    for row, count in zip(sample, filled, strict=True):
        is_record = count <= widest and any(looks_like_number(cell) and not _PERIOD.fullmatch(cell) for cell in row)
        widest = max(widest, count if count > 2 and _only_names(row) else 0)
        scores.append(min(wanted.recognised(row), 1 if is_record else len(row)))
        fits.append((scores[-1] >= 2 and wanted.may_be_complete(row), scores[-1]))
        if fits[-1][0] and count >= usual:
            break
    if max(scores) >= 2 and (max(fits)[0] or not _names_required(sample, wanted)):
        return fits.index(max(fits))
    wide = [i for i, row in enumerate(sample) if filled[i] and filled[i] + (not row[0]) >= usual]
    wide = wide or [filled.index(max(filled))]
    if max(scores) >= 2:
        return _names_required(sample, wanted)[0]
    if named := [i for i, score in enumerate(scores) if score and filled[i] > usual / 2]:
        return named[0]
    while len(wide) > 2 and _only_names(sample[wide[0]]) and _only_names(sample[wide[1]]) and usual > 1:
        if not any(any(map(looks_like_number, sample[i])) for i in wide[2:4]):
            break
        del wide[0]
    return wide[0]


def _names_required(sample: Sample, wanted: Wanted) -> list[int]:
    """The rows of several names, the required ones among them."""
    return [i for i, row in enumerate(sample) if sum(map(bool, row)) > 1 and wanted.complete(row) and _only_names(row)]


def _only_names(row: Sequence[str]) -> bool:
    return not any(looks_like_number(cell) or is_unit(cell) for cell in row)


def read_header(sample: Sample, index: int, wanted: Wanted, merged: Sequence[Region] = ()) -> Header:
    """The header around row `index`. The row above or below belongs to it if it names what that row does not.

    The sample's rows are of one length, and `merged` counts its rows and columns from 1.
    """
    row = list(sample[index])
    above = list(sample[index - 1]) if index else [""] * len(row)
    below = list(sample[index + 1]) if index + 1 < len(sample) else [""] * len(row)
    body = sample[index + 2 : index + 32]
    numeric = set(number_columns(body))

    def joined(upper: list[str], lower: list[str], first: int) -> Header:
        spans = [(span.left - 1, span.right or 0) for span in merged if span.top == first + 1]
        return Header(first, first + 1, *_join(_spread(upper, lower, spans, numeric, wanted), lower, wanted))

    def adds_to(other: list[str], both: Header) -> bool:
        used = [place for place in range(len(row)) if any(cells[place] for cells in body)]
        lacking = any(other[place] and not row[place] for place in used) and sum(map(bool, other)) > 1
        repeats = len({cell for cell in row if cell}) < sum(map(bool, row)) and any(other[1:])
        better = len(wanted.found(both.names)) > len(wanted.found(row))
        groups = not wanted.complete(row) and wanted.complete(other)
        return lacking or repeats or groups or (better and sum(map(bool, other)) > 1)

    header = Header(index, index, row, {})
    is_lower, both = _is_lower_row(below, row, numeric), joined(row, below, index)
    if is_lower and (adds_to(below, both) or sum(bool(_PERIOD.fullmatch(cell)) for cell in below) > 1):
        header = both
    elif any(above) and _only_names([cell for cell in above if not is_unit(cell) and not _PERIOD.fullmatch(cell)]):
        both = joined(above, row, index - 1)
        if not _only_units(above) and adds_to(above, both):
            return both
    if _only_units(above):
        return header._replace(first=index - 1, names=with_units(header.names, above))
    return header


def _only_units(row: Sequence[str]) -> bool:
    return any(row[1:]) and all(is_unit(cell) for cell in row[1:] if cell)


def _is_lower_row(row: Sequence[str], upper: Sequence[str], numeric: set[int]) -> bool:
    """It has names where records have numbers. Years are names only in a row that leaves the first column empty."""
    start = next((place for place, cell in enumerate(upper) if cell), 0)
    periods = [cell for cell in row if _PERIOD.fullmatch(cell) and not row[start]]
    names = [cell for place, cell in enumerate(row) if place in numeric and not is_placeholder(cell)]
    figures = any(looks_like_number(cell) and cell not in periods for cell in row)
    return bool(names) and not figures and not all(map(is_unit, filter(None, row))) and row != upper


def _spread(
    upper: list[str], lower: list[str], spans: list[tuple[int, int]], numeric: set[int], wanted: Wanted
) -> list[str]:
    """Each upper name over all its columns: those it is merged over, or else the like ones that follow."""
    spread = list(upper)
    for start, stop in spans:
        if 0 <= start < len(upper):
            spread[start:stop] = [upper[start]] * len(spread[start:stop])
    for place in range(1, 0 if spans else len(upper)):
        alike = (place in numeric) == (place - 1 in numeric) and lower[place] and lower[place - 1]
        stands_alone = wanted.recognised([lower[place]]) and wanted.found([lower[place]]).keys().isdisjoint(
            wanted.found([spread[place - 1]])
        )
        if not upper[place] and alike and (not stands_alone or lower.count(lower[place]) > 1):
            spread[place] = spread[place - 1]
    return spread


def _join(upper: list[str], lower: list[str], wanted: Wanted) -> tuple[list[str], dict[int, tuple[str, ...]]]:
    """A column goes by its lower name where that is enough, and keeps the unit of the upper one."""
    names, counts = [], Counter(lower)
    aliases: dict[int, tuple[str, ...]] = {}
    for place, (top, bottom) in enumerate(zip(upper, lower, strict=True)):
        if not top or not bottom or top == bottom:
            names.append(bottom or top)
        elif is_unit(bottom) or is_unit(top):
            names += with_units([top], [bottom]) if is_unit(bottom) else with_units([bottom], [top])
        else:
            group, unit = split_unit(top)
            suffix = f" ({unit})" if unit not in (None, "plain") and split_unit(bottom)[1] is None else ""
            both = f"{group} {bottom}"
            whole = counts[bottom] > 1 or (wanted.recognised([both]) and not wanted.recognised([bottom]))
            names.append((both if whole else bottom) + suffix)
            aliases[place] = (both, f"{top} {bottom}", bottom, top)
    return names, aliases


def with_units(headers: Sequence[str], units: Sequence[str]) -> list[str]:
    pairs = zip(headers, units, strict=False)
    return [f"{name} ({unit.strip('()[]')})" if is_unit(unit) else name for name, unit in pairs]
