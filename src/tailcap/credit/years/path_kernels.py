"""The losses on a path of the economy, leg by leg.

Given the path, each name's chance of default by any date is known. So one uniform for each name sets its default time,
as the years' own noise would. Every random number depends on its key and scenario alone, and can be drawn again.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.tail_terms import members
from tailcap.numerics.arrays import Bits, Bools, Floats, Index, Ints
from tailcap.numerics.beta import scatter
from tailcap.numerics.binomial import binomial
from tailcap.numerics.bivariate import fill_bivariate_normal_cdf
from tailcap.numerics.elementary import normal_cdf, normal_quantile
from tailcap.numerics.jit import inlined, kernel, on_demand, summing_kernel
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import fill_keyed_normal, uniform_at, word_at

SHARED_SEED, OWN_SEED, GROUP_SEED, LGD_SEED, POOL_SEED = range(5)
ROWS = 17
_UNIFORM, _CHANCE, _HIT, _LGD, _MEAN_LGD, _LOST, _MEAN, _THEIRS, _THEIR_CHANCE, _COMMON, _SCRATCH = range(11)


class PathLegs(NamedTuple):
    """Sorted by name, position and falling PD."""

    kind: Ints
    year: Ints
    part: Floats
    """A leg is lost by a default up to this part of the defaults of this year."""
    opens_name: Bools
    opens_position: Bools
    keys: Ints
    """Of the name, its group and the position, and then the seeds of the first two."""
    sharing: Floats
    loans: Floats
    exposure: Floats
    lgd: Floats
    concentration: Floats
    deviation: Floats
    """An LGD is beta distributed or, if it is among the `small_lgds`, its mean plus or minus its deviation."""
    lgd_probit: Floats
    lgd_slope: float
    """Under downturn LGD, the mean is Φ(probit − slope × the factor of the year of default)."""
    group: Ints
    guarantee: Ints
    """The leg of the guarantor's default, or −1."""


class Stretch(NamedTuple):
    """Some scenarios of a block."""

    defaulted: Floats
    drivers: Floats
    first: int
    seeds: Bits
    rows: Floats
    keys: Bits
    places: Ints
    """These three are scratch, and `rows` carries what the legs of a name share."""


@kernel
def add_losses(legs: PathLegs, stretch: Stretch, layers: Floats, first: int, stop: int, out: Floats) -> None:
    """Add the losses on the legs from `first` to `stop`, so many times as each row of `layers` says, or else once."""
    out = borrowed(out)
    lost = stretch.rows[_LOST]
    for k in range(first, stop):
        _settle(legs, k, stretch)
        for row in range(len(out)):
            times, total = layers[row, k] if len(layers) else 1.0, out[row]
            for s in range(len(lost)):
                total[s] += times * lost[s]


@summing_kernel
def weigh(
    legs: PathLegs, stretch: Stretch, first: int, stop: int, fallen: Floats, expected: Floats, out: Floats
) -> None:
    """For each row of weights, add each leg's loss under `fallen` and its conditional mean under `expected`.

    `out` has the shape (2, rows, legs): the second half is for the default itself. `fallen` may have no rows.
    """
    rows = stretch.rows
    for k in range(first, stop):
        if len(fallen):
            _settle(legs, k, stretch)
        _expect(legs, k, stretch)
        for row in range(len(expected)):
            loss = default = 0.0
            for s in range(rows.shape[1]):
                loss, default = loss + expected[row, s] * rows[_MEAN, s], default + expected[row, s] * rows[_CHANCE, s]
            for s in range(rows.shape[1] * (len(fallen) > 0)):
                loss, default = loss + fallen[row, s] * rows[_LOST, s], default + fallen[row, s] * rows[_HIT, s]
            out[0, row, k] += loss
            out[1, row, k] += default


@kernel
def add_means(legs: PathLegs, stretch: Stretch, ranges: Ints, weights: Floats, out: Floats) -> None:
    """`weigh` the conditional means alone, of the legs in these ranges."""
    for r in range(len(ranges)):
        weigh(legs, stretch, ranges[r, 0], ranges[r, 1], weights[:0], weights, out)


