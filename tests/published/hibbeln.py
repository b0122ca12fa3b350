"""Hibbeln (2010), Risk Management in Credit Portfolios, chapter 5.

The chapter does not print the rating mixes of its five portfolio qualities. Ours tilt one average mix until each has
the Basel VaR of Table 5.5; no other figure enters them. What rests on them counts as fitted.
Losses are gross, with ES at 99.72% and VaR at 99.9%.
"""

import numpy as np

from tailcap.calibration.concentration import fit_basel_consistent, fit_diversification_factor, fit_infection
from tailcap.core.sectors import GERMAN_WEIGHTS
from tailcap.credit.asrf import asrf
from tailcap.credit.concentration import binomial, diversification
from tailcap.credit.concentration.accuracy import accuracy_study, gross_losses
from tailcap.credit.concentration.portfolios import (
    AVERAGE_MIX,
    BUILT_IN,
    ES_LEVEL,
    GRADE_PD,
    LOANS,
    Portfolio,
    grades,
    quality_mixes,
)
from tests.published import OUT_OF_REACH, Figure, comparison

_WEIGHTS = {
    "German": GERMAN_WEIGHTS,
    "concentrated": np.array([0.1 / 9] * 8 + [0.45, 0.45, 0.1 / 9]),
    "equal": np.full(11, 1 / 11),
}
_PORTFOLIO_3 = {  # Tables 5.5, 5.6 and 5.7
    "simulated ES": (12.95, 15.41, 12.16),
    "simulated VaR": (12.94, 15.36, 12.17),
    "pykhtin": (12.91, 15.46, 12.14),
    "diversification-factor (simulation)": (12.70, 15.59, 11.92),
    "diversification-factor (pykhtin)": (12.68, 15.19, 12.06),
}
_INFECTION = {
    1: (6.86, 8.97, 5.93),
    2: (8.87, 11.30, 7.46),
    3: (15.42, 19.77, 13.52),
    4: (23.29, 28.26, 21.07),
    5: (25.95, 31.21, 23.58),
}


def _portfolio(weights, mix):
    """5,000 equal loans, with the same rating mix in each sector."""
    sector = np.searchsorted(np.cumsum(weights), (np.arange(LOANS) + 0.5) / LOANS)
    return Portfolio.of(BUILT_IN, range(11), weights, sector, GRADE_PD[grades(sector, np.tile(mix, (11, 1)))])


@comparison(unit="points", digit=0.01)
def average_mix():
    """The average rating mix, in percent of exposure.

    These values were recomputed independently, each to ±0.03; our simulation adds a standard error of 0.007. The
    errors of the Basel formula are those printed for Portfolio 3, whose mix differs a little. Half a point is the
    noise of the chapter's simulation.
    """
    recomputed = zip(_WEIGHTS.items(), (12.10, 14.41, 11.38), (0.0, -15.96, 6.50), strict=True)
    for (name, weights), es, basel_error in recomputed:
        ours = gross_losses(_portfolio(weights, AVERAGE_MIX), precision=0.0005)
        yield Figure(f"Simulated ES, {name} weights", es, 100 * ours["simulated ES"], 0.05, recomputed=True)
        yield Figure(f"Pykhtin's ES, {name} weights", es, 100 * ours["pykhtin"], 0.03, recomputed=True)
        error = 100 * (ours["Basel VaR"] / ours["simulated ES"] - 1)
        yield Figure(f"Error of the Basel VaR in percent, {name} weights", basel_error, error, 0.5)
    book = _portfolio(np.eye(11)[0], AVERAGE_MIX).book
    yield Figure("Basel VaR", 12.13, 100 * asrf(book).at(0.999).var, 0.005, recomputed=True)


@comparison(fitted=True)
def portfolio_3():
    """Tables 5.5 to 5.7, Portfolio 3, in percent of exposure.

    The mix is rebuilt and the chapter's simulations have 500,000 plain trials, so the tolerance is 1%. The
    diversification factor misses that, and is guarded at 3%: by its printed coefficients the two sets cannot differ by
    0.4 on the concentrated book, as the printed figures do.
    """
    for place, (name, weights) in enumerate(_WEIGHTS.items()):
        ours = gross_losses(_portfolio(weights, quality_mixes()[2]), precision=0.001)
        for model, printed in _PORTFOLIO_3.items():
            guard = 0.03 * printed[place] if model.startswith("diversification") else None
            yield Figure(f"{model}, {name} weights", printed[place], 100 * ours[model], 0.01 * printed[place], guard)


