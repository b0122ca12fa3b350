"""Lucas and Verhoef (2012), Aggregating Credit and Market Risk: the Impact of Model Specification.

Losses are in percent of the notional. What the paper calls VaR is the quantile less the expected loss.
"""

import itertools
import math
from functools import cache

from tailcap.calibration.links import LINKS, Link
from tailcap.risks.bonds.calibration import calibrate_short_rate
from tailcap.risks.bonds.plugin import bonds
from tests.published import OUT_OF_REACH, Figure, comparison
from tests.shared import shared

RISKS = ("credit", "market", "integrated")
RATINGS = ("IG", "Ba", "B", "Caa-C")

EXAMPLES = {
    "I": {"pd": 0.18, "default_correlation": 0.04, "risk_neutral_pd": 0.18, "risk_neutral_correlation": 0.04},
    "II": {"pd": 0.05, "default_correlation": 0.025, "risk_neutral_pd": 0.10, "risk_neutral_correlation": 0.0125},
}
EXAMPLE_LEVELS = (0.9, 0.99, 0.999, 0.9999, 0.99999)
ZEROS = {"notional": 100, "maturity": 3, "lgd": 0.6}

TABLE_1 = {
    "probit": (-0.956, -0.301, -1.732, -0.330, -1.305, -0.192),
    "logit": (-1.603, -0.529, -3.150, -0.684, -2.251, -0.370),
    "poisson": (-1.703, -0.469, -3.171, -0.654, -2.304, -0.348),
}

# The expected loss and then the five levels, each for probit, logit and Poisson.
TABLE_2 = {
    ("I", "credit"): "-2.6 -2.6 -2.6  3.9 3.9 3.8  8.1 8.5 8.9  11.5 12.2 13.4  14.3 15.3 17.4  16.7 17.8 20.8",
    ("I", "market"): "-9.7 -9.7 -9.7  9.2 9.2 9.1  17.5 18.2 18.8  23.1 24.2 25.8  27.1 28.3 30.7  29.9 31.1 33.8",
    ("I", "integrated"): "-3.4 -3.4 -3.4  11 11 10.9  19.3 19.8 20.4  23.9 24.7 25.9  26.7 27.5 28.9  28.5 29.1 30.3",
    ("II", "credit"): "-5.3 -5.3 -5.3  2.0 1.9 1.9  5.3 5.6 5.6  8.4 9.5 9.9  11.5 13.6 14.8  14.5 17.6 20.0",
    ("II", "market"): "-7.6 -7.6 -7.6  4.4 4.4 4.4  9.1 9.4 9.6  12.8 13.6 14.1  16.0 17.3 18.2  18.8 20.6 22.0",
    ("II", "integrated"): "-5.4 -5.4 -5.4  6.1 6 6  12.9 13.4 13.6  18.3 19.7 20.3  22.7 24.9 26.2  26.4 29.2 31.2",
}
TABLE_3 = {
    "I": "15.8 15.8 15.7  24.9 25.6 26.3  30.9 32.1 33.9  35.4 36.8 39.9  38.9 40.5 44.5",
    "II": "4.8 4.7 4.7  9.8 10.1 10.3  13.8 14.9 15.4  17.4 19.3 20.6  20.7 23.5 25.6",
}

TABLE_4 = {"mean": 0.011, "kappa": 0.180, "sigma": 0.012, "market_price_of_risk": 0.795}

