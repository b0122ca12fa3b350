"""The fit of loss rates to macro variables, from their two files."""

import math
from dataclasses import replace
from typing import Annotated

from tailcap.calibration.macro import MacroFit, fit_macro, split_term
from tailcap.core.errors import InputError
from tailcap.core.settings import Label, Settings
from tailcap.inputs.histories import RateUnit
from tailcap.inputs.macro_tables import months_of, read_rates, read_variables
from tailcap.tables.files import Files
from tailcap.tables.options import File


class MacroOptions(Settings):
    """How default or loss rates follow the economy, for the scenarios of the capital plan."""

    rates: File
    """Default or loss rates a year, by period."""
    series: tuple[str, ...] = ()
    """The rates to fit. For one in each sector, write Farms=Agricultural loans."""
    unit: RateUnit | None = None
    """Of the rates. Default: judged by their size."""
    history: Annotated[File, Label("History of the economy")]
    """The macro variables, in rows or in columns."""
    variable: Annotated[tuple[str, ...], Label("Variables")]
    """Their names. One that ends in :change is the change over a year."""
    first: Annotated[str | None, Label("From")] = None
    """The first period, such as 1991Q1."""
    last: Annotated[str | None, Label("To")] = None
    exclude: tuple[str, ...] = ()
    """Periods to leave out, such as 2020Q1:2021Q4."""


def calibrate_macro(options: MacroOptions, files: Files) -> MacroFit:
    first = months_of(options.first, "--from")[0] if options.first else -math.inf
    last = months_of(options.last, "--to")[1] if options.last else math.inf
    excluded = [_spell(text) for text in options.exclude]
    terms = [split_term(text) for text in options.variable]
    named = [[part.strip() for part in text.rpartition("=")[::2]] for text in options.series]
    rates = read_rates(options.rates, [name for _, name in named], options.unit, files)
    if named:
        rates = replace(rates, names=tuple(sector or own for (sector, _), own in zip(named, rates.names, strict=True)))
    if len(set(rates.names)) < len(rates.names):
        raise InputError("--series names a series or a sector twice.")
    variables = read_variables(options.history, [name for name, _ in terms], "", files)
    return fit_macro(rates, variables, terms, (first, last), excluded)


def _spell(text: str) -> tuple[int, int]:
    start, _, end = text.partition(":")
    first, last = months_of(start, "--exclude")[0], months_of(end or start, "--exclude")[1]
    if last < first:
        raise InputError(f"--exclude {text} ends before it begins.")
    return first, last
