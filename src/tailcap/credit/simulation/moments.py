"""The covariances of the simulated model, with connected clients, guarantees and downturn LGD."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcap.core.book import Book
from tailcap.core.errors import NotApplicableError
from tailcap.core.factor_model import FactorModel
from tailcap.core.notes import Note, info
from tailcap.credit.downturn import downturn_covariances, lgd_thresholds
from tailcap.credit.guarantees.double_default import DoubleDefault
from tailcap.credit.guarantees.variance import guaranteed_covariances
from tailcap.credit.simulation.shared_lgd import shared_variances
from tailcap.credit.variance import loss_covariances
from tailcap.numerics.arrays import Floats, Ints, label_rows, sum_by
from tailcap.numerics.bivariate import bivariate_normal_cdf
from tailcap.numerics.shock import latent_quantile, scale_quadrature

NO_STD = info(
    "no-standard-deviation",
    "The exact standard deviation of this model is out of reach, so none is given. VaR and ES are not affected.",
)
_MANY_EVENTS = 2000  # from here on a quadrature over the factors is the last resort
_EQUIVALENT_ERROR = 0.2  # of the guaranteed amounts' covariances as equivalent loans, at the most
_TOLERANCE = 0.01  # of the variance


class Covariances(NamedTuple):
    values: Floats | None
    """Cov(L_i, L) for each position, or None where they are out of reach."""
    notes: tuple[Note, ...] = ()


def covariances(book: Book, factors: FactorModel, lgd_threshold: Floats | None) -> Covariances:
    if not book.has_guarantees:
        return _exact(book, factors, lgd_threshold)
    first, second = (_nearly, _exact) if len(book) > _MANY_EVENTS else (_exact, _nearly)
    found = first(book, factors, lgd_threshold)
    return second(book, factors, lgd_threshold) if found.values is None else found


def _exact(book: Book, factors: FactorModel, lgd_threshold: Floats | None) -> Covariances:
    shared = shared_variances(book, factors)
    if shared.any() and (lgd_threshold is not None or shared[book.guaranteed > 0].any()):
        return Covariances(None, (NO_STD,))
    found = _with_own_lgds(book, factors, lgd_threshold)
    return Covariances(None, (NO_STD,)) if found is None else Covariances(found + shared * book.pd / book.count)


def _with_own_lgds(book: Book, factors: FactorModel, lgd_threshold: Floats | None) -> Floats | None:
    if book.has_guarantees:
        return guaranteed_covariances(book, factors, lgd_threshold)
    if lgd_threshold is not None:
        return downturn_covariances(book, factors, lgd_threshold) if book.connection is None else None
    try:
        plain = loss_covariances(book, factors)
    except NotApplicableError:
        return None
    return plain if book.connection is None else plain + _within_groups(book, factors, book.connection)


def _nearly(book: Book, factors: FactorModel, lgd_threshold: Floats | None) -> Covariances:
    """With each guaranteed amount as an equivalent loan to a stranger, where a bound shows that to be harmless."""
    both = DoubleDefault(replace(book, lgd=np.ones(len(book))), replace(factors, lgd_correlation=0.0))
    covered, size, pd = both.positions, len(book), both.loss_rate().clip(0, 1)
    vectors, moved_by_guarantor = both.equivalent_loadings()
    position = np.r_[np.arange(size), covered]
    loans = replace(
        replace(book, labels={}).take(position),
        exposure=book.exposure[position] * np.r_[1 - book.guaranteed, book.guaranteed[covered]],
        pd=np.r_[book.pd, pd],
        obligor=np.r_[book.obligor, book.obligors + np.arange(len(covered))],
        guaranteed=np.zeros(len(position)),
        connection=None if book.connection is None else np.r_[book.connection, np.full(len(covered), -1)],
    )
    model = replace(
        factors.take(position),
        loading=np.r_[factors.loading, np.linalg.norm(vectors, axis=1)],
        group=np.r_[factors.group, np.where(moved_by_guarantor, both.group[1], both.group[0])],
    )
    found = _exact(loans, model, None if lgd_threshold is None else lgd_thresholds(loans, model)).values
    if found is None or found.sum() <= 0:
        return Covariances(None, (NO_STD,))
    error = (_left_out(book, covered, pd) + _EQUIVALENT_ERROR * np.abs(found[size:]).sum()) / found.sum()
    if error > _TOLERANCE:
        return Covariances(None, (NO_STD,))
    message = (
        "The standard deviation takes each guaranteed amount as a loan of its own, which changes it by less than "
        f"{max(error / 2, 1e-4):.2%}. VaR and ES are not affected."
    )
    return Covariances(sum_by(position, found), (info("approximate-standard-deviation", message),))


def _left_out(book: Book, covered: Ints, pd: Floats) -> float:
    """A bound on the variance from the own risk that guaranteed amounts share with others on the same name or group."""
    names = max(book.obligors, int(book.guarantor.max()) + 1)
    owner = np.arange(names)
    if book.connection is not None:
        owner[book.obligor] = np.where(book.connection < 0, book.obligor, names + book.connection)
    amount, total = np.abs(book.exposure) * np.hypot(book.lgd, book.lgd_sd), 0.0
    open_ = sum_by(owner[book.obligor], amount * (1 - book.guaranteed) / book.count, int(owner.max()) + 1)
    stake = (amount * book.guaranteed)[covered]
    for name, loans in ((book.obligor[covered], book.count[covered]), (book.guarantor[covered], 1.0)):
        together = (sum_by(owner[name], stake * np.sqrt(pd / loans)) ** 2).sum() - (
            stake**2 * pd / book.count[covered]
        ).sum()
        total += together + 2 * (stake * pd * open_[owner[name]]).sum()
    return total


def _within_groups(book: Book, factors: FactorModel, connection: Ints) -> Floats:
    """What the shared own risk adds for each pair of members."""
    rows = np.flatnonzero((connection >= 0) & (book.pd > 0) & (book.pd < 1))
    rows = rows[np.argsort(connection[rows], kind="stable")]
    step, first = label_rows([book.obligor[rows], book.pd[rows]])
    members, amount = rows[first], sum_by(step, book.default_loss[rows])
    threshold = latent_quantile(book.pd, factors.degrees_of_freedom)
    scales, weights = scale_quadrature(factors.degrees_of_freedom, float(book.pd[members].min(initial=1)))
    noise = np.sqrt(1 - factors.loading**2)
    ends = np.searchsorted(connection[members], connection[members], side="right")
    first, added = np.arange(len(members)), np.zeros(len(members))
    for offset in range(1, len(members)):
        first = first[first + offset < ends[first]]
        if not len(first):
            break
        pair = first[book.obligor[members[first]] != book.obligor[members[first + offset]]]
        i, j = members[pair], members[pair + offset]
        aligned = (factors.directions[factors.group[i]] * factors.directions[factors.group[j]]).sum(axis=1)
        loose = np.clip(factors.loading[i] * factors.loading[j] * aligned, -1, 1)
        tied = np.minimum(loose + book.group_correlation[i] * noise[i] * noise[j], 1)
        extra = np.zeros(len(pair))
        for scale, weight in zip(scales, weights, strict=True):
            a, b = scale * threshold[i], scale * threshold[j]
            extra += weight * (bivariate_normal_cdf(a, b, tied) - bivariate_normal_cdf(a, b, loose))
        added[pair] += extra * amount[pair + offset]
        added[pair + offset] += extra * amount[pair]
    return sum_by(rows, added[step], len(book)) * book.default_loss
