"""The probability that an obligor and its guarantor both default, and what follows from it exactly."""

import copy
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.credit.one_factor import normal_density
from tailcap.numerics.arrays import Bools, Floats, label_rows, share
from tailcap.numerics.bivariate import bivariate_normal_cdf
from tailcap.numerics.shock import latent_quantile, scale_quadrature
from tailcap.numerics.trivariate import trivariate_normal_cdf

_FAR = 40.0
_STEEPEST = 0.975


class DoubleDefault:
    """Of the guaranteed `positions` of a book. Arrays of shape (2, kinds) hold the obligor and then the guarantor.

    Guarantees that differ only in their amount are one kind.
    """

    def __init__(self, book: Book, factors: FactorModel, lgd_threshold: Floats | None = None) -> None:
        self.positions = rows = np.flatnonzero(book.guaranteed)
        theirs, anchor = factors.of_guarantors(book), book.guarantor_position[rows]
        sharing = np.zeros(len(rows))
        if book.connection is not None:
            together = (anchor >= 0) & (book.connection[rows] >= 0) & (book.connection[rows] == book.connection[anchor])
            sharing = np.where(together, book.group_correlation[rows], 0.0)
        pd = np.array([book.pd[rows], book.guarantor_pd[rows]])
        loading, group = (
            np.array([getattr(x, name)[rows] for x in (factors, theirs)]) for name in ("loading", "group")
        )
        downturn = [] if lgd_threshold is None else [lgd_threshold[rows]]
        self._kind, first = label_rows([*pd, *loading, *group, sharing, *downturn])
        self.group, self._factors, self._lgd = group, factors, book.lgd[rows]
        self._pd, self._loading, self._group = pd[:, first], loading[:, first], group[:, first]
        self._threshold = latent_quantile(self._pd.ravel(), factors.degrees_of_freedom).reshape(2, -1)
        self._lgd_threshold = downturn[0][first] if downturn else None
        self._shared_noise = sharing[first] * np.sqrt(1 - self._loading**2).prod(axis=0)
        self._scales = scale_quadrature(factors.degrees_of_freedom, float(pd[pd > 0].min(initial=1)))

    def loss_rate(self, mean: Floats | None = None, root: Floats | None = None) -> Floats:
        """The expected loss on one unit of each guaranteed amount, where the factors are `mean + root @ Z`."""
        total = np.zeros(self._group.shape[1])
        for _, weight, limits, correlations in self._normals(mean, root):
            if self._lgd_threshold is None:
                total += weight * bivariate_normal_cdf(limits[0], limits[1], correlations[0])
            else:
                total += weight * trivariate_normal_cdf(limits, correlations)
        return total[self._kind] * (self._lgd if self._lgd_threshold is None else 1.0)

    def sensitivities(self) -> Iterator[tuple[float, float, Floats]]:
        """For each scale of the shock and its weight: how fast the loss rate falls as the obligor's factor rises, and
        as the guarantor's does; shape (2, guarantees)."""
        tie = math.sqrt(self._factors.lgd_correlation)
        for scale, weight, limits, correlations in self._normals(None, None):
            if self._lgd_threshold is None:
                (a, b), (rho,) = limits, correlations
                rest = np.sqrt(np.maximum(1 - rho**2, 1e-14))
                slopes = np.array(
                    [normal_density(a) * ndtr((b - rho * a) / rest), normal_density(b) * ndtr((a - rho * b) / rest)]
                )
                yield scale, weight, (self._loading * slopes)[:, self._kind] * self._lgd
            else:
                (a, b, c), (ab, ac, bc) = limits, correlations
                slopes = self._loading * np.array([_edge(a, b, c, ab, ac, bc), _edge(b, a, c, ab, bc, ac)])
                slopes[0] += tie * _edge(c, a, b, ac, bc, ab)
                yield scale, weight, slopes[:, self._kind]

    def equivalent_loadings(self) -> tuple[Floats, Bools]:
        """The loadings with which the factors move a single default as they do the double one, and whether the
        guarantor's factor moves it more than the obligor's. The LGDs must be 1."""
        gaussian = copy.copy(self)
        gaussian._scales, gaussian._threshold = (np.ones(1), np.ones(1)), latent_quantile(self._pd, math.inf)
        slopes = next(gaussian.sensitivities())[2]
        gradient = (slopes[:, :, None] * self._factors.directions[self.group]).sum(axis=0)
        density = normal_density(ndtri(gaussian.loss_rate()))
        steepest = np.linalg.norm(gradient, axis=1) / _STEEPEST
        return share(gradient, np.maximum(density, steepest)[:, None]), slopes[1] > slopes[0]

    def _normals(
        self, mean: Floats | None, root: Floats | None
    ) -> Iterator[tuple[float, float, tuple[Floats, ...], tuple[Floats, ...]]]:
        """Given the shock, the two latent variables and that of a downturn LGD are normal: their standardised limits,
        and the correlations of each pair."""
        directions, (own, other) = self._factors.directions, self._group
        size = directions.shape[1]
        shift = np.zeros(len(directions)) if mean is None else directions @ mean[:size]
        left = directions if root is None else directions @ root[:size]
        variance = (left**2).sum(axis=1)
        pair, first = label_rows(self._group)
        between = (left[own[first]] * left[other[first]]).sum(axis=1)[pair]
        spread = np.sqrt(np.maximum(1 - self._loading**2 * (1 - variance[self._group]), 1e-14))
        correlations = [(self._loading.prod(axis=0) * between + self._shared_noise) / spread.prod(axis=0)]
        downturn = []
        if self._lgd_threshold is not None:
            tie = math.sqrt(self._factors.lgd_correlation)
            lgd_spread = np.sqrt(1 - tie**2 * (1 - variance[own]))
            downturn = [((self._lgd_threshold - tie * shift[own]) / lgd_spread).clip(-_FAR, _FAR)]
            correlations += list(self._loading * tie * np.array([variance[own], between]) / (spread * lgd_spread))
        for scale, weight in zip(*self._scales, strict=True):
            limits = ((scale * self._threshold - self._loading * shift[self._group]) / spread).clip(-_FAR, _FAR)
            yield scale, weight, (*limits, *downturn), tuple(correlations)


def expected_losses(book: Book, factors: FactorModel, lgd_threshold: Floats | None = None) -> Floats:
    """Of each position, after its guarantee."""
    if not book.has_guarantees:
        return book.expected_losses
    both, out = DoubleDefault(book, factors, lgd_threshold), book.expected_losses * (1 - book.guaranteed)
    out[both.positions] += (book.exposure * book.guaranteed)[both.positions] * both.loss_rate()
    return out


def _edge(a: Floats, b: Floats, c: Floats, ab: Floats, ac: Floats, bc: Floats) -> Floats:
    """The derivative in a of the trivariate normal distribution function."""
    b_rest, c_rest = (np.sqrt(np.maximum(1 - rho**2, 1e-14)) for rho in (ab, ac))
    rho = (bc - ab * ac) / (b_rest * c_rest)
    return normal_density(a) * bivariate_normal_cdf((b - ab * a) / b_rest, (c - ac * a) / c_rest, rho)