@kernel
def add_tail(
    legs: PathLegs,
    stretch: Stretch,
    ends: Ints,
    is_shared: Bools,
    seen: Floats,
    tail: Tail,
    scratch: Floats,
    out: Floats,
) -> None:
    """`weigh` for VaR and ES. The legs between two `ends` are tied together. `seen` holds the totals and the weights.

    What other parts lose on a name is not known here, so legs that are tied to one count as they fell.
    """
    own, fallen, expected, once = scratch[:1], scratch[1:3], scratch[3:], scratch[:0]
    for c in range(len(is_shared)):
        for s in range(seen.shape[1]):
            own[0, s] = 0.0
        add_losses(legs, stretch, once, ends[c], ends[c + 1], own)
        for s in range(seen.shape[1]):
            es, var = members(seen[1, s], seen[0, s] - tail.var, tail)
            without_es, without_var = members(seen[1, s] * (not is_shared[c]), seen[0, s] - own[0, s] - tail.var, tail)
            expected[0, s], expected[1, s] = without_var, without_es
            fallen[0, s], fallen[1, s] = var - without_var, es - without_es
        weigh(legs, stretch, ends[c], ends[c + 1], fallen, expected, out)


@on_demand
def _expect(legs: PathLegs, k: int, stretch: Stretch) -> None:
    """Write the leg's mean loss given the path."""
    rows, exposure = stretch.rows, legs.exposure[k]
    _fill_chance(legs, k, stretch, rows[_CHANCE])
    if legs.opens_position[k]:
        _fill_mean_lgd(legs, k, stretch)
    for s in range(rows.shape[1]):
        rows[_MEAN, s] = exposure * rows[_MEAN_LGD, s] * rows[_CHANCE, s]
    if legs.guarantee[k] >= 0:
        _fill_chance(legs, legs.guarantee[k], stretch, rows[_THEIR_CHANCE])
        if legs.sharing[k] * legs.sharing[legs.guarantee[k]] > 0 and legs.keys[k, 1] == legs.keys[legs.guarantee[k], 1]:
            _given_own_default(legs.sharing[k], rows)
        for s in range(rows.shape[1]):
            rows[_MEAN, s] *= rows[_THEIR_CHANCE, s]


@on_demand
def _given_own_default(sharing: float, rows: Floats) -> None:
    """Condition the chance of a guarantor on the default of the obligor, with whom it shares own noise."""
    own, theirs, correlation, out = rows[_SCRATCH], rows[_SCRATCH + 1], rows[_SCRATCH + 2], rows[_THEIR_CHANCE]
    for s in range(len(out)):
        own[s], theirs[s], correlation[s] = normal_quantile(rows[_CHANCE, s]), normal_quantile(out[s]), sharing
    fill_bivariate_normal_cdf(own, theirs, correlation, out)
    for s in range(len(out)):
        out[s] = min(out[s] / max(rows[_CHANCE, s], 1e-300), 1.0)


@on_demand
def _settle(legs: PathLegs, k: int, stretch: Stretch) -> None:
    """Write the share of the leg's loans that default, and its loss."""
    rows, loans, size, exposure = stretch.rows, legs.loans[k], stretch.rows.shape[1], legs.exposure[k]
    uniform, chance, hit, lgd, lost = rows[_UNIFORM], rows[_CHANCE], rows[_HIT], rows[_LGD], rows[_LOST]
    _fill_chance(legs, k, stretch, chance)
    if loans > 1:  # of those that lose a leg, each may lose the next. The row of uniforms keeps the last leg's chance.
        date = int(2**30 * (legs.year[k] + legs.part[k]))
        seed = word_at(word_at(stretch.seeds[POOL_SEED], legs.keys[k, 0]), date)
        for s in range(size):
            left, before = (loans, 1.0) if legs.opens_name[k] else (np.rint(hit[s] * loans), uniform[s])
            hit[s] = binomial(left, min(chance[s] / max(before, 1e-300), 1.0), word_at(seed, stretch.first + s)) / loans
            uniform[s] = chance[s]
    else:
        if legs.opens_name[k]:
            _fill_uniform(legs, k, stretch, uniform)
        for s in range(size):
            hit[s] = 1.0 if uniform[s] < chance[s] else 0.0
    if legs.opens_position[k]:
        _fill_mean_lgd(legs, k, stretch)
        _draw_lgd(legs, k, stretch)
    for s in range(size):
        lost[s] = exposure * lgd[s] * hit[s]
    if legs.guarantee[k] >= 0:
        _fill_chance(legs, legs.guarantee[k], stretch, rows[_THEIR_CHANCE])
        _fill_uniform(legs, legs.guarantee[k], stretch, rows[_THEIRS])
        for s in range(size):
            lost[s] = lost[s] if rows[_THEIRS, s] < rows[_THEIR_CHANCE, s] else 0.0


