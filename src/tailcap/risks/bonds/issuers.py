"""What the defaults of single issuers cost.

A line is all bonds of one issuer in one grade. An issuer has one place in each scenario, which sets the default time
of each of its lines: bonds of one grade default together, and a better grade never before a worse one.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcap.core.obligors import OwnNoise
from tailcap.credit.simulation.crossings import Crossed
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.jit import summing_kernel
from tailcap.risks.bonds.valuation import Valuation


class Issuers(NamedTuple):
    """Lines are sorted by issuer, and payments by line."""

    line_of_bond: Ints
    issuer: Ints
    grade: Ints
    late: Floats
    """Each line's amounts at risk on the tenors after the horizon."""
    first_payment: Ints
    """Where each line's payments before the horizon start, and where the last one's end."""
    payment_bond: Ints
    payment_time: Floats
    payment_at_risk: Floats
    noise: OwnNoise
    """Of each line."""

    @classmethod
    def of(cls, valuation: Valuation, noise: OwnNoise | None) -> "Issuers":
        portfolio, paid, grades = valuation.portfolio, valuation.strips.paid, len(valuation.grades)
        keys = portfolio.issuer.astype(np.int64) * grades + portfolio.cohort
        keys, a_bond, line = np.unique(keys, return_index=True, return_inverse=True)
        noise = OwnNoise.private(len(keys)) if noise is None else noise.take(a_bond)
        late = np.zeros((len(keys), valuation.late_at_risk.shape[1]))
        np.add.at(late, line, valuation.late_at_risk)
        order = np.argsort(line[paid.bond], kind="stable")
        bond = paid.bond[order]
        first = np.searchsorted(line[bond], np.arange(len(keys) + 1))
        at_risk = portfolio.lgd[bond] * paid.amount[order]
        return cls(line, keys // grades, keys % grades, late, first, bond, paid.time[order], at_risk, noise)


class Tally(NamedTuple):
    """Sums over defaults, under each row of scenario `weights`. With no rows nothing is tallied."""

    weights: Floats
    prices: Floats
    """For each line, the prices at which its late amounts were lost."""
    payments: Floats
    """For each payment before the horizon, the amount that was lost."""

    @classmethod
    def empty(cls, issuers: Issuers, weights: Floats) -> "Tally":
        rows = len(weights)
        return cls(weights, np.zeros((rows, *issuers.late.shape)), np.zeros((rows, len(issuers.payment_time))))


@summing_kernel
def default_losses(
    issuers: Issuers,
    defaults: Crossed,
    hazard: Floats,
    risky: Floats,
    forcing: Floats,
    event_scale: Floats,
    tally: Tally,
    out: Floats,
) -> None:
    """Add each scenario's loss from these defaults of lines to `out[0]`, and its event ratio to `out[1]`.

    A line adds its `forcing`, the probability of being the forced one, times its grade's `event_scale` to the ratio.
    """
    late, tenors = issuers.late, risky.shape[2]
    for j in range(len(defaults.place)):
        line, s = defaults.obligor[j], defaults.scenario[j]
        grade, priced = np.uint64(issuers.grade[line]), np.uint64(min(s, risky.shape[1] - 1))
        first, last = np.uint64(issuers.first_payment[line]), np.uint64(issuers.first_payment[line + 1])
        time = -math.log1p(-defaults.place[j]) / hazard[grade, s] if last > first else 0.0
        loss = 0.0
        for t in range(tenors):
            loss += late[line, t] * risky[grade, priced, t]
        for k in range(first, last):
            loss += issuers.payment_at_risk[k] * (time < issuers.payment_time[k])
        out[0, s] += loss
        out[1, s] += forcing[line] * event_scale[grade, s]

        for row in range(len(tally.weights)):
            weight = tally.weights[row, s]
            if weight != 0:
                for t in range(tenors):
                    tally.prices[row, line, t] += weight * risky[grade, priced, t]
                for k in range(first, last):
                    tally.payments[row, k] += weight * issuers.payment_at_risk[k] * (time < issuers.payment_time[k])
