"""The one rule by which names match: in a lookup, and between obligors, issuers and guarantors."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tailcap.core.distinct import distinct, first_rows
from tailcap.numerics.arrays import Ints

NO_MATCH = -1

_PARTS = "\x1f"
"""Stands between the columns of a key that has several."""
_WITHOUT_ACCENT = {"ß": "ss", "ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ı": "i", "−": "-", "–": "-"}
_REPEATS = 20
"""With this many rows for each key, it pays to match only the distinct keys."""
_ALIKE = 0.75
"""Of difflib's ratio. Below it, "Latvia" would be offered "Croatia"."""
_MOST_COMPARED = 20_000
"""Keys among which the nearest is looked for. Comparing text takes about a second for a million pairs."""
_LEGAL_FORMS = {
    *("ab", "ag", "bv", "co", "corp", "corporation", "gmbh", "inc", "kg", "limited"),
    *("llc", "lp", "ltd", "nv", "oy", "plc", "sa", "sarl", "se", "spa", "srl"),
}
_MOST_NEAR = 1_000
"""Near matches are looked for among this many names. Splitting a smaller one hides no concentration."""


def folded(keys: pl.Series) -> pl.Series:
    """Without case, accents, spaces and punctuation.

    Two marks carry meaning and stay: a sign at the end ("BBB-" is not "BBB"), and a break between digits, as a point
    ("1-11" is not "11-1").
    """
    text = _lowered(keys)
    if not len(marked := text.str.contains(r"[^a-z0-9]").arg_true()):
        return text
    key = pl.col("key").str.replace(r"^(\d+)[.,]0+$", "$1")
    words = key.str.replace_all(r"[^\p{L}\d]+", " ").str.replace_all(r"(\d) \b(\d)", "$1.$2")
    words = words.str.replace_all(r"(\d) (\d)", "$1.$2").str.replace_all(" ", "", literal=True)
    plain = words + key.str.extract(r"([-+]*)\s*$")
    return text.scatter(marked, text.gather(marked).to_frame("key").select(plain).to_series())


def _lowered(keys: pl.Series) -> pl.Series:
    text = keys.str.to_lowercase()
    if text.str.len_bytes().sum() == text.str.len_chars().sum():
        return text
    return text.str.normalize("NFKD").str.to_lowercase().str.replace_many(_WITHOUT_ACCENT)


def rough(names: pl.Series) -> pl.Series:
    """A key that all names share which match, and a few more. It is several times faster than `folded`."""
    return _bare(names).str.strip_chars("0")


def _bare(names: pl.Series) -> pl.Series:
    return _lowered(names).str.replace_all(r"[.,]0+$|[^\p{L}\d]+", "")


def first_spellings(names: pl.Series) -> Ints:
    """For each of these distinct names, the place of the first that is the same by the rule. No name stays alone."""
    first, keys = np.arange(len(names)), _bare(names)
    if keys.drop_nulls().hash().n_unique() < keys.count():
        alike = np.flatnonzero((keys.is_duplicated() & keys.is_not_null()).to_numpy())
        first[alike] = alike[first_rows(folded(names.gather(alike)))]
    return first


def near_matches(names: pl.Series) -> dict[str, str]:
    """Distinct names that may be one, each with its shortest spelling. Pass the largest first.

    Such a name continues another of several words, as "Alder Bank MTN" does "Alder Bank", or agrees with another up
    to its legal form.
    """
    names = names.drop_nulls().head(_MOST_NEAR)
    if not names.str.contains(r" .*[ (]").any():
        return {}
    split = _lowered(names).str.replace_all(".", "", literal=True).str.extract_all(r"\w+")
    words = dict(zip(names, map(tuple, split.to_list()), strict=True))
    stems: dict[tuple[str, ...], str] = {}
    near = {}
    for name, own in sorted(words.items(), key=lambda item: len(item[1])):
        begun = (stems[own[:size]] for size in range(2, len(own)) if own[:size] in stems and not own[size].isdigit())
        if shorter := next(begun, None):
            near[name] = shorter
        else:
            ends = (size for size, word in enumerate(own[1:], 2) if word in _LEGAL_FORMS)
            stems.setdefault(own[: max(ends, default=len(own))], name)
    return {name: near[name] for name in words if name in near}