@inlined
def _fill_chance(legs: PathLegs, k: Index, stretch: Stretch, out: Floats) -> None:
    curve, part = stretch.defaulted[legs.kind[k]], legs.part[k]
    before, after = curve[legs.year[k]], curve[legs.year[k] + 1]
    for s in range(len(out)):
        out[s] = before[s] + part * (after[s] - before[s])


@kernel
def _fill_uniform(legs: PathLegs, k: Index, stretch: Stretch, out: Floats) -> None:
    keys, sharing, common = legs.keys[k], legs.sharing[k], stretch.rows[_COMMON]
    if sharing == 0:
        seed = word_at(stretch.seeds[keys[3]], keys[0])
        for s in range(len(out)):
            out[s] = uniform_at(seed, stretch.first + s)
        return
    fill_keyed_normal(stretch.seeds[keys[3]], keys[0], stretch.first, out[: len(out) * (sharing < 1)])
    fill_keyed_normal(stretch.seeds[keys[4]], keys[1], stretch.first, common)
    for s in range(len(out)):
        out[s] = normal_cdf(math.sqrt(sharing) * common[s] + (math.sqrt(1 - sharing) * out[s] if sharing < 1 else 0.0))


@kernel
def _fill_mean_lgd(legs: PathLegs, k: Index, stretch: Stretch) -> None:
    """Under downturn LGD, the years count by the chance of a default in each."""
    out, curve, chance = stretch.rows[_MEAN_LGD], stretch.defaulted[legs.kind[k]], stretch.rows[_CHANCE]
    moves, mean, probit = legs.lgd_slope > 0, legs.lgd[k], legs.lgd_probit[k]
    for s in range(len(out)):
        out[s] = 0.0 if moves else mean
    for year in range((legs.year[k] + 1) * moves):
        factor, part = stretch.drivers[year, legs.group[k]], legs.part[k] if year == legs.year[k] else 1.0
        for s in range(len(out)):
            weight = part * (curve[year + 1, s] - curve[year, s]) / max(chance[s], 1e-300)
            out[s] += weight * normal_cdf(probit - legs.lgd_slope * factor[s])


@kernel
def _draw_lgd(legs: PathLegs, k: Index, stretch: Stretch) -> None:
    """Where the position defaults. The mean LGD of a pool's defaults is one beta variable."""
    rows, keys, found, count = stretch.rows, stretch.keys, stretch.places[0], 0
    lgd, values, concentration = rows[_LGD], rows[_SCRATCH], rows[_SCRATCH + 1]
    seed, mean, deviation = word_at(stretch.seeds[LGD_SEED], legs.keys[k, 2]), rows[_MEAN_LGD], legs.deviation[k]
    for s in range(len(lgd)):
        lgd[s] = mean[s] + (deviation if np.int64(word_at(seed, stretch.first + s)) < 0 else -deviation)
    for s in range(len(lgd) * (legs.concentration[k] > 0)):
        found[count] = s
        count += rows[_HIT, s] > 0
    for j in range(count):
        s = found[j]
        values[j], keys[j] = lgd[s], word_at(seed, stretch.first + s)
        concentration[j] = (legs.concentration[k] + 1) * rows[_HIT, s] * legs.loans[k] - 1
    if count:
        scatter(values[:count], concentration, keys, rows[_SCRATCH + 2 :], stretch.places[1])
    for j in range(count):
        lgd[found[j]] = values[j]
