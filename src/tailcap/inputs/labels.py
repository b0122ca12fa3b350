"""Numbering a table's obligors and sectors."""

import re
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.distinct import Distinct, distinct
from tailcap.core.doubts import warn
from tailcap.core.errors import counted, listed, quoted
from tailcap.core.groups import number
from tailcap.core.keys import first_spellings, near_matches
from tailcap.core.names import label_key
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.numbers import MISSING
from tailcap.tables.table import Table

_NO_NAME = (
    "unknown",
    "unbekannt",
    "keine",
    "(blank)",
    "(leer)",
    "(null)",
    "<na>",
    "\\n",
    "?",
    "#ref!",
    "#value!",
    "#spill!",
)
PLACEHOLDERS = (*MISSING, *_NO_NAME)
_ROUNDED = r"^\d[.,]\d+E\+\d+$"
_ROUNDED_FAULT = "is a long number that a spreadsheet has rounded, which may join different names. Export it as text."
_HANDFUL, _SAMPLE = 5, 1000
_OBLIGOR_WORD = re.compile(
    r"obligor|borrower|customer|client|counterpart|debtor|partner|kund|kreditn|\bkd", re.IGNORECASE
)


def _has_repeats(labels: pl.Series) -> bool:
    """Counting distinct hashes is several times faster than counting distinct text."""
    return labels.drop_nulls().hash().n_unique() < labels.count()


def _one_spelling(names: pl.Series) -> pl.Series:
    """Differences that a reader cannot see must not split an obligor."""
    if names.str.len_bytes().sum() == names.str.len_chars().sum():
        return names
    return names.str.normalize("NFC").str.replace_many([*"\xa0\u202f‘’“”\u200b\ufeff"], [*"  ''\"\"", "", ""])


def without_placeholders(table: Table, name: str) -> pl.Series:
    """A column of names. "NULL" or "n/a" is no name, and must not tie together all who have none."""
    names, index = _names(table, name)
    return names.gather(index)


def _names(table: Table, name: str) -> Distinct:
    written, index = distinct(table.texts(name))
    names = _one_spelling(written)
    if np.count_nonzero(names.is_not_null().to_numpy()[index]) > names.count():  # some name is there twice
        table.complain(name, names.str.contains(_ROUNDED).fill_null(False).to_numpy()[index], _ROUNDED_FAULT)
        none = names.str.to_lowercase().is_in(PLACEHOLDERS).fill_null(False)
        if none.any():
            message = f"{table.source}: {quoted(names.filter(none).sort())} counts as no {name}."
            table.notes.append(info("placeholder-name", message))
        zeros = np.count_nonzero((names == "0").fill_null(False).to_numpy()[index])
        if zeros > max(len(index) / 10, 5):
            message = f'{counted(zeros, "position")} have the {name} "0". If that means none, empty the cells.'
            table.notes.append(warning("zero-as-name", message))
        names = names.set(none, None)
    if names.equals(written):
        return Distinct(names, index)
    names, merged = distinct(names)
    return Distinct(names, merged[index])


def number_obligors(table: Table, labels: dict[str, pl.Series]) -> Ints:
    """Each position's obligor. Their names are added to `labels`."""
    if "id" in labels and _has_repeats(labels["id"]):
        _ask_about_ids(table, labels["id"])
    if "obligor" in table:
        labels["obligor"], obligor = borrowers(table, "obligor", "exposure")
        return obligor
    worded = [header for header in table.others if _OBLIGOR_WORD.search(header) and table.headers.count(header) < 2]
    similar = [header for header in worded if table.texts(header).n_unique() > min(_HANDFUL, len(table) / 2)]
    if similar and "obligor" not in table.settings.columns:
        choices = [table.remedy(f'"{each}" names the obligors', columns={"obligor": each}) for each in similar[:3]]
        none = table.remedy("No column does", columns={"obligor": ""})
        table.notes.append(warn("obligor-not-found", "Each position is an obligor of its own.", choices, taken=none))
    return np.arange(len(table))


def _is_handful(values: int, rows: int) -> bool:
    return values <= _HANDFUL and rows >= 10 * max(values, 2)


def _ask_about_ids(table: Table, ids: pl.Series) -> None:
    repeated, header = (ids.is_duplicated() & ids.is_not_null()).to_numpy(), table.understood.get("id", "id")
    if "obligor" in table:
        examples = quoted(ids.filter(repeated).unique(maintain_order=True), 3)
        message = f"{counted(repeated.sum(), 'position')} share an id ({examples}). All of them count."
        table.notes.append(warning("repeated-id", message))
    elif _is_handful(ids.n_unique(), len(ids)):  # such as the number of the pool
        table.complain("id", repeated, "occurs more than once.", [table.remedy("It is no id", columns={"id": ""})])
    else:
        choice = table.remedy("The column names obligors", columns={"obligor": header})
        table.complain("id", repeated, "occurs more than once. Remove rows that are doubled.", [choice])