# For each rating: three coefficients, and the implied PD, joint PD and default correlation in percent.
TABLE_5 = {
    "probit": (
        (-3.27, -0.28, -0.23, 0.11, 0.00, 0.25),
        (-2.52, -0.27, -0.12, 0.78, 0.01, 0.56),
        (-1.93, -0.36, -0.10, 3.49, 0.21, 2.48),
        (-0.96, -0.27, -0.18, 18.09, 3.96, 4.68),
    ),
    "logit": (
        (-7.59, -1.00, -0.82, 0.12, 0.00, 0.40),
        (-5.16, -0.75, -0.35, 0.79, 0.01, 0.68),
        (-3.65, -0.85, -0.25, 3.53, 0.23, 3.06),
        (-1.62, -0.49, -0.33, 18.07, 4.00, 4.99),
    ),
    "poisson": (
        (-7.60, -1.01, -0.82, 0.12, 0.00, 0.43),
        (-5.17, -0.75, -0.35, 0.79, 0.01, 0.71),
        (-3.67, -0.84, -0.25, 3.56, 0.24, 3.27),
        (-1.72, -0.44, -0.30, 18.07, 4.05, 5.29),
    ),
}
TABLE_6 = {  # the correlations are those of Table 8, which repeats them
    "probit": (
        (-1.95, -0.04, -0.08, 2.62, 0.07, 0.12),
        (-1.50, -0.08, -0.12, 6.86, 0.51, 0.66),
        (-1.25, -0.11, -0.13, 10.88, 1.30, 1.21),
        (-0.49, -0.41, -0.28, 32.85, 13.52, 12.37),
    ),
    "logit": (
        (-3.63, -0.08, -0.18, 2.62, 0.07, 0.12),
        (-2.65, -0.16, -0.25, 6.86, 0.51, 0.67),
        (-2.15, -0.22, -0.27, 10.88, 1.31, 1.24),
        (-0.82, -0.69, -0.47, 32.76, 13.55, 12.79),
    ),
    "poisson": (
        (-3.65, -0.08, -0.18, 2.62, 0.07, 0.12),
        (-2.68, -0.16, -0.24, 6.86, 0.51, 0.68),
        (-2.20, -0.21, -0.24, 10.89, 1.31, 1.26),
        (-1.02, -0.61, -0.41, 33.64, 14.80, 15.61),
    ),
}

# For each rating: the risk-neutral PD over the physical one, and their difference in basis points.
TABLE_7 = {
    "probit": ((24.1, 251), (8.8, 608), (3.1, 739), (1.8, 1476)),
    "logit": ((22.5, 250), (8.7, 607), (3.1, 735), (1.8, 1469)),
    "poisson": ((22.2, 250), (8.6, 607), (3.1, 735), (1.9, 1556)),
}

# For each rating: mean, median and 99% VaR of credit, market and integrated risk.
TABLE_9 = {
    "probit": (
        (-4.0, -4.1, 0.5, -4.0, -4.1, 3.1, -4.0, -4.0, 3.1),
        (-5.4, -5.5, 1.4, -5.6, -5.7, 3.5, -5.2, -5.4, 4.7),
        (-5.6, -6.0, 5.2, -6.8, -7.1, 7.4, -5.3, -5.9, 11.1),
        (-5.2, -5.6, 7.0, -10.2, -10.3, 23.1, -6.3, -5.7, 20.5),
    ),
    "logit": (
        (-4.0, -4.1, 0.7, -4.0, -4.1, 3.1, -4.0, -4.0, 3.1),
        (-5.4, -5.5, 1.7, -5.5, -5.6, 3.8, -5.1, -5.4, 5.3),
        (-5.5, -6.0, 6.5, -6.7, -7.1, 7.9, -5.1, -5.9, 12.5),
        (-5.1, -5.6, 7.7, -9.8, -10.3, 23.4, -5.9, -5.7, 20.9),
    ),
    "poisson": (
        (-4.0, -4.1, 0.7, -4.0, -4.1, 3.1, -4.0, -4.0, 3.1),
        (-5.4, -5.5, 1.8, -5.5, -5.6, 3.9, -5.1, -5.3, 5.4),
        (-5.5, -6.0, 6.8, -6.6, -7.1, 8.3, -5.1, -5.9, 13.1),
        (-5.0, -5.6, 8.7, -9.2, -10.3, 25.2, -5.4, -5.7, 21.9),
    ),
}

