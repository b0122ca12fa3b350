"""The three sources of the currency loans' macro factors: lognormal moments, a table of scenarios, and a GVAR."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Required, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcap.calibration.gvar.checks import REMEDY, check_factors
from tailcap.calibration.gvar.estimate import GvarFit, refitted
from tailcap.calibration.gvar.model import Gvar
from tailcap.calibration.gvar.year_ahead import Gdp, home_country, year_ahead
from tailcap.core.checks import mismatches
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.keywords import TableKeywords
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import info, warning
from tailcap.core.settings import Fraction, Number, Settings
from tailcap.inputs.gvar_file import read_gvar
from tailcap.risks.fx_loans.factors import Factors, LognormalFactors, ScenarioFactors, is_rate
from tailcap.risks.fx_loans.settings import Currency
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.table import Table, read_source

SCENARIO_COLUMNS = (Column("probability", "number", ("weight,prob,wahrscheinlichkeit,gewicht",)),)

_NAME = re.compile(r"gdp|(rate|fx)[ _.-]([^\W\d_]\w*)", re.IGNORECASE)
_UNIT = re.compile(r"[ _(\[]*(in )?(%|(?<![a-z])(pct|percent|bps?))[)\]]?$", re.IGNORECASE)
_KEY = "fx_loans.factors"


class LognormalSettings(Settings):
    """Jointly lognormal factors. `gdp` and `fx_*` are ratios to today, and `rate_*` are yearly rates."""

    names: Annotated[tuple[str, ...], Field(min_length=1)]
    """"gdp", "rate_<currency>", and "fx_<currency>" for the home price of each foreign currency."""
    mean: tuple[Number, ...]
    """Of the factors themselves."""
    log_std: tuple[Annotated[Number, Field(ge=0, le=2)], ...]
    """Of their logarithms."""
    correlation: tuple[tuple[Number, ...], ...] | None = None
    """Of their logarithms. Default: none."""
    rate_shift: Fraction = 0.0
    """Makes rate + shift lognormal, so that rates can fall to −shift."""
    repair: bool = False
    """Replace a correlation matrix that is not positive semidefinite by the nearest that is."""


class _GvarUse(Settings):
    countries: dict[Currency, str]
    """The country that stands for each currency, the home currency included."""
    gdp: Gdp = "nominal"
    """Whether payment abilities follow GDP with inflation or without."""


class GvarSettings(_GvarUse):
    """The factors that a GVAR forecasts for the year after its last quarter."""

    path: str
    """The gvar.toml of `tailcap calibrate gvar`."""


class LognormalKeywords(TypedDict, total=False):
    """The keys of `[fx_loans.factors]`."""

    names: Required[Sequence[str]]
    mean: Required[ArrayLike]
    log_std: Required[ArrayLike]
    correlation: ArrayLike | None
    rate_shift: float
    repair: bool


def lognormal_factors(**settings: Unpack[LognormalKeywords]) -> Factors:
    """Lognormal macro factors. `settings` are the keys of the project file's `[fx_loans.factors]` table."""
    lists = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in settings.items()}
    return from_moments(LognormalSettings.parse(lists))


def read_scenarios(source: str | os.PathLike[str] | Any, **settings: Unpack[TableKeywords]) -> Factors:
    """Macro factors from a file or a data frame with one row for each scenario, and optionally its `probability`.

    `source` is that table, and `settings` are those of every table.
    """
    return from_scenarios(read_source(source, SCENARIO_COLUMNS, settings))


def gvar_factors(
    gvar: GvarFit | str | os.PathLike[str], home_currency: str, countries: Mapping[str, str], gdp: Gdp = "nominal"
) -> Factors:
    """Macro factors from a fitted GVAR or its file. `countries` names the country that stands for each currency.

    `gvar` is that fit, `home_currency` the currency of the results, and `gdp` says whether payment abilities follow
    "nominal" or "real" GDP.
    """
    if isinstance(gvar, GvarFit) and not gvar.model.stable:
        raise InputError("The GVAR is explosive, so its forecasts cannot be used. Estimate it with lower ranks.")
    model = gvar.model if isinstance(gvar, GvarFit) else read_gvar(os.fspath(gvar), Files())
    return from_gvar(model, home_currency.strip().upper(), _GvarUse.parse({"countries": countries, "gdp": gdp}))


def from_gvar(model: Gvar, home_currency: str, use: _GvarUse) -> Factors:
    """With normal shocks the factors are exactly lognormal, once 1 is added to the rates. So no paths are needed."""
    home, notes = home_country(model, home_currency, use.countries), []
    if fit := refitted(model, home):
        model = fit.model
        message = f"The GVAR was not fitted for the home country {home}, and was estimated anew from its own series."
        notes.append(info("gvar-refitted", message))
    factors = year_ahead(model, home_currency, use.countries, use.gdp)
    if model.sample is not None:
        found = (*mismatches(check_factors(model, factors), REMEDY), *model.sample.panel.notes)
        notes += (note.about("The calibration of the GVAR") for note in found if note.severity == "warning")
    moments = model.moments(factors.weights)
    return _plausible(LognormalFactors(factors.names, *moments, 1.0, "the GVAR", (*factors.notes, *notes)))


