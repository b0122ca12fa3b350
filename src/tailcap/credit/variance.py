"""The exact variance of the loss in the Merton model, and each position's part of it, in linear time."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from tailcap.core.book import Book
from tailcap.core.errors import NotApplicableError
from tailcap.core.factor_model import FactorModel
from tailcap.core.reuse import reused
from tailcap.numerics.arrays import Floats, Ints, inner, label_rows, running_sums, share, sum_by
from tailcap.numerics.mehler import Events, covariance_with_sum
from tailcap.numerics.shock import latent_quantile, scale_quadrature

_MOST_PAIRS = 30_000**2  # the time is linear in the positions, but quadratic in the sectors or directions


def std_contributions(covariances: Floats) -> tuple[float, Floats]:
    """The standard deviation and its Euler contributions, from each position's covariance with the whole."""
    std = math.sqrt(max(covariances.sum(), 0))
    return std, share(covariances, std)


@reused
def loss_covariances(book: Book, factors: FactorModel) -> Floats:
    """Cov(L_i, L) for each position; they add up to the variance of L.

    Given the global shock the model is Gaussian, so the t copula adds one integral over the shock. In a pool of n, one
    pair of loans in n is a loan with itself. Guarantees are left out.
    """
    step, steps = (np.arange(len(book)),) * 2 if book.obligors == len(book) else label_rows([book.obligor, book.pd])
    pd, obligor, count, amount = book.pd[steps], book.obligor[steps], book.count[steps], sum_by(step, book.default_loss)
    threshold = latent_quantile(pd, factors.degrees_of_freedom)
    events = Events(threshold, factors.loading[steps], factors.group[steps], factors.directions)
    others = np.zeros(len(steps))
    rarest = float(book.pd[book.pd > 0].min(initial=1))
    scales, weights = scale_quadrature(factors.degrees_of_freedom, rarest)
    if len(scales) * len(factors.directions) ** 2 > _MOST_PAIRS:
        raise NotApplicableError(
            f"the loadings point in {len(factors.directions):,} directions, too many for the exact variance. "
            "Round them, so that obligors share directions."
        )
    for scale, weight in zip(scales, weights, strict=True):
        scaled = replace(events, threshold=scale * threshold)
        others += weight * covariance_with_sum(scaled, amount, obligor) / count
        if book.has_pools:
            others += weight * covariance_with_sum(scaled, amount) * (1 - 1 / count)
        if not factors.gaussian:
            shift = ndtr(scale * threshold) - pd
            others += weight * shift * (inner(amount, shift) - sum_by(obligor, amount * shift)[obligor] / count)
    others += own_covariances(obligor, pd, amount, senior_first(obligor, pd)) / count
    return book.default_loss * others[step] + book.pd * (book.exposure * book.lgd_sd) ** 2 / book.count


def senior_first(obligor: Ints, pd: Floats) -> Ints | None:
    """The positions by obligor and ascending PD, or None where each obligor has one."""
    return None if obligor.max() + 1 == len(obligor) else np.lexsort((pd, obligor))


def own_covariances(obligor: Ints, pd: Floats, amount: Floats, order: Ints | None) -> Floats:
    """Σ_j amount_j Cov(1_i, 1_j) over the positions j of i's own obligor.

    On one latent variable the covariance is p (1 − p'), with p the smaller PD and p' the larger.
    """
    if order is None:
        return amount * pd * (1 - pd)
    p, owner = pd[order], obligor[order]
    safer = running_sums(owner, amount[order] * p)
    survives = amount[order] * (1 - p)
    riskier = running_sums(owner[::-1], survives[::-1])[::-1] - survives
    out = np.empty(len(pd))
    out[order] = (1 - p) * safer + p * riskier
    return out