# For each rating: integrated VaR at the four levels, and its reduction against the sum in percent.
TABLE_10_LEVELS = (0.975, 0.99, 0.999, 0.9999)
TABLE_10 = {
    "probit": (
        (2.5, 3.1, 4.1, 4.8, 12.8, 16.2, 22.7, 31.8),
        (3.6, 4.7, 7.4, 10.0, 2.9, 3.9, 5.8, 10.2),
        (8.9, 11.1, 16.4, 20.6, 9.4, 11.9, 15.4, 22.0),
        (19.3, 20.5, 21.9, 22.6, 28.2, 31.7, 37.4, 41.1),
    ),
    "logit": (
        (2.6, 3.1, 4.1, 5.3, 14.3, 19.6, 32.0, 47.3),
        (3.9, 5.3, 8.8, 12.7, 3.3, 4.5, 7.9, 13.6),
        (9.7, 12.5, 19.6, 25.3, 9.7, 13.3, 19.0, 24.5),
        (19.8, 20.9, 22.1, 22.8, 29.3, 33.1, 39.2, 42.7),
    ),
    "poisson": (
        (2.6, 3.1, 4.1, 5.6, 14.2, 19.6, 33.1, 47.1),
        (4.0, 5.4, 9.2, 13.5, 3.6, 4.7, 7.8, 14.8),
        (10.0, 13.1, 21.3, 28.1, 9.9, 13.5, 19.7, 26.5),
        (21.1, 21.9, 22.8, 23.4, 31.3, 35.4, 42.0, 46.6),
    ),
}


@cache
def _example(name):
    return bonds(levels=EXAMPLE_LEVELS, link="all", rate=0.04, cohorts=[{"name": name, **ZEROS, **EXAMPLES[name]}])


def empirical_settings(link, rating):
    """One of the twelve cases of Tables 9 and 10: 1,000 three-year zeros of one rating."""
    row = RATINGS.index(rating)
    links = {"coefficients": TABLE_5[link][row][:3], "risk_neutral_coefficients": TABLE_6[link][row][:3]}
    return {
        "link": link,
        "vasicek": TABLE_4 | {"shock": "one-step"},
        "rate_factor": "percentage-points",
        "cohorts": [{"name": rating, "issuers": 1000, **ZEROS, **links}],
    }


@cache
def _empirical(link, rating, tail):
    """Sampling that aims at the tail leaves few scenarios for the median."""
    simulation = {"scenarios": 60_000, "contributions": False, "importance_sampling": tail}
    return bonds(levels=TABLE_10_LEVELS if tail else [0.5], simulation=simulation, **empirical_settings(link, rating))


def _by_link(text):
    values = [float(word) for word in text.split()]
    return {link: values[place::3] for place, link in enumerate(LINKS)}


@comparison(unit="", digit=0.001)
def table_1():
    """Table 1: coefficients matched to a PD and a default correlation.

    The tolerance is 0.002: the paper prints three decimals of a numerical solution.
    """
    for link, printed in TABLE_1.items():
        first, second = (_example(name).links[link].grades[0] for name in EXAMPLES)
        ours = [
            value for each in (first.physical, second.physical, second.risk_neutral) for value in each.coefficients[:2]
        ]
        names = ("I θ₀", "I θ₁", "II θ₀", "II θ₁", "II η₀", "II η₁")
        yield from (Figure(f"{link}, {name}", *pair, 0.002) for name, *pair in zip(names, printed, ours, strict=True))


@comparison(unit="points", digit=0.1)
def table_2():
    """Table 2: the asymptotic loss distribution.

    The tolerance is 0.11, a unit of the last printed digit.
    """
    for (name, risk), text in TABLE_2.items():
        for link, (mean, *quantiles) in _by_link(text).items():
            result = _example(name).links[link].results()[risk]
            yield Figure(f"{name}, {risk}, {link}, EL", mean, result.expected_loss, 0.11)
            for row, printed in zip(result.levels, quantiles, strict=True):
                yield Figure(f"{name}, {risk}, {link}, {100 * row.level:g}%", printed, row.capital, 0.11)