def from_moments(settings: LognormalSettings) -> Factors:
    if unknown := [name for name in settings.names if not _NAME.fullmatch(name)]:
        raise InputError(
            f'{_KEY}.names has {quoted(unknown)}. The names are "gdp", "rate_<currency>", "fx_<currency>".'
        )
    names, size = _spelled(settings.names, _KEY), len(settings.names)
    for key in ("mean", "log_std"):
        if len(getattr(settings, key)) != size:
            raise InputError(f"{_KEY}.{key} must have {counted(size, 'number')}, one for each name.")
    rows = np.eye(size) if settings.correlation is None else settings.correlation
    if {len(rows), *map(len, rows)} != {size}:
        raise InputError(f"{_KEY}.correlation must have {size} rows of {size} numbers, in the order of the names.")
    matrix = CorrelationMatrix.of(names, np.array(rows), _KEY).checked(settings.repair, f"{_KEY}.repair")
    notes = matrix.notes
    if settings.correlation is None:
        notes += (info("macro-independent", f"{_KEY} gives no correlation, so the macro factors are independent."),)

    mean = np.array(settings.mean) + settings.rate_shift * np.array([is_rate(name) for name in names])
    std = np.array(settings.log_std)
    if negative := [name for name, value in zip(names, mean, strict=True) if value <= 0]:
        remedy = f"For rates that can be negative, set {_KEY}.rate_shift. GDP and exchange rates are ratios, near 1."
        raise InputError(f"{_KEY}.mean must be positive for {quoted(negative)}. {remedy}")
    covariance = matrix.values * np.outer(std, std)
    return _plausible(LognormalFactors(names, np.log(mean) - std**2 / 2, covariance, settings.rate_shift, _KEY, notes))


def from_scenarios(table: Table) -> Factors:
    bare = {header: _UNIT.sub("", header) for header in table.others}
    if not (headers := [header for header, name in bare.items() if _NAME.fullmatch(name)]):
        raise InputError(Problem('needs the columns "gdp", "rate_<currency>" and "fx_<currency>".', table.source))
    names = _spelled(tuple(bare[header] for header in headers), table.source)
    values = np.array([table.numbers(header) for header in headers])
    for header, name, row in zip(headers, names, values, strict=True):
        if is_rate(name):
            table.complain(header, row < -0.5, f"is a rate below −50%. If in percent, set {table.setting('percent')}.")
        else:
            table.complain(header, row <= 0, "must be positive: it is the ratio to today's value, not a change.")
    weights = table.numbers("probability", signed=False) if "probability" in table else np.ones(len(table))
    table.check()
    if not weights.any():
        raise InputError(Problem("every probability is 0.", table.source))
    if "probability" in table and abs(weights.sum() - 1) > 1e-6:
        message = f"the probabilities add up to {weights.sum():.6g}, and were scaled to 1."
        table.notes.append(info("probabilities-scaled", message).about(table.source))
    if unused := [header for header in table.others if header not in headers]:
        table.notes.append(info("series-left-out", f"{table.source}: the columns {quoted(unused)} are not used."))
    values = np.ascontiguousarray(values[:, weights > 0])
    probabilities = weights[weights > 0] / weights.sum()
    return _plausible(ScenarioFactors(names, values, probabilities, table.source, tuple(table.notes)))


def _spelled(names: tuple[str, ...], source: str) -> tuple[str, ...]:
    spelled = tuple(
        f"{m[1].lower()}_{m[2].upper()}" if (m := _NAME.fullmatch(name)) and m[1] else "gdp" for name in names
    )
    if repeated := {name for name in spelled if spelled.count(name) > 1}:
        raise InputError(Problem(f"has {quoted(sorted(repeated))} more than once.", source))
    return spelled


def _plausible(factors: LognormalFactors | ScenarioFactors) -> Factors:
    """Refuse means that are plainly in other units, and point out those that may be."""
    faults, doubts = _out_of_range(factors, 1.0, 2.0), _out_of_range(factors, 0.15, 1.06)
    if problems := [Problem(fault, factors.source) for fault in faults]:
        raise InputError(*problems)
    warnings = (warning("macro-mean-doubtful", f"Check {factors.source}: {doubt}") for doubt in doubts)
    return replace(factors, notes=(*factors.notes, *warnings))


def _out_of_range(factors: Factors, rate: float, ratio: float) -> Iterator[str]:
    for name, mean in zip(factors.names, factors.mean, strict=True):
        if is_rate(name) and abs(mean) > rate:
            yield f'the mean of "{name}" is {mean:.4g}, or {mean:.0%} a year. Rates are fractions: 3.5% is 0.035.'
        elif not is_rate(name) and not 1 / ratio <= mean <= ratio:
            yield f'the mean of "{name}" is {mean:.4g}. It is a ratio to today, so 1 is no change.'
