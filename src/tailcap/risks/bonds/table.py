"""The `[bonds]` table, and the calibrations that it names."""

import datetime
from typing import Annotated, Any

from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.notes import Note, info
from tailcap.core.settings import Label, OneOrMore, Settings
from tailcap.risks.bonds.settings import PHYSICAL_KEYS, RISK_NEUTRAL_KEYS, BondModel, Cohort
from tailcap.tables.files import Files
from tailcap.tables.options import TableSettings


class BondsSettings(BondModel, TableSettings):
    """A bond portfolio: cohorts, or a file of bonds with one cohort for each rating."""

    calibration: Annotated[tuple[str, ...], OneOrMore, Label("Calibrations", "file")] = ()
    """TOML files from `tailcap calibrate`. Later files win over earlier ones, and this table over all of them."""
    as_of: datetime.date | None = None
    """The reporting date, where maturities are dates. Default: that of the book, or else today."""


class _Calibration(Settings):
    bonds: BondModel


def calibrated(settings: BondsSettings, files: Files, has_holdings: bool) -> tuple[BondModel, list[Note]]:
    """The model with what the calibration files add to it, and notes on what was overridden or left out."""
    sources: list[tuple[str, BondModel]] = [
        (path, _Calibration.parse(files.toml(path), path).bonds) for path in settings.calibration
    ]
    values: dict[str, Any] = {}
    cohorts: dict[str, dict[str, Any]] = {}
    notes = []
    for source, model in (*sources, ("the project", settings)):
        given = {key: getattr(model, key) for key in model.model_fields_set & set(BondModel.model_fields)}
        replaced = _override(values, given, [("rate", "vasicek")])
        names = [cohort.name for cohort in model.cohorts]
        if len(set(names)) < len(names):
            twice = quoted(sorted({name for name in names if names.count(name) > 1}))
            raise InputError(Problem(f"bonds.cohorts lists {twice} more than once. Rename or join them.", source))
        for cohort in model.cohorts:
            given = {key: getattr(cohort, key) for key in cohort.model_fields_set}
            replaced += (f"{cohort.name}.{key}" for key in _override_cohort(cohorts.setdefault(cohort.name, {}), given))
        if replaced:
            notes.append(
                info("calibration-replaced", f"Settings in {source} replace the calibrated {quoted(replaced)}.")
            )

    if values.get("rate_factor") == "percentage-points":
        _refuse_standardised(sources)
    own = [cohort.name for cohort in settings.cohorts]
    others = [name for name in cohorts if name not in own and (has_holdings or "notional" in cohorts[name] or not own)]
    values["cohorts"] = tuple(Cohort.parse(cohorts[name]) for name in (*own, *others))
    return BondModel.model_construct(**values), notes


def resolved(settings: BondsSettings, model: BondModel) -> BondsSettings:
    """With the calibrated values in place of the defaults, which would override them if they were given."""

    def defaults_from(own: Any, calibrated: Settings) -> Any:
        keys = type(calibrated).model_fields.keys() - own.model_fields_set - {"warnings", "risk_neutral_warnings"}
        return own.model_copy(update={key: getattr(calibrated, key) for key in keys if getattr(own, key) is not None})

    cohorts = tuple(map(defaults_from, settings.cohorts, model.cohorts))
    return defaults_from(settings, model).model_copy(update={"cohorts": cohorts})


def _refuse_standardised(sources: list[tuple[str, BondModel]]) -> None:
    """A calibration's rate coefficients are for a standardised factor, whatever the project says."""
    for path, model in sources:
        tables = (table for each in model.cohorts for table in (each.coefficients, each.risk_neutral_coefficients))
        rows = (row for table in tables for row in (table.values() if isinstance(table, dict) else [table or ()]))
        if model.rate_factor == "standardised" and any(any(row[2:]) for row in rows):
            raise InputError(Problem("has coefficients of a standardised rate factor. Remove bonds.rate_factor.", path))


def _override_cohort(values: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """A calibration's warnings stay for as long as any of its coefficients do."""
    for name, keys in (("warnings", PHYSICAL_KEYS), ("risk_neutral_warnings", RISK_NEUTRAL_KEYS)):
        old, new = values.get(keys[-1]), given.get(keys[-1])
        joined = isinstance(old, dict) and isinstance(new, dict) and bool(set(old) - set(new))
        kept = joined or all(given.get(key) is None for key in keys)
        given[name] = (*values.get(name, ()), *given.get(name, ())) if kept else given.get(name, ())
    return _override(values, given, [PHYSICAL_KEYS, RISK_NEUTRAL_KEYS, ("lgd",)])


def _override(values: dict[str, Any], given: dict[str, Any], groups: list[tuple[str, ...]]) -> list[str]:
    """Update `values`, and return the keys that lost their value. The keys of a group describe one thing together.

    Tables of coefficients by link function are joined.
    """
    lost: list[str] = []
    for group in groups:
        if any(given.get(key) is not None for key in group):
            for key in group:
                old, new = values.pop(key, None), given.get(key)
                if isinstance(old, dict) and isinstance(new, dict):
                    given[key] = old | new
                    lost += (f"{key}.{link}" for link in old if new.get(link, old[link]) != old[link])
                elif old is not None and old != new:
                    lost.append(key)
    values |= {key: value for key, value in given.items() if value is not None}
    return lost