@comparison(unit="points", digit=0.1)
def table_3():
    """Table 3: the diversification benefit, in percent.

    The tolerance is 0.11, a unit of the last printed digit.
    """
    for name, text in TABLE_3.items():
        for link, benefits in _by_link(text).items():
            for level, printed in zip(EXAMPLE_LEVELS, benefits, strict=True):
                ours = 100 * _example(name).links[link].benefit(level)
                yield Figure(f"{name}, {link}, {100 * level:g}%", printed, ours, 0.11)


@comparison(beyond="r̄, λ")
def table_4():
    """Table 4: the Vasicek model on Treasury yields.

    Our yields are the monthly means of each quarter's last month; the paper does not say which it takes. κ and σ are
    held to three of the paper's standard errors, and the risk-neutral mean to 0.1, its last digit. The real-world mean
    and the price of risk are out of reach: 15 years determine only their combination, the risk-neutral mean.
    """
    maturities = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y"]
    fit = calibrate_short_rate(
        shared("data/ust_cmt_monthly_1996_2010.csv"), maturities=maturities, frequency="quarterly"
    )
    yield Figure("κ", 0.180, fit["kappa"].value, 3 * 0.008)
    yield Figure("σ", 0.012, fit["sigma"].value, 3 * 0.001)
    yield Figure("r̄", 0.011, fit["mean"].value, 3 * 0.0005, OUT_OF_REACH)
    yield Figure("λ", 0.795, fit["market_price_of_risk"].value, 3 * 0.0005, OUT_OF_REACH)
    yield Figure("risk-neutral mean, in percent", 6.4, 100 * fit["risk_neutral_mean"].value, 0.1)


def _rounding(link, row, name):
    """How far the rounding of a row's coefficients to two decimals can move a figure of its link function."""
    printed = getattr(Link(link, *row[:3]), name)
    corners = itertools.product(*((value - 0.005, value + 0.005) for value in row[:3]))
    return max(abs(getattr(Link(link, *corner), name) - printed) for corner in corners)


def _implied(table, out_of_reach):
    for link, rows in table.items():
        for rating, row in zip(RATINGS, rows, strict=True):
            for name, printed in zip(("pd", "joint_pd", "default_correlation"), row[3:], strict=True):
                ours, tolerance = 100 * getattr(Link(link, *row[:3]), name), 0.005 + 100 * _rounding(link, row, name)
                guard = OUT_OF_REACH if name == "default_correlation" or (link, rating, name) in out_of_reach else None
                yield Figure(f"{link}, {rating}, {name.replace('_', ' ')}", printed, ours, tolerance, guard)


@comparison(unit="points", beyond="correlations, 3 PDs", digit=0.01)
def table_5():
    """Table 5: physical probabilities implied by the printed coefficients, in percent.

    Each tolerance is what the rounding of the coefficients and of the figure to two decimals can explain. The factors
    are independent and standard normal.

    Out of reach: the default correlations, which come out from 4% lower to 19% higher than printed, and three
    probabilities of B, which lie just beyond their tolerance (logit 3.57 for 3.53; the joint PDs under logit and
    Poisson). The paper does not say over which distribution of the factors it averages, and no scale of the rate
    factor reproduces both this table and the next.
    """
    yield from _implied(TABLE_5, {("logit", "B", "pd"), ("logit", "B", "joint_pd"), ("poisson", "B", "joint_pd")})


@comparison(unit="points", beyond="correlations, 1 PD", digit=0.01)
def table_6():
    """Table 6: risk-neutral probabilities implied by the printed coefficients, in percent.

    The tolerances are those of Table 5. Out of reach, for the reason given there: the default correlations, which come
    out up to 16% lower than printed, and the Poisson PD of Caa-C, which is 0.7% higher.
    """
    yield from _implied(TABLE_6, {("poisson", "Caa-C", "pd")})


