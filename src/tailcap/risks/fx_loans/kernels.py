"""The defaults of a block of scenarios, at a cost for each default and not for each loan.

The walk jumps from candidate to candidate with exponential gaps at the bucket's bound on the conditional PD. A
candidate's own shock is drawn from the tail of that probability, and its shortfall is 0 if the shock turns out too
mild for a default. So the result is exact.

In a twisted scenario, a bucket's odds of being a candidate and the mean of −ln(place in that tail) both grow by the
bucket's boost. That is nearly the exponential twist of the loss, and its density ratio is a sum over the candidates.
"""

import numpy as np

from tailcap.numerics.arrays import Bits, Floats, Ints
from tailcap.numerics.elementary import exp, hazard, log, normal_cdf
from tailcap.numerics.jit import kernel, summing_kernel
from tailcap.numerics.streams import fill_exponential, fill_uniform
from tailcap.risks.fx_loans.quantile import normal_quantile

_QUEUE = 512


@kernel
def shortfalls(
    loans: Floats,
    start: Ints,
    currency: Ints,
    bounds: Floats,
    boosts: Floats,
    macro: Floats,
    random: Bits,
    recorded_above: Floats,
    records: Floats,
) -> tuple[Floats, int]:
    """Each scenario's shortfall and ln(twisted density / true one), and how many defaults exceed `recorded_above`.

    Those go to `records` as (loan, scenario, shortfall), as far as there is room. A row of `loans` holds the amount,
    amount × spread, the median payment ability and σ. `macro[currency]` has the rows drift, (1 + rate) fx, fx, GDP,
    and 1 for a twisted scenario or else 0.
    """
    scenarios = macro.shape[2]
    totals, bound, intensity = np.zeros((2, scenarios)), np.empty(scenarios), np.empty(scenarios)
    queue, places, gaps = np.empty((7, _QUEUE)), np.empty((2, _QUEUE), np.uint32), np.empty(_QUEUE)
    fill_exponential(random, gaps)
    gap, log_ratio = gaps[0], totals[1]
    fill_exponential(random, gaps)
    queued = recorded = scenarios * 0  # a plain 0 would compile `_settle` once more, for the literal
    for b in range(len(currency)):
        own = macro[currency[b]]
        drift, funding, fx, gdp, twisted = own[0], own[1], own[2], own[3], own[4]
        threshold, gentle, steep, end = bounds[0, b], bounds[1, b], bounds[2, b], start[b + 1]
        extra, strength, size = boosts[b] - 1, 1 - 1 / boosts[b], end - start[b]
        for s in range(scenarios):
            bound[s] = normal_cdf(threshold + max(gentle * drift[s], steep * drift[s]))
            intensity[s] = hazard(bound[s])
        for s in range(scenarios if extra else 0):
            cumulant = -hazard(-extra * bound[s])
            intensity[s] += twisted[s] * cumulant
            log_ratio[s] -= size * cumulant
        for s in range(scenarios):
            i, rate = start[b], intensity[s]
            if gap < rate * (end - i):
                spacing, unit, price, growth = 1.0 / rate, funding[s], fx[s], gdp[s]
                tail, depth = bound[s], 1 + extra * twisted[s]
                while gap < rate * (end - i):
                    loan, slot = np.uint64(min(i + int(gap * spacing), end - 1)), np.uint64(queued)
                    places[0, slot], places[1, slot] = loan, s
                    queue[0, slot] = loans[loan, 0] * unit + loans[loan, 1] * price
                    queue[1, slot], queue[2, slot] = loans[loan, 2] * growth, loans[loan, 3]
                    queue[3, slot], queue[4, slot], queue[5, slot] = tail, depth, strength
                    gap, i, queued = gaps[slot], np.int64(loan) + 1, queued + 1
                    if queued == _QUEUE:
                        recorded = _settle(queue, places, queued, random, totals, recorded_above, records, recorded)
                        fill_exponential(random, gaps)
                        queued = 0
            gap -= rate * (end - i)
    return totals, _settle(queue, places, queued, random, totals, recorded_above, records, recorded)