def borrowers(table: Table, column: str, amount: str) -> tuple[pl.Series, Ints]:
    """The name and the number of each position's obligor or issuer. Names match as the keys of a lookup do."""
    names, index = _names(table, column)
    first = first_spellings(names)
    if len(joined := np.flatnonzero(first != np.arange(len(first)))):
        pairs = [f'"{names[i]}" with "{names[int(first[i])]}"' for i in joined[:_HANDFUL].tolist()]
        pairs += [f"{len(joined) - _HANDFUL:,} more"] if len(joined) > _HANDFUL else []
        message = f"{table.source}: names that differ only in case, spacing or marks were joined: {listed(pairs)}."
        are_codes = names.gather(joined).str.contains(r"^\S*\d\S*$").any()  # whose case may tell them apart
        table.notes.append(Note("names-joined", "warning" if are_codes else "info", message))
        names, merged = distinct(names.gather(first))
        index = merged[index]
    if column in table.understood and _is_handful(names.count(), len(index)) and not names.null_count():
        message = f'"{table.understood[column]}" has only {quoted(names)} as {column}s of {len(index):,} positions.'
        choice = table.remedy(f"It names no {column}s", columns={column: ""})
        table.notes.append(warn("few-obligors", f"{message} Those of each default together.", [choice], table.source))
    if names.head(_SAMPLE).str.contains(" ", literal=True).any():
        size = np.nan_to_num(table.as_written(amount)) if table.understood.get(amount) in table.headers else None
        _ask_about_near(table, column, names.gather(np.argsort(-np.bincount(index, size))))
    if unnamed := (named := names.gather(index)).null_count():
        message = f"No {column} is named for {counted(unnamed, 'position')}; each stands alone."
        table.notes.append(info("no-obligor", message))
    return named, number(named) if unnamed else index


def _ask_about_near(table: Table, column: str, names: pl.Series) -> None:
    settled = table.settings.values.get(column, {})
    if near := {name: other for name, other in near_matches(names).items() if name not in settled}:
        pairs = listed([f'"{name}" beside "{other}"' for name, other in near.items()], most=_HANDFUL)
        same = table.remedy("They are the same", values={column: settled | near})
        apart = table.remedy("They differ", values={column: settled | {name: name for name in near}})
        message = f"these names count as separate {column}s, but may be one: {pairs}."
        table.notes.append(warn("similar-obligors", message, [same], table.source, apart))


def number_sectors(table: Table, labels: dict[str, pl.Series]) -> tuple[Ints, tuple[str, ...]]:
    """Each position's sector, and the sectors in sorted order. Spellings that differ only in case are one sector."""
    text = table.texts("sector", required=True)
    written, row_spelling = distinct(text)
    spellings = written.drop_nulls().to_list()
    first: dict[str, str] = {}
    for spelling in spellings:
        first.setdefault(label_key(spelling), spelling)
    if merged := [spelling for spelling in spellings if first[label_key(spelling)] != spelling]:
        table.notes.append(
            info("sectors-joined", f"The sectors {quoted(merged)} were joined with those spelled nearly the same.")
        )
    keys = sorted(first, key=lambda key: key.zfill(20) if key.isdigit() else key)
    place = {key: index for index, key in enumerate(keys)}
    index = np.array([0 if name is None else place[label_key(name)] for name in written])[row_spelling]
    sectors = tuple(first[key] for key in keys)
    labels["sector"] = pl.Series(sectors).gather(index) if merged else text
    return index, sectors


def same_within_obligor(table: Table, name: str, obligor: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """Complain where an obligor's positions disagree. An empty cell takes the value of the obligor's others."""
    fault = "differs between the positions of one obligor, which has one latent variable."
    return same_within(table, name, obligor, values, fault)


def same_within(table: Table, name: str, owner: Ints, values: NDArray[Any], fault: str) -> NDArray[Any]:
    if owner[-1] == len(owner) - 1:
        return values
    given = ~np.isnan(values)
    shared = np.full(owner.max() + 1, np.nan)
    shared[owner[given]] = values[given]
    torn = np.bincount(owner, given & (values != shared[owner])) > 0
    table.complain(name, torn[owner], fault)
    return values if given.all() else shared[owner]


def read_groups(table: Table, obligor: Ints, labels: dict[str, pl.Series]) -> Floats:
    """Add each position's group to `labels`, and return its group's correlation."""
    names = without_placeholders(table, "group")
    code = np.where(names.is_null().to_numpy(), np.nan, number(names))
    code = same_within_obligor(table, "group", obligor, code)
    named = ~np.isnan(code)
    position = np.zeros(len(names), np.int64)
    position[number(names)] = np.arange(len(names))
    labels["group"] = names.gather(position[np.nan_to_num(code).astype(np.int64)]).set(pl.Series(~named), None)
    correlation = np.where(named, table.numbers("group_correlation", required=False), np.nan)
    return same_within(table, "group_correlation", number(labels["group"]), correlation, "differs within one group.")
