"""Limits on exposure, expected loss and capital, and how far each is used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from tailcap.aggregation.ledger import Ledger
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.steering.rules import Rule, rules_of, selection
from tailcap.analysis.totals import plain_ledger
from tailcap.core.errors import listed, quoted
from tailcap.core.horizon import span
from tailcap.core.notes import Note, info, warning
from tailcap.core.record import WHOLE, Record
from tailcap.inputs.steering import LimitMeasure, LimitSettings
from tailcap.numerics.arrays import Bools, Floats

ROUNDING = 1e-9
"""A sum that passes its limit by less than this part of it does not breach it."""
_MOST_LISTED = 1000  # of one limit's groups, beside those that breach it
_MOST_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class Usage:
    """One group under one limit."""

    by: str | None
    name: str | None
    measure: LimitMeasure
    value: float
    limit: float
    utilisation: float | None
    """None where the limit is 0 or less."""
    breached: bool
    value_se: float | None = None
    within_error: bool = False
    """Whether the value is within two standard errors of the limit, so that another seed may change the verdict."""
    where: str | None = None
    rule: int = 1
    """The limit's place in the project, from 1."""
    max_share: float | None = None
    """Where the limit was given as a share."""

    @property
    def label(self) -> str:
        return f'"{self.name}"' if self.name is not None else f"positions without a {self.by}"


@dataclass(frozen=True, eq=False)
class Limits(Record):
    """Limit after limit, and in each the most used group first."""

    rows: Annotated[tuple[Usage, ...], WHOLE]
    notes: tuple[Note, ...] = ()

    @property
    def breaches(self) -> list[Usage]:
        return [row for row in self.rows if row.breached]


class Standing(NamedTuple):
    """All groups under one limit."""

    rule: Rule
    values: Floats
    limit: float
    errors: Floats
    within_error: Bools

    @classmethod
    def of(cls, rule: Rule, ledger: Ledger) -> "Standing":
        each, (errors, margins) = ledger.values(rule.measure), rule.errors(ledger)
        values, limit = rule.sums(each), rule.amount + rule.scaled_part(each)
        return cls(rule, values, limit, errors, np.abs(values - limit) < 2 * margins)

    @property
    def breached(self) -> Bools:
        return self.values > self.limit + ROUNDING * abs(self.limit)

    def usages(self, chosen: Bools, settings: LimitSettings, place: int) -> Iterator[tuple[int, Usage]]:
        """The chosen groups with their numbers, the largest first."""
        groups, breached = np.flatnonzero(chosen), self.breached
        for group in groups[np.argsort(-self.values[groups], kind="stable")].tolist():
            value = float(self.values[group])
            usage = Usage(
                by=self.rule.by,
                name=self.rule.names[group],
                measure=self.rule.measure,
                value=value,
                limit=self.limit,
                utilisation=value / self.limit if self.limit > 0 else None,
                breached=bool(breached[group]),
                value_se=float(self.errors[group]) if self.errors.any() else None,
                within_error=bool(self.within_error[group]),
                where=selection(settings),
                rule=place,
                max_share=settings.max_share,
            )
            yield group, usage


def needs_capital(limits: Sequence[LimitSettings]) -> bool:
    return any(limit.measure == "capital" for limit in limits)


def needs(limits: Sequence[LimitSettings]) -> list[str]:
    return ["ledger"] if needs_capital(limits) else []


def check_limits(limits: Sequence[LimitSettings], inputs: Inputs) -> list[Note]:
    rules_of(limits, inputs.positions_of(inputs.bank.names))
    notes = list(on_parts_left_out(inputs))
    if (horizon := inputs.bank.horizon) != 1 and any(each.measure != "exposure" for each in limits):
        message = f"Limits on capital and expected loss are held against those of {span(horizon)}."
        notes.append(info("limits-at-horizon", message))
    return notes


def on_parts_left_out(inputs: Inputs) -> Iterator[Note]:
    outside = (name for name, each in inputs.holdings.items() if each.has_clients and name not in inputs.bank.names)
    if names := quoted(outside):
        message = f"Limits count only the parts in the total, so the positions of {names} use up none of them."
        yield warning("limits-leave-out", message)


def run_limits(limits: Sequence[LimitSettings], inputs: Inputs, ledger: Ledger | None = None) -> Limits:
    return limits_of(limits, ledger or plain_ledger(inputs))


def limits_of(limits: Sequence[LimitSettings], ledger: Ledger) -> Limits:
    rows, notes = list[Usage](), list(ledger.notes)
    for place, (settings, rule) in enumerate(zip(limits, rules_of(limits, ledger.positions), strict=True), 1):
        standing = Standing.of(rule, ledger)
        chosen = standing.breached | standing.within_error
        chosen[np.argsort(-standing.values, kind="stable")[:_MOST_LISTED]] = True
        own = [usage for _, usage in standing.usages(chosen, settings, place)]
        rows += own
        notes += remarks(own, "is breached")
        if not chosen.all():
            message = f"{subject(own[0])} is listed for its {len(own):,} largest groups of {len(chosen):,}."
            notes.append(info("limits-shortened", message))
    return Limits(tuple(rows), tuple(notes))


def subject(row: Usage) -> str:
    by, where = f" by {row.by}" if row.by else "", f" where {row.where}" if row.by and row.where else ""
    return f"The limit on {row.measure.replace('_', ' ')}{by}{where}"


def remarks(rows: Sequence[Usage], verdict: str) -> Iterator[Note]:
    """On the groups under one limit."""
    if breaches := [row for row in rows if row.breached]:
        limit = _amount(rows[0].limit)
        if share := rows[0].max_share:
            limit = f"{100 * share:g}% of the {_amount(float(f'{rows[0].limit / share:.4g}'))} that it covers"
        yield warning("limit-breached", f"{subject(rows[0])} {verdict} by {_named(breaches)}. The limit is {limit}.")
    if close := [row for row in rows if row.within_error and not row.breached]:
        yield info("limit-within-error", f"{subject(rows[0])} is only just kept by {_named(close)}.")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _named(rows: Sequence[Usage]) -> str:
    def described(row: Usage) -> str:
        facts = [] if row.utilisation is None else [f"{row.utilisation:.1%} used"]
        facts += ["within the simulation's error"] if row.within_error else []
        return row.label + (f" ({', '.join(facts)})" if facts else "")

    return listed([*map(described, rows)], most=_MOST_NAMED)
