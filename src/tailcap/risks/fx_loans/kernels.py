"""What borrowers fail to pay: as they fell, and on average."""

import numpy as np

from tailcap.credit.simulation.crossings import Crossed
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.elementary import exp, log, normal_cdf, normal_quantile
from tailcap.numerics.jit import kernel, summing_kernel

_STRIP = 512


@kernel
def settle(loans: Floats, macro: Floats, candidates: Crossed, totals: Floats) -> None:
    """Replace each place with the shortfall, and add that to its scenario. It is 0 where the own shock is too mild.

    A row of `loans` holds the amount, amount × spread, the median payment ability, σ and the currency.
    `macro[currency, scenario]` holds (1 + rate) fx, fx and GDP.
    """
    owed, ability, sigma = np.empty(_STRIP), np.empty(_STRIP), np.empty(_STRIP)
    for first in range(0, len(candidates.place), _STRIP):
        loan, scenario = candidates.obligor[first:], candidates.scenario[first:]
        drawn = candidates.place[first : first + _STRIP]
        for j in range(len(drawn)):
            i, s = loan[j], scenario[j]
            currency = np.uint32(loans[i, 4])
            owed[j] = loans[i, 0] * macro[currency, s, 0] + loans[i, 1] * macro[currency, s, 1]
            ability[j], sigma[j] = loans[i, 2] * macro[currency, s, 2], loans[i, 3]
        for j in range(len(drawn)):
            drawn[j] = normal_quantile(drawn[j])
        for j in range(len(drawn)):
            drawn[j] = max(owed[j] - ability[j] * exp(sigma[j] * drawn[j]), 0.0)
        for j in range(len(drawn)):
            totals[scenario[j]] += drawn[j]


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
