"""The book, laid out for the kernels.

Each obligor is a *ladder*. A *step* is its legs that share a PD. The steps run from its highest PD to its lowest, so a
default takes the first few, and the deepest one taken says what is lost. A pool is one ladder for all its loans.

A step is reached with probability Φ(intercept × scale − slope · drivers). The scale is the global shock's. The
drivers are the sector factors, or the factors themselves where the loadings point in too many directions; they are
measured from a typical bad scenario, because bounds on a bucket are tightest around their origin.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.dependence import MOST_SECTORS
from tailcap.core.factor_model import FactorModel
from tailcap.core.montecarlo.part import Aim
from tailcap.core.obligors import PRIVATE
from tailcap.credit.simulation.buckets import LARGEST_BUCKET, arrange, bounds_of
from tailcap.credit.simulation.legs import Legs
from tailcap.credit.simulation.shared_lgd import SharedLgds
from tailcap.credit.simulation.small_lgds import added_covariances, are_small, least_stds
from tailcap.numerics.arrays import Bools, Floats, Ints, run_starts, running_sums, share, sum_by
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.shock import latent_quantile

CHUNK = 512
"""The most scenarios that are simulated together."""
MOST_SINGLE = 8
"""Up to so many defaults of a pool have LGDs of their own."""
BAD_TIMES = 1.2
"""By about so much the probit of a PD is higher in the tail."""

EXPOSURE, MEAN, CONCENTRATION, PROBIT, LEADER, GUARANTEE, BEFORE, CENTRE, STEP, ROW = range(10)
"""The columns of `Ladders.random_lgd`. The probit is of the mean LGD where the factor is 0. The guarantee is the step
of the guarantor's default, or −1. The centre is the mean LGD, but 0 under a guarantee. See `SharedLgds` too."""

_SPARSE, _DENSE, _POOL, _SHARED, _GUARANTOR = 0, 1, 2, 4, 8  # the kinds of obligors, whose sum sets their order
_LEAST_NOISE = 1e-7  # keeps slopes finite at an asset correlation of 1
_DENSE_PD = 0.3
_MANY_STEPS, _COMMON_PROBIT = 6, -1.5  # one latent variable is then cheaper than a PD for each step
_STANDS_OUT = 0.01
_GRANULAR = 0.5  # where no obligor can lose this many standard deviations, the factors make the tail
_MOSTLY = 0.7  # where so many obligors' defaults are listed for their LGDs, all are
_MOST_STAKES = 2**22  # guarantors' steps × scenarios of a chunk
_LEAST_CONCENTRATION, _MOST_CONCENTRATION = 1e-6, 1e10  # beyond them an LGD is all or nothing, or all but fixed


class Buckets(NamedTuple):
    start: Ints
    """The first obligor of each bucket, and the end."""
    driver: Ints
    """The first of the drivers that the bucket's slopes refer to."""
    intercept: Floats
    """The lowest and the highest; shape (buckets, 2)."""
    slope: Floats
    slope_spread: Floats
    """All slopes lie within `slope ± slope_spread`; shape (buckets, slopes)."""
    exact: Bools
    """Whether all obligors are alike, so that the bound is their PD."""
    dense: Bools
    """Whether every latent variable is drawn, or it is a pool."""
    swept: Bools
    """Whether each obligor is tested in each scenario. Buckets that are neither dense nor swept are walked."""
    sharing: Floats
    """The correlation of the obligors' own noise: above 0 where the bucket is a group of connected clients."""
    loans: Floats
    """Above 1 where the bucket is a pool."""
    draws_lgds: Bools
    listed: Bools
    """Whether all its defaults are listed. Else their fixed losses are added as they are found."""
    as_fallen: Bools
    """Whether the contributions take its defaults as they fell: in a pool, and where other parts hold the names."""


