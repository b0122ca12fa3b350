"""The cohorts' settings as link functions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tailcap.calibration.links import LINKS, STEEPEST, Link, LinkName
from tailcap.core.errors import InputError, quoted
from tailcap.core.notes import Note, info, warning
from tailcap.risks.bonds.settings import PHYSICAL_KEYS, RISK_NEUTRAL_KEYS, Cohort


class Grade(NamedTuple):
    """How one cohort's issuers default, and how the market prices that."""

    name: str
    physical: Link
    risk_neutral: Link
    initial_pd: float
    """The risk-neutral PD in today's prices."""


def default_link(cohorts: Sequence[Cohort]) -> LinkName:
    """The first link for which there are named coefficients, or else probit."""
    tables = [table for cohort in cohorts for table in (cohort.coefficients, cohort.risk_neutral_coefficients)]
    link: LinkName = next((link for link in LINKS if any(isinstance(t, dict) and link in t for t in tables)), "probit")
    if link != "probit" and any(isinstance(table, tuple) for table in tables):
        raise InputError(
            f"bonds.cohorts: some coefficients are named {link}, and others name no link. Name theirs too, as in "
            "coefficients = { probit = [...] }, or set bonds.link."
        )
    return link


def grades_of(
    cohorts: Sequence[Cohort], link: LinkName, alone: bool, rate_std: float, notes: list[Note]
) -> tuple[Grade, ...]:
    """The cohorts under one link function. Coefficients that name no link need it to be the only one, `alone`.

    `rate_std` is the standard deviation of the rate factor that the given coefficients refer to.
    """
    grades, converted, unpriced = [], [], []
    for cohort in cohorts:
        physical = _given(cohort, PHYSICAL_KEYS, link, alone, rate_std)
        if physical is None:
            raise InputError(f'bonds.cohorts: "{cohort.name}" needs pd and default_correlation, or coefficients.')
        risk_neutral = _given(cohort, RISK_NEUTRAL_KEYS, link, alone, rate_std)
        if risk_neutral is None:
            unpriced.append(cohort.name)
        priced, initial = risk_neutral or physical
        if {physical[0].name, priced.name} != {link}:
            converted.append(cohort.name)
        if cohort.initial_risk_neutral_pd is not None:
            initial = cohort.initial_risk_neutral_pd
        grades.append(Grade(cohort.name, physical[0].converted(link), priced.converted(link), initial))

    if unpriced:
        message = (
            f"No risk-neutral PD is given for {quoted(unpriced)}, so the physical one sets the spread. That leaves "
            "out the risk premium, and usually understates both the spread and its risk."
        )
        notes.append(warning("bonds-no-risk-premium", message))
    if converted:
        message = (
            f"The {link} link of {quoted(converted)} was matched to the PD and default correlation that the "
            "coefficients of another link imply."
        )
        notes.append(info("bonds-link-matched", message))
    if rising := [grade.name for grade in grades if max(grade.physical.cycle, grade.risk_neutral.cycle) > 0]:
        message = f"The PD or the spread of {quoted(rising)} rises in good years: a cycle coefficient is positive."
        notes.append(warning("spread-rises-in-good-years", message))
    return tuple(grades)


def _given(
    cohort: Cohort, keys: Sequence[str], link: LinkName, alone: bool, rate_std: float
) -> tuple[Link, float] | None:
    """The link that the settings describe, which may be of another kind, and its PD of today."""
    pd, correlation, coefficients = (getattr(cohort, key) for key in keys)
    if pd is not None:
        return Link.matched(link, pd, correlation), pd
    if coefficients is None:
        return None
    if isinstance(coefficients, dict):
        link = link if link in coefficients else next(iter(coefficients))
        coefficients = coefficients[link]
    elif not alone:
        raise InputError(
            f'bonds.cohorts: with several link functions, "{cohort.name}" must say which one its {keys[2]} belong '
            f"to. Write {keys[2]} = {{ probit = {list(coefficients)} }}, for example."
        )
    given = Link(link, *coefficients)
    if abs(given.rate) * rate_std > STEEPEST:
        raise InputError(f'bonds.cohorts: in percentage points, the rate coefficient of "{cohort.name}" is too steep.')
    return replace(given, rate=given.rate * rate_std), given.neutral_pd
