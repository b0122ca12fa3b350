"""What the model implies, and how far its figures hold: the result's `details` and the notes that go with them."""

import math
from collections.abc import Sequence

import numpy as np

from tailcap.core.notes import Note, info, warning
from tailcap.credit.creditrisk_plus.details import CreditRiskPlusDetails, Sector
from tailcap.credit.creditrisk_plus.events import Portfolio
from tailcap.credit.creditrisk_plus.lattice import Lattice
from tailcap.credit.creditrisk_plus.settings import CreditRiskPlusSettings
from tailcap.credit.creditrisk_plus.severity import CONVOLVED_EVENTS, CONVOLVED_PARTS
from tailcap.credit.creditrisk_plus.structures import Fitted
from tailcap.credit.creditrisk_plus.unit import TOLERANCE, Solution
from tailcap.numerics.arrays import Floats, inner, share

_LARGEST_MATRIX = 100
_VISIBLE = 0.001  # as a share of the probability beyond the highest level

Findings = tuple[CreditRiskPlusDetails, list[Note]]
"""Entries of `details`, and notes."""


def dependence(portfolio: Portfolio, model: Fitted, settings: CreditRiskPlusSettings) -> Findings:
    """Default correlations are between the default counts of two obligors, each wholly in one sector and with that
    sector's mean intensity: equation (8) of Warnung's slides."""
    sectors, own, covariance = portfolio.whole.sectors, portfolio.whole.intensity, model.covariance
    intensity = share(sectors.sums(own), sectors.sums(np.sign(own)))
    sensitivity = np.sqrt(intensity / (1 + intensity * np.diag(covariance)))
    correlation = covariance * np.outer(sensitivity, sensitivity)
    columns = (portfolio.sector_losses, np.diag(covariance), intensity, np.diag(correlation))
    rows = zip(sectors.names, *(column.tolist() for column in columns), strict=True)

    def labelled(matrix: Floats) -> dict[str, dict[str, float]] | None:
        if len(matrix) > _LARGEST_MATRIX:
            return None
        named = [dict(zip(sectors.names, row, strict=True)) for row in matrix.tolist()]
        return dict(zip(sectors.names, named, strict=True))

    details: CreditRiskPlusDetails = {
        "structure": settings.sectors,
        "intensity": settings.intensity,
        "common_variance": float(model.factors.common_variance) if settings.sectors == "compound-gamma" else None,
        "common_shape": float(model.factors.common_shape) if settings.sectors == "hidden-gamma" else None,
        "fit": model.fit,
        "sectors": [
            Sector(sector=name, expected_loss=loss, variance=variance, mean_intensity=mean, default_correlation=within)
            for name, loss, variance, mean, within in rows
        ],
        "sector_covariance": labelled(covariance),
        "default_correlation": labelled(correlation),
    }
    return details, list(model.notes)


def discretisation(
    levels: Sequence[float], solutions: Sequence[Solution], settings: CreditRiskPlusSettings
) -> Findings:
    lattice, error = solutions[-1].lattice, max(solution.error for solution in solutions)
    details: CreditRiskPlusDetails = {
        "loss_unit": lattice.unit,
        "rounding": settings.rounding,
        "lattice_points": lattice.points,
        "discretisation_error": error,
        "discretisation": [
            {"level": level, "loss_unit": solution.lattice.unit, "error": solution.error}
            for level, solution in zip(levels, solutions, strict=True)
        ],
    }
    note = f"The loss unit is {lattice.unit:,.12g}"
    if any(solution.lattice is not lattice for solution in solutions):
        note += " at the highest level, and finer where VaR is far smaller"
    if error:
        note += f". The discretisation error of VaR and ES is estimated at {100 * error:.2g}% or less."
    else:
        note += ", which causes no discretisation error in VaR or ES."
    if error > TOLERANCE and settings.loss_unit is None:
        note += f" That misses the aim of {TOLERANCE:.1%}, but a finer lattice would be too large."
    elif error > 10 * TOLERANCE:
        note += f" Leave loss_unit out to bring it under {TOLERANCE:.1%}."
    notes = [Note("loss-unit", "warning" if error > 10 * TOLERANCE else "info", note)]
    sums = np.r_[lattice.portfolio.events.random_lgds, lattice.portfolio.defaulted.random_lgds]
    if (sums > 1).sum() > CONVOLVED_EVENTS or sums.max() > CONVOLVED_PARTS:
        notes.append(
            info(
                "lgd-sums",
                "Where several random LGDs are lost together, the largest are convolved. Each sum of smaller ones is a "
                "beta variable of the same mean and variance.",
            )
        )
    return details, notes


def poisson_approximation(lattice: Lattice, level: float) -> Findings:
    bound, excess = _stein_chen_bound(lattice.portfolio.whole), _excess_probability(lattice)
    notes = []
    if excess is not None and excess > _VISIBLE * (1 - level):
        book = lattice.portfolio.whole.book
        notes.append(
            warning(
                "repeated-defaults",
                "An obligor can default more than once. Here that puts a probability of "
                f"{100 * excess:.2g}% beyond the most that the book can lose, {book.largest_loss:,.12g} of a total "
                f"exposure of {book.total_exposure:,.12g}, and overstates the tail. The simulation has no such error.",
            )
        )
    return {"stein_chen_bound": bound, "probability_beyond_exposure": excess}, notes


def _stein_chen_bound(portfolio: Portfolio) -> float:
    """A bound on the total variation distance between the true and the Poisson number of defaulting obligors, with
    all factors at their means (Barbour and Hall 1984).

    Where intensities are not PDs, the distance between two Poisson laws is added: at most that of their means' roots.
    """
    book, events = portfolio.book, portfolio.events
    pd, loans = np.zeros(book.obligors), np.ones(book.obligors)
    loans[book.obligor] = book.count
    np.maximum.at(pd, book.obligor[events.position], book.pd[events.position])
    if not (mean := inner(loans, pd)):
        return 0.0
    bound = -math.expm1(-mean) / mean * inner(loans * pd, pd)
    return min(bound + max(math.sqrt(events.intensity.sum()) - math.sqrt(mean), 0), 1.0)


def _excess_probability(lattice: Lattice) -> float | None:
    """P(L > the most that the book can lose), or None where the lattice stops too short to tell.

    Rounding up may carry a loss that is possible a few units past that amount, which does not count.
    """
    portfolio, units = lattice.portfolio.whole, lattice.in_units
    events = portfolio.events
    most = (portfolio.book.largest_loss - portfolio.certain_loss) / lattice.unit
    rounded_up = min(float((-(events.most / lattice.unit) * (1 - 1e-9) % 1).sum()), 4.0)
    if most + rounded_up >= lattice.points and units.beyond > 1e-12:
        return None
    return units.exceedance(most + rounded_up)
