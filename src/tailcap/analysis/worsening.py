"""A stress scenario as a change of the bank."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.settings import ECONOMY
from tailcap.analysis.inputs import Inputs
from tailcap.core.errors import InputError, counted, listed, quoted, suggestion
from tailcap.core.holding import WORSENINGS, Holding, Worsening
from tailcap.core.horizon import span, years_in
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.stress import StressSettings


def stressed_bank(inputs: Inputs, stress: StressSettings) -> tuple[Bank, list[Note]]:
    """The links between the parts stay those of the base. A part that is not touched is the same object."""
    bank, notes = inputs.bank, list[Note]()
    names = _parts_in_total(inputs, stress.parts, notes)
    given = ((key, getattr(stress, key)) for key in WORSENINGS)
    changes = {key: _for_the_years(key, value, bank) for key, value in given if value is not None} | stress.shocks
    if changes and names:
        bank = bank.changed(_worsened(inputs, stress, changes, names, notes))
    if stress.loss_scale is not None and stress.loss_scale != 1:
        bank = replace(bank, scales=dict.fromkeys(names, stress.loss_scale))
    return _with_fixed_factors(bank, stress.factor_quantiles, notes) if stress.factor_quantiles else bank, notes


def _for_the_years(key: str, value: float | tuple[float, ...], bank: Bank) -> float | tuple[float, ...]:
    """One number, unless the years differ."""
    if not isinstance(value, tuple):
        return value
    if len(value) != (years := years_in(bank.horizon)):
        raise InputError(
            f"{key} has {counted(len(value), 'value')}, but the horizon of {span(bank.horizon)} needs {years}. Give "
            "one for each year or one number for all, or change run.horizon."
        )
    return value if len(set(value)) > 1 else value[0]


def _parts_in_total(inputs: Inputs, parts: tuple[str, ...] | None, notes: list[Note]) -> tuple[str, ...]:
    bank = inputs.bank
    names = inputs.positions.named_parts(parts or bank.names, (*bank.names, *bank.of_other_horizons))
    for name in names:
        if name not in bank.names:
            notes.append(warning("stress-not-applied", f'"{name}" has another horizon, and is not in the total.'))
    return tuple(name for name in names if name in bank.names)


def _worsened(
    inputs: Inputs, stress: StressSettings, changes: Mapping[str, Any], names: tuple[str, ...], notes: list[Note]
) -> dict[str, Holding]:
    bank, positions = inputs.bank, inputs.positions
    books = {name: book for name in names if (book := bank.holdings[name].positions) is not None}
    known = {name: {*bank.holdings[name].stresses, *inputs.origins[name].type.shocks} for name in books}
    if idle := [key for key in changes if not any(key in keys for keys in known.values())]:
        raise InputError(f"{listed(idle)} cannot change {quoted(names)}. Use pd_scale or loss_scale, or other parts.")
    selected = positions.selected(stress.where, books)
    chosen = {name: selected[positions.rows[name]] for name in books}
    changed = {}
    for name in (name for name in names if stress.parts and name not in books and stress.loss_scale is None):
        notes.append(warning("stress-not-applied", f'"{name}" has no positions, so only loss_scale would change it.'))
    for name in books:
        risk = bank.holdings[name]
        if not chosen[name].any():
            notes.append(info("stress-not-applied", f'no position of "{name}" is selected.'))
            continue
        own = {key: value for key, value in changes.items() if key in known[name]}
        meant = [key for key in changes if WORSENINGS.get(key) and risk.has_clients]
        if missed := [key for key in (meant if own or not stress.parts else changes) if key not in own]:
            message = f'the model of "{name}" has no use for {listed(missed)}. Name the parts that are meant in parts.'
            notes.append(warning("stress-not-applied", message))
        if not own:
            continue
        scales = {key: own.pop(key) for key in stress.shocks if key in own}
        by_year = {key: value for key, value in own.items() if isinstance(value, tuple)}
        own = {key: value for key, value in own.items() if key not in by_year}
        if by_year and not risk.stresses_by_year:
            message = f'the model of "{name}" takes no {listed([*by_year])} by year, so that leaves it as it is.'
            notes.append(warning("stress-not-applied", message))
            by_year = {}
        worsening = replace(Worsening(chosen[name], by_year=by_year, scales=scales), **own)
        stressed = risk.stressed(worsening)
        notes += (note.about(name) if len(books) > 1 else note for note in worsening.notes)
        if stressed is not risk and not worsening.is_neutral:
            changed[name] = stressed
    return changed


def _with_fixed_factors(bank: Bank, quantiles: Mapping[str, float | tuple[float, ...]], notes: list[Note]) -> Bank:
    names = bank.space.factors.names
    places = []
    for label, place in zip(quantiles, find_labels(tuple(quantiles), names), strict=True):
        if place is None:
            raise InputError(f'the bank has no factor "{label}". {suggestion(label, names)}')
        places.append(place)
    graded = {ECONOMY, *bank.names, *(name for name in names if "." not in name)}  # others, as rates, have no good side
    if good := [
        label
        for label, place in zip(quantiles, places, strict=True)
        if np.min(quantiles[label]) > 0.5 and names[place] in graded
    ]:
        message = f"the quantile of {quoted(good)} is above 0.5, which is a good year. The worst in a hundred is 0.01."
        notes.append(warning("stress-good-year", message))
    if len(set(places)) < len(places):
        raise InputError("factor_quantiles names one factor twice, in different spellings.")
    for label, place in zip(quantiles, places, strict=True):
        if isinstance(given := quantiles[label], tuple) and len(given) != len(bank.by_year(names[place])):
            _for_the_years(f"factor_quantiles.{label}", given, bank)
            reason = "only the book's factors differ by year" if bank.economy else "that needs economy.persistence"
            raise InputError(f"factor_quantiles.{label} has a value for each year, but {reason}. Give one number.")
    held = replace(bank, fixed={names[place]: ndtri(q) for place, q in zip(places, quantiles.values(), strict=True)})
    if all(new.part is old.part for new, old in zip(held.total.members, bank.total.members, strict=True)):
        notes.append(warning("stress-not-applied", f"no loss depends on {quoted(quantiles)}."))
    return held
