"""Which draws may share a book, and how the factors must move so that it stands in for each of them.

Both follow from a sketch of the book, in which similar positions are one and a single factor drives them. The sketch
only has to get small differences about right: each group's book is exact at the average of its draws.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.credit.uncertainty.draws import Draws
from tailcap.numerics.arrays import Floats, Ints, inner, label_rows, share, sum_by

_STEP = 0.25
_STRESS = np.arange(-3, 8.1, _STEP)  # of the factor, in standard deviations towards the worst
_FURTHEST_SHIFT = 2.0


class Groups(NamedTuple):
    """All arrays run over the draws, from the mildest to the worst."""

    means: list[Draws]
    group: Ints
    shift: Floats
    stretch: Floats
    """At a stress of `shift + stretch × x`, the group's book loses what the draw's would at x."""
    size: Floats
    """The draw's LGDs over those of its group, unless the shift allows for them."""
    stress: Floats
    """How far the factor must go before the draw's book loses the VaR of all draws."""


class Sketch:
    """The mean and the variance of the loss from defaults, for each draw and each value of one factor."""

    def __init__(self, book: Book, model: FactorModel, direction: Floats, draws: Draws, level: float) -> None:
        """`direction` is the worst, as a unit vector over the model's factors."""
        self._draws, self._level, self._radius = draws, level, max(float(ndtri(level)), 1.0)
        loss = np.abs(book.default_loss) * (1 - book.guaranteed * (1 - np.nan_to_num(book.guarantor_pd)))
        loss, probit = loss * (book.pd < 1), ndtri(book.pd).clip(-8, 8)
        kind, self._first = label_rows([draws.grade, draws.family, (4 * probit).round(), (10 * model.loading).round()])
        self._loss, self._squares = sum_by(kind, loss), sum_by(kind, loss**2 / book.count)
        self._pd, self._loading, self._cosine = (
            share(sum_by(kind, loss * values), self._loss)
            for values in (book.pd, model.loading, -(model.directions @ direction)[model.group])
        )
        scales = np.linspace(0, draws.lgd_scale.max(), 50)
        capped = np.array([inner(np.abs(book.exposure * book.pd), np.minimum(book.lgd * x, 1)) for x in scales])
        self._lgd_curve = scales, share(capped, float(np.abs(book.expected_losses).sum()))

        self._mean, variance, expected = self._moments(draws, _STRESS)
        # The level is reached partly by the factor and partly by the obligors' own noise: take the worst split.
        losses = self._mean + np.sqrt(variance * (self._radius**2 - _STRESS**2).clip(0))
        self._var = np.maximum(losses[:, self._radius >= _STRESS].max(axis=1), _at(self._mean, self._radius))
        self.by_capital = np.argsort(self._var - expected, kind="stable")
        """The draws, from the one that seems to need least."""
        self.lumpiness = 1 - float(share(_at(self._mean, self._radius).sum(), self._var.sum()))
        """The share of VaR that comes from single names."""

    def _lgd(self, draws: Draws) -> Floats:
        """By how much the LGDs grow, given that none exceeds 100%."""
        return np.interp(draws.lgd_scale, *self._lgd_curve)

    def _moments(self, draws: Draws, stresses: Floats) -> tuple[Floats, Floats, Floats]:
        pd, lgd = np.minimum(self._pd * draws.pd_scales(self._first), 1), self._lgd(draws)
        loading = (draws.loadings(self._first, self._loading) * self._cosine).clip(-0.999, 0.999)
        intercept, slope = np.array([ndtri(pd), loading]) / np.sqrt(1 - loading**2)
        mean, variance = np.empty((2, len(draws), len(stresses)))
        for place, stress in enumerate(stresses):
            rate = ndtr(intercept + slope * stress)
            mean[:, place], variance[:, place] = lgd * (rate @ self._loss), lgd**2 * (rate * (1 - rate) @ self._squares)
        return mean, variance, lgd * (pd @ self._loss)

    def groups(self, most: int, scales_with_lgd: bool) -> Groups:
        """At `most` so many. `scales_with_lgd` says whether the loss is in proportion to the LGDs."""
        order = np.argsort(self._var, kind="stable")
        mean, lgd = self._mean[order], self._lgd(self._draws)[order]
        low, high = 0.0, float(mean.max())
        for _ in range(40):
            stress = _reaching(mean, middle := (low + high) / 2)
            low, high = (middle, high) if ndtr(-stress).mean() > 1 - self._level else (low, middle)

        # Draws differ in their VaR, in how much of it comes from the factor, and in the noise of each kind of position.
        noise = self._radius * np.sqrt(self._squares * np.minimum(self._pd * self._draws.pd_scales(self._first), 1))
        traits = np.column_stack([self._var, _at(self._mean, self._radius) - _at(self._mean, 0.0), 2 * noise])[order]
        groups = _clusters(traits, ndtr(-stress) + 0.1 * ndtr(-stress).mean(), most)

        means, group = [self._draws.mean(order[own]) for own in groups], np.empty(len(order), np.int64)
        shift, stretch, size = np.zeros(len(order)), np.ones(len(order)), np.ones(len(order))
        for place, (own, average) in enumerate(zip(groups, means, strict=True)):
            group[own], curve = place, self._moments(average, _STRESS)[0]
            size[own] = share(lgd[own], float(self._lgd(average)[0])) if scales_with_lgd else 1
            if np.ptp(traits[own], axis=0).any():
                at = stress[own].clip(0, _STRESS[-1] - _FURTHEST_SHIFT - 1)
                before, after = (
                    _reaching(curve, share(_at(mean[own], x), size[own])).clip(x - _FURTHEST_SHIFT, x + _FURTHEST_SHIFT)
                    for x in (at - 1, at + 0.5)
                )
                stretch[own] = ((after - before) / 1.5).clip(0.25, 2)
                shift[own] = after - stretch[own] * (at + 0.5)
        return Groups(means, group, shift, stretch, size, stress)