@comparison(beyond="Portfolios 1 and 2; one of 4", fitted=True)
def infection():
    """Tables 5.5 to 5.7: the infection model, in percent of exposure.

    The regression takes equation (5.8) at the average PD. The tolerance is 2%, for the rebuilt mixes.

    Out of reach: Portfolios 1 and 2, which come out 6% to 14% higher, and the concentrated Portfolio 4, by 2.3%. The
    likely cause is the share of the few loans in the worst grades, which sets their average PD and which the Basel VaR
    does not reveal.
    """
    for number, row in _INFECTION.items():
        for (name, weights), printed in zip(_WEIGHTS.items(), row, strict=True):
            portfolio = _portfolio(weights, quality_mixes()[number - 1])
            ours = binomial.infection(portfolio.book, portfolio.dependence, levels=[ES_LEVEL]).levels[0].es
            guard = OUT_OF_REACH if number < 3 or (number, name) == (4, "concentrated") else None
            yield Figure(f"Portfolio {number}, {name} weights", printed, 100 * ours, 0.02 * printed, guard)


@comparison(beyond="2 of 5 qualities", fitted=True)
def basel_consistent_correlation():
    """Table 5.3 and equation (5.8): the Basel-consistent correlation, in percent.

    The chapter found them by a grid search and prints whole and half percents. The very high and the very low
    quality are out of reach by about 1.5 points: a constant depends on the whole rating mix, which is not printed.
    """
    qualities = {"very high": 30, "high": 28, "average": 25, "low": 23, "very low": 21}
    for (quality, printed), mix in zip(qualities.items(), quality_mixes(), strict=True):
        portfolio = _portfolio(GERMAN_WEIGHTS, mix)
        ours = fit_basel_consistent(portfolio.book, portfolio.dependence, form="constant")["asset_correlation"].value
        yield Figure(
            f"Constant, {quality} quality", printed, 100 * ours, 0.5, OUT_OF_REACH if "very" in quality else None
        )
    portfolio = _portfolio(GERMAN_WEIGHTS, AVERAGE_MIX)
    curve = fit_basel_consistent(portfolio.book, portfolio.dependence)
    yield Figure("Curve at PD 0", 34, 100 * curve["highest"].value, 0.5)
    yield Figure("Curve at PD 1", 18.5, 100 * curve["lowest"].value, 0.5)


@comparison(unit="", fitted=True)
def diversification_factor_refit():
    """Equation (5.42), refitted on 2,000 random portfolios.

    The tolerance is three standard errors of our fit. R² is guarded at half a point.
    """
    fit = fit_diversification_factor(portfolios=2000)
    for printed, estimate in zip(diversification.PUBLISHED["pykhtin"], fit.estimates, strict=True):
        yield Figure(f"Coefficient of {estimate.name}", printed, estimate.value, 3 * estimate.se)
    yield Figure("R², percent", 97.9, 100 * fit.r_squared, 0.05, guard=0.5)


@comparison
def infection_refit():
    """Equation (5.72), refitted on the 360 portfolios.

    The portfolios are the same, so the tolerance is one standard error of the regression. R² has a guard.
    The fit is to ES at 99.72%. Equation (5.68) prints 99.9%, at which the coefficients are not reproduced.
    """
    fit = fit_infection()
    for printed, estimate in zip(binomial.PUBLISHED, fit.estimates, strict=True):
        yield Figure(f"Coefficient of {estimate.name}", printed, estimate.value, estimate.se)
    yield Figure("R², percent", 96.7, 100 * fit.r_squared, 0.05, guard=0.5)
    assert fit.observations == 360


@comparison(beyond="Basel; infection on mixed PDs", fitted=True)
def table_5_8():
    """Table 5.8: root mean squared errors against simulated ES, in percent of that ES.

    Ours are over 25 random portfolios in each setting, the chapter's over 100; `tailcap accuracy` runs 100. A root
    mean square of so few is itself uncertain, so each is held to half its value. The printed errors of Pykhtin's
    formula and of simulated VaR include the noise of the chapter's simulation, so ours must not exceed them.

    Out of reach: Basel's errors, which are 6% to 10% here. The printed 13.7% of setting II is at odds with the 5% to 9%
    of Table 5.7 on books of the same kind. With mixed PDs (settings II and IV) the infection model's errors are up to
    twice those printed; these books include the two best qualities, on which it is out of reach too.
    """
    rows = accuracy_study(25).rows
    for row in rows:
        if row.model in ("pykhtin", "simulated VaR"):
            assert row.relative <= row.published_relative
        elif row.published_relative is not None:
            held = row.model.startswith("diversification") or (row.model == "infection" and row.setting in ("I", "III"))
            printed, guard = 100 * row.published_relative, None if held else OUT_OF_REACH
            yield Figure(f"{row.model}, setting {row.setting}", printed, 100 * row.relative, printed / 2, guard)