@kernel
def _settle(
    queue: Floats,
    places: Ints,
    queued: int,
    random: Bits,
    totals: Floats,
    recorded_above: Floats,
    records: Floats,
    recorded: int,
) -> int:
    """Draw the own shocks of the queued candidates, and book their shortfalls."""
    owed, ability, sigma, bound = queue[0], queue[1], queue[2], queue[3]
    depth, strength, drawn = queue[4], queue[5], queue[6]
    fill_uniform(random, drawn, queued)
    twisting = strength[:queued].any()
    for j in range(queued if twisting else 0):
        depth[j] *= -log(drawn[j])
        drawn[j] = exp(-depth[j])
    for j in range(queued if twisting else 0):
        totals[1, places[1, j]] += strength[j] * depth[j]
    for j in range(queued):
        drawn[j] = normal_quantile(drawn[j] * bound[j])
    for j in range(queued):
        drawn[j] = max(owed[j] - ability[j] * exp(sigma[j] * drawn[j]), 0.0)
    for j in range(queued):
        s = places[1, j]
        totals[0, s] += drawn[j]
        if drawn[j] > recorded_above[s]:
            if recorded < len(records):
                records[recorded, 0], records[recorded, 1], records[recorded, 2] = places[0, j], s, drawn[j]
            recorded += 1
    return recorded


@summing_kernel
def tail_shortfalls(
    loans: Floats, currency: Ints, macro: Floats, defaults: Floats, edges: Floats, ranges: Ints
) -> Floats:
    """Each loan's Σ weight × E[shortfall; the total's excess over VaR lies beyond an edge], for each of the `edges`.

    A row of `loans` holds the amount, amount × spread, the mean payment ability and σ. `macro[currency]` has the rows
    (1 + rate) fx, fx, GDP, the weight, and VaR less the total. The rows of `defaults` are loan, scenario and shortfall.
    The scenarios before `ranges[loan, edge, 0]` lie beyond the edge whatever the loan does, and those from
    `ranges[loan, edge, 1]` on never do. The edges descend.
    """
    latest, earlier = np.zeros(len(loans), np.int64), np.zeros(defaults.shape[1] + 1, np.int64)
    for j in range(defaults.shape[1]):  # a chain through each loan's defaults, counted from 1
        earlier[j + 1], latest[int(defaults[0, j])] = latest[int(defaults[0, j])], j + 1
    sums, lost = np.zeros((len(edges), len(loans))), np.zeros(macro.shape[2])
    for i in range(len(loans)):
        amount, margin, ability, sigma, own = loans[i, 0], loans[i, 1], loans[i, 2], loans[i, 3], macro[currency[i]]
        for s in range(len(lost)):
            lost[s] = 0.0
        j = latest[i]
        while j:
            lost[int(defaults[1, j - 1])], j = defaults[2, j - 1], earlier[j]
        surely, done = 0.0, 0
        for piece in range(2 * len(edges)):
            edge, in_doubt = piece // 2, piece % 2
            first, stop = ranges[i, edge, 0] if in_doubt else done, ranges[i, edge, in_doubt]
            funding, fx, gdp, weight = own[0, first:stop], own[1, first:], own[2, first:], own[3, first:]
            to_var, shortfall, total, offset = own[4, first:], lost[first:], 0.0, edges[edge]
            for s in range(len(funding)):
                debt, mean = amount * funding[s] + margin * fx[s], ability * gdp[s]
                paid = debt - max(to_var[s] + shortfall[s] + offset, 0.0)
                threshold = log(max(paid / mean, 1e-300)) / sigma + sigma / 2
                total += weight[s] * (debt * normal_cdf(threshold) - mean * normal_cdf(threshold - sigma))
            if in_doubt:
                sums[edge, i] = surely + total
            else:
                surely, done = surely + total, stop
    return sums
