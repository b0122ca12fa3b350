"""The defaults of single issuers.

A line is all bonds of one issuer in one grade. An issuer draws one uniform in each scenario, which sets the default
time of each of its lines: bonds of one grade default together, and a better grade never before a worse one. That
of a name which other parts hold is the register's.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcap.core.obligors import PRIVATE, OwnNoise, fill_own_noise
from tailcap.numerics.arrays import Bits, Floats, Ints, run_starts
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import summing_kernel
from tailcap.numerics.streams import LANES, fill_uniform
from tailcap.risks.bonds.valuation import Valuation


class Issuers(NamedTuple):
    """Lines are sorted by issuer, and payments by line."""

    line_of_bond: Ints
    opens_issuer: Ints
    """1 at each issuer's first line."""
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
        private = np.full(len(keys), PRIVATE)
        noise = OwnNoise(private, private, np.zeros(len(keys))) if noise is None else noise.take(a_bond)
        late = np.zeros((len(keys), valuation.late_at_risk.shape[1]))
        np.add.at(late, line, valuation.late_at_risk)
        order = np.argsort(line[paid.bond], kind="stable")
        bond = paid.bond[order]
        first = np.searchsorted(line[bond], np.arange(len(keys) + 1))
        opens = run_starts(keys // grades).astype(np.int64)
        at_risk = portfolio.lgd[bond] * paid.amount[order]
        return cls(line, opens, keys % grades, late, first, bond, paid.time[order], at_risk, noise)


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
    hazard: Floats,
    pd: Floats,
    risky: Floats,
    forced: Ints,
    below: Floats,
    forcing: Floats,
    event_scale: Floats,
    random: tuple[Bits, np.uint64],
    tally: Tally,
    out: Floats,
) -> None:
    """Add each scenario's default loss to `out[0]`, and its event ratio to `out[1]`.

    `forced` is the line that must default in each scenario, or −1: its issuer's uniform lies `below` this. A line
    that defaults adds its `forcing`, the probability of being the forced one, times its grade's `event_scale` to the
    ratio.
    """
    scenarios, tenors = pd.shape[1], risky.shape[2]
    uniform, hits = np.empty(scenarios + LANES), np.empty(scenarios + 1, np.int64)
    noise, shared = issuers.noise, np.empty(len(uniform))
    following = np.empty(scenarios, np.int64)  # chains the scenarios that force the same issuer
    chain = np.empty(len(forcing), np.int64)
    chain[:] = -1
    for s in range(scenarios):
        if forced[s] >= 0:
            opening = forced[s]
            while not issuers.opens_issuer[opening]:
                opening -= 1
            following[s], chain[opening] = chain[opening], s

    for line in range(len(forcing)):
        if issuers.opens_issuer[line]:
            fill_uniform(random[0], uniform, scenarios)
            if noise.key[line] != PRIVATE:
                fill_own_noise(random[1], noise.key[line], noise.group_key[line], noise.sharing[line], shared, uniform)
                for s in range(scenarios):
                    uniform[s] = normal_cdf(uniform[s])
            s = chain[line]
            while s >= 0:
                uniform[s] *= below[s]
                s = following[s]
        grade, count = issuers.grade[line], 0
        threshold, amounts = pd[grade], issuers.late[line]
        for s in range(scenarios):
            hits[count] = s
            count += uniform[s] < threshold[s]

        first, last = issuers.first_payment[line], issuers.first_payment[line + 1]
        for s in hits[:count]:
            priced = min(s, risky.shape[1] - 1)
            time = -math.log1p(-uniform[s]) / hazard[grade, s] if last > first else 0.0
            loss = 0.0
            for t in range(tenors):
                loss += amounts[t] * risky[grade, priced, t]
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