def _clusters(traits: Floats, weight: Floats, most: int) -> list[Ints]:
    """The group whose rows differ most, by their weight, is halved along its widest trait until there are so many."""

    def spreads(group: Ints) -> Floats:
        return weight[group].sum() * (traits[group] - traits[group[0]]).var(axis=0)

    groups: list[Ints] = [np.arange(len(traits))]
    widths = [spreads(groups[0]).sum()]
    while len(groups) < most and widths[widest := int(np.argmax(widths))] > 0:
        group = groups[widest]
        trait = traits[group, spreads(group).argmax()]
        lower = (trait <= trait.mean().clip(trait.min())) & (trait < trait.max())
        groups[widest : widest + 1] = halves = group[lower], group[~lower]
        widths[widest : widest + 1] = (spreads(half).sum() for half in halves)
    return groups


def _at(mean: Floats, stress: Floats | float) -> Floats:
    """Each row's loss at its stress. Logarithms are nearly linear in it."""
    place, rows = (stress - _STRESS[0]) / _STEP, np.arange(len(mean))
    before = np.floor(place).astype(np.int64).clip(0, len(_STRESS) - 2)
    return mean[rows, before] ** (before + 1 - place) * mean[rows, before + 1] ** (place - before)


def _reaching(mean: Floats, loss: Floats | float) -> Floats:
    """The inverse of `_at`, for one row or one loss too."""
    gaps = np.log(mean + 1e-300) - np.log(np.reshape(loss, (-1, 1)) + 1e-300)
    rows, before = np.arange(len(gaps)), (np.count_nonzero(gaps < 0, axis=1) - 1).clip(0, len(_STRESS) - 2)
    low, high = gaps[rows, before], gaps[rows, before + 1]
    return _STRESS[before] + _STEP * (low / np.minimum(low - high, -1e-12)).clip(0, 1)
