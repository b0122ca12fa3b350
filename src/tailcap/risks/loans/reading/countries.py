"""Reading countries. They change no figure until `dependence.country_weight` is set, so any book may have them."""

from typing import Any

import polars as pl

from tailcap.core.names import label_key
from tailcap.inputs.book_columns import COUNTRY
from tailcap.inputs.tape.settings import BookSettings
from tailcap.inputs.tape.table import Tape


def read_countries(table: Tape, settings: BookSettings, labels: dict[str, pl.Series]) -> dict[str, Any]:
    """The book's `country` and `countries`. A column that the user has not named stays a label under its header."""
    if "country" in table:
        text = labels["country"] = table.texts("country")
    elif "country" not in settings.columns and (header := COUNTRY.header_in(table)):
        text = labels[header]
    else:
        return {}
    spellings = text.drop_nulls().unique(maintain_order=True).to_list()
    if not spellings:
        return {}
    spelled = dict(sorted({label_key(name): name for name in reversed(spellings)}.items()))
    place = {key: index for index, key in enumerate(spelled)}
    index = text.replace_strict({name: place[label_key(name)] for name in spellings}, default=-1, return_dtype=pl.Int64)
    return {"country": index.fill_null(-1).to_numpy(), "countries": tuple(spelled.values())}