@comparison(digit=0.1)
def table_7():
    """Table 7: the ratio of the risk-neutral and the physical PD, and their difference in basis points.

    These are `pd_ratio` and `pd_difference` of the bonds' result, from the coefficients of Tables 5 and 6. The
    tolerance is what the rounding of those and of the figure can explain.
    """
    for link, rows in TABLE_7.items():
        for place, (rating, (ratio, difference)) in enumerate(zip(RATINGS, rows, strict=True)):
            settings = empirical_settings(link, rating) | {"rate_factor": "standardised"}
            ours = bonds(levels=[0.5], simulation={"scenarios": 1000, "contributions": False}, **settings).cohorts[0]
            physical, risk_neutral = (_rounding(link, table[link][place], "pd") for table in (TABLE_5, TABLE_6))
            moved = (ours.risk_neutral_pd + risk_neutral) / (ours.pd - physical) - ours.pd_ratio
            yield Figure(f"{link}, {rating}, ratio", ratio, ours.pd_ratio, 0.05 + moved)
            tolerance = 0.5 + 1e4 * (physical + risk_neutral)
            yield Figure(f"{link}, {rating}, difference", difference, 1e4 * ours.pd_difference, tolerance)


def _with_root_mean_square(named):
    """VaRs, each with its own tolerance, and all of them together within 3%."""
    figures = [Figure(name, printed, ours, 0.05 + 0.06 * printed) for name, printed, ours in named]
    assert math.sqrt(sum((figure.error / figure.published) ** 2 for figure in figures) / len(figures)) <= 0.03
    return figures


def _table_9(tail=True):
    for link, rows in TABLE_9.items():
        for rating, row in zip(RATINGS, rows, strict=True):
            for place, (risk, result) in enumerate(_empirical(link, rating, tail).results().items()):
                yield f"{link}, {rating}, {risk}", result, *row[3 * place : 3 * place + 3]


def _table_10():
    for link, rows in TABLE_10.items():
        for rating, row in zip(RATINGS, rows, strict=True):
            for level, var, reduction in zip(TABLE_10_LEVELS, row[:4], row[4:], strict=True):
                yield f"{link}, {rating}, {100 * level:g}%", _empirical(link, rating, True).at(level), var, reduction


@comparison(fitted=True)
def table_9():
    """Table 9: VaR at 99% of 1,000 bonds of a rating.

    The paper does not say how it scales its rate factor. Its figures follow with the short rate's shock in percentage
    points (`rate_factor = "percentage-points"`), taken in one step (`shock = "one-step"`), and the short rate starting
    at its mean. That reading was chosen because it fits, so Tables 9 and 10 count as fitted.

    Each VaR is held to half a printed digit plus 6%: the rounding of σ to 0.012 alone is 4%, and the
    coefficients' rounding and the paper's 100,000 scenarios add to it. Together they are held to 3%.
    """
    return _with_root_mean_square((name, var, result.at(0.99).capital) for name, result, *_, var in _table_9())


@comparison(unit="points", fitted=True)
def table_9_centre():
    """Table 9: the mean and the median loss.

    The tolerance is 0.25, as the rounding of σ moves the risk-neutral mean, and with it a year's interest.
    """
    for name, result, mean, median, _ in _table_9(tail=False):
        yield Figure(f"{name}, mean", mean, result.expected_loss, 0.25)
        yield Figure(f"{name}, median", median, result.at(0.5).var, 0.25)


@comparison(fitted=True)
def table_10():
    """Table 10: integrated VaR from 97.5% to 99.99%.

    The settings and the tolerances are those of Table 9.
    """
    return _with_root_mean_square((name, var, row.integrated) for name, row, var, _ in _table_10())


@comparison(unit="points", fitted=True)
def table_10_reductions():
    """Table 10: the reduction of VaR against the sum, in percent.

    A reduction is 1 less a ratio of VaRs, in which the rounding of the inputs largely cancels. What remains is the
    noise of the paper's 100,000 scenarios: we allow 2 points, and 4 at 99.99%, where ten scenarios lie beyond VaR.
    """
    for name, row, _, reduction in _table_10():
        yield Figure(name, reduction, 100 * (1 - row.index), 4 if row.level == 0.9999 else 2)
