"""The columns of which a book has one for each factor or sector."""

import re

import numpy as np

from tailcap.core.errors import Problem
from tailcap.inputs.tape.settings import BookSettings
from tailcap.numerics.arrays import Floats
from tailcap.tables.headers import split_unit
from tailcap.tables.table import Table

FAMILY = re.compile(r"(weight|loading)[_ ](.+)", re.IGNORECASE)
_ROUNDING = 1e-6


def families(
    table: Table, settings: BookSettings
) -> tuple[dict[str, Floats], dict[str, Floats], dict[tuple[str, str], str]]:
    """The columns `loading_<factor>` and `weight_<sector>`, and the name under which the table knows each."""
    used = {}
    for name in (*table.others, *table.understood, *settings.columns, *settings.defaults):
        match = FAMILY.fullmatch(name)
        if match and FAMILY.fullmatch(split_unit(name)[0] if "(" in name or "%" in name else name):
            used[match[1].lower(), re.sub(r"\s*[(\[%].*", "", match[2])] = name
    loadings, weights = (
        {
            label: np.nan_to_num(table.numbers(name, required=False, signed=family == "loading"))
            for (kind, label), name in used.items()
            if kind == family
        }
        for family in ("loading", "weight")
    )
    if loadings:
        too_long = sum(values**2 for values in loadings.values()) > 1 + _ROUNDING
        table.complain(
            used["loading", next(iter(loadings))],
            np.asarray(too_long),
            "the squares of the row's loadings add up to more than 1.",
        )
        if "asset_correlation" in table:
            table.problems.append(Problem("has both loadings and an asset correlation. Keep one.", table.source))
    if weights:
        total = np.asarray(sum(weights.values()))
        table.complain(
            used["weight", next(iter(weights))],
            total > 1 + _ROUNDING,
            "the row's sector weights add up to more than 1.",
        )
        weights = {name: values / np.maximum(total, 1) for name, values in weights.items()}
    return loadings, weights, used