class Obligors(NamedTuple):
    intercept: Floats
    driver: Ints
    slope: Floats
    lgd_slope: Floats
    """Of the probit of the mean LGD. It has no rows without downturn LGD."""
    first_step: Ints
    draws_lgds: Bools
    keys: Ints
    """Of its own noise and its group's, where other parts share them. It has no rows if they share none."""


class Steps(NamedTuple):
    """All but `intercept` and `obligor` include the obligor's earlier steps."""

    intercept: Floats
    obligor: Ints
    fixed_loss: Floats
    """Of the legs whose loss is not random."""
    event_ratio: Floats
    first_random: Ints
    last_random: Ints
    """The others are `random_lgd[first_random:last_random]`."""
    first_drawn: Ints
    last_drawn: Ints
    """The same in `drawn_lgd`."""


class Ladders(NamedTuple):
    buckets: Buckets
    obligors: Obligors
    steps: Steps
    random_lgd: Floats
    """The legs with a random LGD or a guarantee."""
    drawn_lgd: Floats
    """Those of them that are settled default by default. For the others, see `small_lgds`."""
    driver_directions: Floats
    driver_origin: Floats
    """drivers = driver_directions @ factors + driver_origin × scale."""
    first_guarantor: int
    """The last obligors are the guarantors, with the clients connected with them."""
    chunk: int
    """Scenarios that are simulated together."""


class Outputs(NamedTuple):
    """What a default adds to each of several totals."""

    fixed: Floats
    """By the deepest step; shape (totals, steps)."""
    exposure: Floats
    """For each unit of a drawn LGD; shape (totals or fewer, rows of `drawn_lgd`)."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The ladders, and what ties them to the legs."""

    ladders: Ladders
    legs: Legs
    leg: Ints
    """Those that matter, in the order of the ladders."""
    step: Ints
    random: Bools
    drawn: Bools
    """The step of each of those, and whether it is in `random_lgd` and in `drawn_lgd`."""
    mean_loss: Floats
    """Of each step alone, given its default and no guarantor's."""
    pd: Floats
    probit: Floats
    """Φ⁻¹(PD)."""
    forcing: Floats
    """The probability with which each step is picked when a default is forced."""

    @cached_property
    def packed(self) -> Ladders:
        return packed(self.ladders)

    @cached_property
    def guarantees(self) -> tuple[Ints, Ints, Ints]:
        """Each guaranteed leg, its own step and its guarantor's."""
        rows = self.ladders.random_lgd
        covered = rows[:, GUARANTEE] >= 0
        return (
            self.leg[self.random][covered],
            rows[covered, STEP].astype(np.int64),
            rows[covered, GUARANTEE].astype(np.int64),
        )

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the most that each obligor can lose."""
        steps, first = self.ladders.steps, self.ladders.obligors.first_step[:-1]
        exposure = self.ladders.random_lgd[:, EXPOSURE]
        lowest = highest = steps.fixed_loss
        if len(exposure):
            lowest, highest = (
                steps.fixed_loss + self._down_the_steps(self.step[self.random], side(exposure, 0))
                for side in (np.minimum, np.maximum)
            )
        if len(first) < len(self.pd):
            lowest, highest = np.minimum.reduceat(lowest, first), np.maximum.reduceat(highest, first)
        return np.where(self.pd[first] < 1, np.minimum(lowest, 0), lowest), np.maximum(highest, 0)

    def _down_the_steps(self, step: Ints, values: Floats) -> Floats:
        return running_sums(self.ladders.steps.obligor, sum_by(step, values, len(self.pd)))

    @cached_property
    def plain_outputs(self) -> Outputs:
        """The one total of all legs, without the scatter of small LGDs."""
        fixed = self.ladders.steps.fixed_loss
        if (small := self.random & ~self.drawn).any():
            fixed = fixed + self._down_the_steps(self.step[small], self.legs.book.default_loss[self.leg[small]])
        return Outputs(fixed[None], self.ladders.drawn_lgd[None, :, EXPOSURE].copy())

    def outputs(self, layers: Floats | None) -> Outputs:
        """Each row of `layers` says how many times each leg's loss counts. Default: once.

        If there are small LGDs, the totals go on with the covariances of their scatter.
        """
        book, small, (fixed, exposure) = self.legs.book, self.random & ~self.drawn, self.plain_outputs
        if layers is not None:
            counts, loss = layers[:, self.leg], book.default_loss[self.leg] * ~self.drawn
            fixed = np.array([self._down_the_steps(self.step, loss * row) for row in counts])
            exposure = np.ascontiguousarray(exposure * counts[:, self.drawn])
        if small.any():
            deviations = (book.exposure * book.lgd_sd * (1 if layers is None else layers)).reshape(len(fixed), -1)
            leader = self.ladders.random_lgd[small[self.random], LEADER].astype(np.int64)
            added = added_covariances(deviations[:, self.leg[small]], leader)
            fixed = np.vstack([fixed, *(self._down_the_steps(self.step[small], row) for row in added)])
        return Outputs(fixed, exposure)


class _Slopes(NamedTuple):
    """How obligors depend on the drivers."""

    driver: Ints
    unit: Floats
    """Each obligor's own factor, in terms of its drivers."""
    slope: Floats
    noise: Floats
    offset: Floats
    """What the drivers' origin adds to the intercept."""
    directions: Floats
    origin: Floats