def _without_breaks(keys: pl.Series) -> pl.Series:
    """ "12-345-6" matches "123456", but the decimal 1.1 never matches 11."""
    decimal = keys.str.contains(r"^\d{1,2}\.\d{1,2}$")
    return keys.zip_with(decimal, keys.str.replace_all(".", "", literal=True))


def joined(parts: Sequence[pl.Series], separator: str = _PARTS) -> pl.Series:
    """One key from its columns. It is null where one of them is."""
    frame = pl.DataFrame({str(place): part for place, part in enumerate(parts)})
    return parts[0] if len(parts) == 1 else frame.select(pl.concat_str(pl.all(), separator=separator)).to_series()


def _places(keys: pl.Series, among: pl.Series) -> Ints:
    """The first place of each key."""
    first = first_rows(pl.concat([among, keys], rechunk=True))[len(among) :]
    return np.where((first < len(among)) & keys.is_not_null().to_numpy(), first, NO_MATCH)


def match(own: Sequence[pl.Series], theirs: Sequence[pl.Series], aliases: Mapping[str, str]) -> Ints:
    """For each of the `own` keys the place of its match among `theirs`, or `NO_MATCH`.

    Most keys are written alike, and only the others pay for being folded.
    """
    if len(own) == 1 and len(own[0]) > _REPEATS * len(theirs[0]):
        spellings, index = distinct(own[0])
        return _match([spellings], theirs, aliases)[index]
    return _match(own, theirs, aliases)


def _match(own: Sequence[pl.Series], theirs: Sequence[pl.Series], aliases: Mapping[str, str]) -> Ints:
    if aliases:
        own = [_with_aliases(part, aliases) for part in own]
    places = _places(joined(own), joined(theirs))
    if not len(rest := np.flatnonzero(places == NO_MATCH)):
        return places
    own = [part.gather(rest) for part in own]
    if len(near := rough(theirs[0]).is_in(rough(own[0]).implode()).arg_true().to_numpy()):
        keys, known = joined([folded(part) for part in own]), joined([folded(part.gather(near)) for part in theirs])
        found, loose = _places(keys, known), _without_breaks(known)
        unique = pl.DataFrame({"key": known, "loose": loose}).select(pl.col("key").n_unique().over("loose") == 1)
        loosely = _places(_without_breaks(keys), loose.set(~unique.to_series(), None))
        places[rest] = np.r_[near.astype(np.int64), NO_MATCH][np.where(found == NO_MATCH, loosely, found)]
    return places


def _with_aliases(keys: pl.Series, aliases: Mapping[str, str]) -> pl.Series:
    spellings = keys.unique().drop_nulls()
    place = _places(folded(spellings), folded(pl.Series(list(aliases))))
    renamed = pl.Series(list(aliases.values())).gather(place[place != NO_MATCH])
    return keys.replace(spellings.filter(place != NO_MATCH), renamed)


def nearest(key: str, known: pl.Series) -> str | None:
    """A key that begins alike, as "Egypt" does for "Egypt, Arab Republic of", or else is spelled most alike.

    Companies share their trade and legal form, so among keys that are spelled alike the same first word counts most.
    """
    candidates = {each.casefold(): each for each in known.drop_nulls().unique(maintain_order=True).head(_MOST_COMPARED)}
    name = key.casefold()
    begun = [
        each for each in candidates if f"{name} ".startswith((f"{each} ", f"{each},")) or each.startswith(f"{name} ")
    ]
    found = difflib.get_close_matches(name, begun or candidates, n=_MOST_COMPARED, cutoff=0 if begun else _ALIKE)
    return candidates[min(found, key=lambda each: each.split()[:1] != name.split()[:1])] if found else None
