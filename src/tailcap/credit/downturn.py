"""LGD that worsens with the obligor's systematic factor Y.

Given Y, the mean LGD is Φ((c − √ρ Y) / √(1 − ρ)), with ρ the LGD correlation. Defaults cluster where Y is low, so c
is solved for each position such that the mean LGD *of its defaults* is the book's. Expected loss does not change.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.credit.one_factor import normal_density
from tailcap.credit.variance import own_covariances, senior_first
from tailcap.numerics.arrays import Floats, label_rows, share, sum_by
from tailcap.numerics.bivariate import bivariate_normal_cdf
from tailcap.numerics.elementary import normal_cdfs
from tailcap.numerics.mehler import correlate, terms_needed
from tailcap.numerics.shock import latent_quantile, scale_quadrature

_STEEPEST = 0.975
_MOST_WORK = 2e9


def lgd_thresholds(book: Book, factors: FactorModel) -> Floats:
    """The c of each position; infinite for an LGD of 0 or 1, which stays as it is."""
    kind, first = label_rows([book.pd, book.lgd, factors.loading])
    pd, lgd = book.pd[first], book.lgd[first]
    out = ndtri(lgd)
    open_ = np.flatnonzero((pd > 0) & (pd < 1) & np.isfinite(out))
    scales, weights = scale_quadrature(factors.degrees_of_freedom, float(pd[open_].min(initial=1)))
    for part in np.array_split(open_, 1 + len(open_) * len(scales) // 2_000_000):
        default = np.outer(latent_quantile(pd[part], factors.degrees_of_freedom), scales).clip(-38, 38)
        tie = (factors.loading[first[part]] * math.sqrt(factors.lgd_correlation))[:, None]
        mass = weights / (ndtr(default) * weights).sum(axis=1, keepdims=True)
        # Given default the LGD's latent variable is nearly normal, so Newton's method works on the probit.
        c = out[part] - tie[:, 0] * (normal_density(default) * mass).sum(axis=1)
        for _ in range(50):
            probit = ndtri((bivariate_normal_cdf(default, c[:, None], tie) * mass).sum(axis=1).clip(1e-300, 1 - 1e-16))
            slope = normal_density(c) * (ndtr((default - tie * c[:, None]) / np.sqrt(1 - tie**2)) * mass).sum(axis=1)
            step = share((out[part] - probit) * normal_density(probit), slope).clip(-1, 1)
            c += step
            if np.abs(step).max(initial=0) < 1e-6:  # the error left is about its square
                break
        out[part] = c
    return out[kind]


def downturn_covariances(book: Book, factors: FactorModel, lgd_threshold: Floats) -> Floats | None:
    """Cov(L_i, L) for each position, or None where the integral is out of reach.

    Given its own factor a position's mean loss is known. These functions are expanded in Hermite polynomials on a
    grid, and Mehler's series joins the factors.
    """
    root = math.sqrt(factors.lgd_correlation)
    steepest = max(float(factors.loading.max()), root)
    threshold = latent_quantile(book.pd, factors.degrees_of_freedom)
    scales, weights = scale_quadrature(factors.degrees_of_freedom, float(book.pd[book.pd > 0].min(initial=1)))
    if steepest > _STEEPEST:
        return None
    odds = 2 * steepest**2 / (1 - steepest**2)  # a product of two probits is steeper than either
    terms = terms_needed(odds / (1 + odds), threshold)
    grid, step = np.linspace(-10, 10, 2 * math.ceil(5 * math.sqrt(terms + 9)) + 1, retstep=True)
    groups = len(factors.directions)
    if len(scales) * (len(grid) * len(book) + terms * groups**2 / 20) > _MOST_WORK:
        return None
    mass = normal_density(grid) * step
    basis = np.ones((terms + 1, len(grid)))
    basis[1] = grid
    for k in range(1, terms):
        basis[k + 1] = (grid * basis[k] - math.sqrt(k) * basis[k - 1]) / math.sqrt(k + 1)

    noise, order = np.sqrt(1 - factors.loading**2), senior_first(book.obligor, book.pd)
    scatter = share((book.exposure * book.lgd_sd) ** 2, book.lgd * (1 - book.lgd)) / book.count

    def given(scale: float, y: float) -> tuple[Floats, Floats]:
        pd = normal_cdfs((scale * threshold - factors.loading * y) / noise)
        return pd, normal_cdfs((lgd_threshold - root * y) / math.sqrt(1 - root**2))

    out = np.zeros(len(book))
    for scale, weight in zip(scales, weights, strict=True):
        means = np.array([sum_by(factors.group, book.exposure * np.multiply(*given(scale, y)), groups) for y in grid])
        sums = np.einsum("kn,ng->kg", basis * mass, means)
        field = np.einsum("kn,kg->ng", basis[1:], correlate(sums[1:], factors.directions))
        field += sums[0].sum() - book.expected_loss
        for y, node_mass, others in zip(grid, mass, field, strict=True):
            pd, lgd = given(scale, y)
            amount = book.exposure * lgd
            own = own_covariances(book.obligor, pd, amount, order) / book.count
            out += weight * node_mass * (amount * (pd * others[factors.group] + own) + pd * scatter * lgd * (1 - lgd))
    return out