def lay_out(legs: Legs, aim: Aim, layers: Floats | None) -> Layout:
    """Lay out legs on which something can be lost. `layers` is as for `Layout.outputs`."""
    book, factors = legs.book, legs.factors
    leg = np.flatnonzero((book.pd > 0) & ((book.default_loss != 0) | legs.is_guarantor))
    if book.obligors < len(book):
        leg = leg[np.lexsort((-book.pd[leg], book.obligor[leg]))]
    opens = run_starts(book.obligor[leg])
    head = leg[opens]

    # The origin is where the factors stand when most defaults happen.
    normal = latent_quantile(book.pd, math.inf)
    slopes = _slopes(factors, head, 2.3 if aim.importance_sampling else 0.7)
    probit = np.clip(normal[head], -40, 8) / slopes.noise + slopes.offset
    connection = np.full(len(head), -1) if book.connection is None else book.connection[head]
    heights = np.bincount((np.cumsum(opens) - 1)[run_starts(book.obligor[leg], book.pd[leg])])
    likely = (book.pd[head] > _DENSE_PD) & (heights > 1) | (heights >= _MANY_STEPS) & (probit > _COMMON_PROBIT)
    kind = _kinds(legs, head, likely, connection)
    apart = np.where(kind & _POOL, connection.max() + 1 + np.arange(len(head)), connection)
    order, bucket_start, swept = arrange(slopes.driver, np.column_stack([probit, slopes.slope]), kind, apart)
    swept &= np.maximum.reduceat(book.pd[head[order]], bucket_start[:-1]) < 1

    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    owner = rank[np.cumsum(opens) - 1]
    moved = np.argsort(owner, kind="stable") if len(head) < len(leg) else order
    leg, owner, kind = leg[moved], owner[moved], kind[order]

    starts = run_starts(owner, book.pd[leg])
    step, obligor, leading = np.cumsum(starts) - 1, owner[starts], leg[starts]
    source, pd = order[obligor], book.pd[leading]
    threshold = normal[leading] if factors.gaussian else latent_quantile(pd, factors.degrees_of_freedom)
    intercept = threshold / slopes.noise[source] + slopes.offset[source]
    first_step = np.flatnonzero(np.r_[run_starts(obligor), True])

    random, random_lgd = _random_lgd(legs, leg, step)
    free = (random_lgd[:, GUARANTEE] < 0) & (kind[owner[random]] & (_POOL | _SHARED) == 0)
    drawn = random.copy()
    if len(random_lgd):
        drawn[random] = ~are_small(legs, leg[random], random_lgd[:, LEADER].astype(np.int64), free, normal, layers)
    tie = factors.lgd_correlation
    obligors = Obligors(
        intercept[first_step[:-1]],
        slopes.driver[order].astype(np.int64),
        slopes.slope[order],
        slopes.unit[order[: len(order) if tie else 0]] * math.sqrt(tie / (1 - tie)),
        first_step.astype(np.uint32),
        np.bincount(owner[drawn], minlength=len(order)) > 0,
        np.empty((0, 2), np.int64) if factors.shared_keys is None else factors.shared_keys[head[order], :2].copy(),
    )

    loss, forcing = legs.open_loss[leg], np.zeros(len(pd))
    mean_loss, loans = sum_by(step, loss), book.count[leading]
    stake = mean_loss + _guaranteed_stakes(random_lgd, normal[leading])
    if np.abs(running_sums(obligor, stake) / loans).max() >= _GRANULAR * least_stds(legs, normal, None)[0]:
        stake = running_sums(obligor, stake * (pd < 1)) * (kind[obligor] & _SHARED == 0) / np.sqrt(loans)
        forcing = _forcing(pd, stake, 1 - aim.level, np.repeat(swept, np.diff(bucket_start))[obligor])
    randoms, draws = (
        np.r_[0, np.cumsum(np.bincount(step[x], minlength=len(pd)))].astype(np.uint32) for x in (random, drawn)
    )
    steps = Steps(
        intercept,
        obligor.astype(np.uint32),
        running_sums(obligor, sum_by(step, loss * ~random)),
        running_sums(obligor, forcing / pd),
        randoms[first_step[obligor]],
        randoms[1:],
        draws[first_step[obligor]],
        draws[1:],
    )
    leader = order[bucket_start[:-1]]
    sharing = np.where(connection[leader] >= 0, book.group_correlation[head[leader]], 0.0)
    buckets = _buckets(obligors, bucket_start, kind[bucket_start[:-1]], swept, sharing, book.count[head[leader]])
    drawn_lgd = random_lgd if drawn[random].all() else random_lgd[drawn[random]]
    first_guarantor = int(np.count_nonzero(kind < _GUARANTOR))
    chunk = _chunk(
        len(pd) - int(first_step[first_guarantor]), int(np.diff(first_step).max(initial=1, where=kind == _POOL))
    )
    drivers = slopes.directions.copy(), slopes.origin
    ladders = Ladders(buckets, obligors, steps, random_lgd, drawn_lgd, *drivers, first_guarantor, chunk)
    return Layout(ladders, legs, leg, step, random, drawn, mean_loss, pd, normal[leading], forcing)


def _kinds(legs: Legs, head: Ints, likely: Bools, connection: Ints) -> Ints:
    """Of the obligors with these first legs. The `likely` ones reach too many steps to be walked or swept."""
    book, keys = legs.book, legs.factors.shared_keys
    kind = np.where(book.count[head] > 1, _POOL, np.where((connection >= 0) | likely, _DENSE, _SPARSE))
    if keys is not None:
        kind += _SHARED * (keys[head, :2] != PRIVATE).any(axis=1)
    if legs.event is not None:
        guarantees = np.isin(book.obligor[head], book.obligor[legs.is_guarantor])
        kind += _GUARANTOR * (guarantees | np.isin(connection, connection[guarantees & (connection >= 0)]))
    return kind


def _chunk(guarantors_steps: int, steps_of_a_pool: int) -> int:
    """Fewer scenarios where the guarantors' stakes or a pool's list of defaults would not fit."""
    most = min(_MOST_STAKES // max(guarantors_steps, 1), CHUNK * LARGEST_BUCKET // (MOST_SINGLE * steps_of_a_pool))
    return min(2 ** max(most.bit_length() - 1, 0), CHUNK)


def _slopes(factors: FactorModel, head: Ints, stress: float) -> _Slopes:
    loading, group, directions = factors.loading[head], factors.group[head], factors.directions
    noise = np.maximum(np.sqrt(1 - loading**2), _LEAST_NOISE)
    slope = (loading / noise)[:, None]
    if len(directions) <= (MOST_SECTORS if factors.sector_correlation else 64):
        origin = np.full(len(directions), stress)
        return _Slopes(group, np.ones_like(slope), slope, noise, slope[:, 0] * stress, directions, origin)
    unit = directions[group]
    slope = slope * unit
    origin = stress * share(slope.sum(axis=0), float(np.linalg.norm(slope, axis=1).sum()))
    return _Slopes(np.zeros_like(group), unit, slope, noise, (slope * origin).sum(axis=1), np.eye(len(origin)), origin)


def _random_lgd(legs: Legs, leg: Ints, step: Ints) -> tuple[Bools, Floats]:
    book, threshold = legs.book, legs.lgd_threshold
    random = (book.lgd_sd[leg] > 1e-9) | (legs.guarantee[leg] >= 0)
    if threshold is not None:
        random |= np.isfinite(threshold[leg]) & ~legs.is_guarantor[leg]
    if not random.any():
        return random, np.empty((0, ROW + 1))
    chosen, step_of = leg[random], np.full(len(book) + 1, -1)
    step_of[leg] = step
    lgd, sd, guarantee = book.lgd[chosen], book.lgd_sd[chosen], step_of[legs.guarantee[chosen]]
    probit = ndtri(lgd) if threshold is None else threshold[chosen] / math.sqrt(1 - legs.factors.lgd_correlation)
    leader, before = SharedLgds.of(book, legs.factors, chosen)
    columns = [
        book.exposure[chosen],
        lgd,
        concentrations(lgd, sd),
        probit,
        leader,
        guarantee,
        before,
        lgd * (guarantee < 0),
    ]
    return random, np.column_stack([*columns, step[random], np.arange(len(chosen))])


def concentrations(lgd: Floats, sd: Floats) -> Floats:
    """The sum of the shapes of each beta distribution, and 0 for a fixed LGD."""
    return (share(lgd * (1 - lgd), sd**2) - 1).clip(_LEAST_CONCENTRATION, _MOST_CONCENTRATION) * (sd > 1e-9)


def _guaranteed_stakes(random_lgd: Floats, probit: Floats) -> Floats:
    """The root mean square of what each step costs in bad times through guaranteed legs, as obligor or guarantor."""
    rows, stakes = random_lgd[random_lgd[:, GUARANTEE] >= 0], np.zeros(len(probit))
    ends = rows[:, [STEP, GUARANTEE]].T.astype(np.int64)
    for own, other in (ends, ends[::-1]):
        stakes += sum_by(own, rows[:, EXPOSURE] * rows[:, MEAN] * np.sqrt(ndtr(probit[other] + BAD_TIMES)), len(probit))
    return stakes


def _forcing(pd: Floats, loss: Floats, tail_probability: float, common: Bools) -> Floats:
    """In proportion to the most that each default can add to the second moment of the tail.

    A default that is `common` in the tail anyway is forced only if it stands out.
    """
    weight = np.minimum(pd, tail_probability) * (1 - pd) * share(loss, float(np.abs(loss).max())) ** 2
    weight[common & (weight < _STANDS_OUT * weight.sum())] = 0
    return share(weight, weight.sum())


def _buckets(obligors: Obligors, start: Ints, kind: Ints, swept: Bools, sharing: Floats, loans: Floats) -> Buckets:
    first, dense = start[:-1], kind != _SPARSE
    bounds = bounds_of(obligors.intercept, obligors.slope, obligors.driver, start)
    drawing = np.add.reduceat(obligors.draws_lgds, first, dtype=np.int64) / np.diff(start)
    listed = ~(dense | swept) | (loans > 1) | (drawing > _MOSTLY)
    return Buckets(start, *bounds, dense, swept, sharing, loans, drawing > 0, listed, kind & (_POOL | _SHARED) > 0)
