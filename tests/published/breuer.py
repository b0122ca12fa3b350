"""Breuer et al. (2008), Regulatory capital for market and credit risk interaction.

The book is 100 loans of 10,000, and capital is ES less expected loss. The paper's table of moments prints the standard
deviations ten times too large; we divide them by ten. It gives neither today's GDP nor today's exchange rate, so we
take 2% expected growth and no expected change of the franc. The "0.01%" under its Table 3 should read 0.1%.

Credit capital is out of reach in all three tables, and with it the interaction index. In francs ours is up to 505
(22%) lower; at home it is up to 193 higher, and twice the smallest printed figure. It is very sensitive to the
borrowers' σ, which depends on the unprinted growth and drift, and those that give the printed σ do not close the gap.
"""

from functools import cache

import numpy as np
import pytest

from tailcap.calibration.gvar.estimate import fit_gvar
from tailcap.core.errors import InputError
from tailcap.inputs.macro_series import read_macro_series
from tailcap.integrated.value_function import risk_interaction
from tailcap.risks.fx_loans.macro_factors import gvar_factors, lognormal_factors
from tests.fx_books import BREUER, analyse, cohort
from tests.published import OUT_OF_REACH, Figure, comparison
from tests.shared import shared

LEVELS = (0.9, 0.95, 0.99, 0.995, 0.999)


PDS = {"BBB+": 0.001, "B+": 0.02}
CURRENCIES = {"home": "EUR", "foreign": "CHF"}

# By payment ability, rating and currency: spread in bp, σ, market capital and integrated capital at 99%.
TABLE_3 = {
    (11_000, "BBB+", "home"): (160.06, 0.0197, 0, 269),
    (11_000, "B+", "home"): (162.53, 0.0316, 0, 1775),
    (12_000, "BBB+", "home"): (160.15, 0.0491, 0, 462),
    (12_000, "BBB+", "foreign"): (162.29, 0.0363, 1576, 3056),
    (12_000, "B+", "home"): (165.62, 0.0736, 0, 2299),
    (12_000, "B+", "foreign"): (168.97, 0.0755, 1641, 11201),
    (13_000, "BBB+", "home"): (160.22, 0.0745, 0, 662),
    (13_000, "BBB+", "foreign"): (162.29, 0.0711, 1576, 2015),
    (13_000, "B+", "home"): (168.27, 0.1109, 0, 3167),
    (13_000, "B+", "foreign"): (171.58, 0.1163, 1666, 7921),
}
CREDIT_AT_99 = dict(zip(TABLE_3, (58, 824, 310, 0, 1805, 1523, 515, 236, 2705, 2663), strict=True))
_HOME_ERROR_AT_99 = {"BBB+": 6 / 462, "B+": 19 / 2299}  # of integrated capital in Table 2
_CREDIT_ERROR_AT_99 = 5 / 310  # the largest in Tables 1 and 2
_ERROR_AT_99 = {"BBB+": 320 / 3056, "B+": 388 / 11201}  # of integrated capital in Table 1


@cache
def book(kind, rating, ability=12_000):
    levels = LEVELS if ability == 12_000 else [0.99]
    return analyse(cohort(CURRENCIES[kind], PDS[rating], ability), levels=levels, precision=0.002, contributions=False)


def _credit_and_index(name, row, credit, credit_se, market, total, total_se):
    """The index is the printed integrated capital over the sum of the other two."""
    index = round(total / (market + credit), 2)
    yield Figure(f"{name}, credit", credit, row.credit, 3 * credit_se + 0.5, OUT_OF_REACH)
    yield Figure(f"{name}, index", index, row.index, 3 * index * total_se / total, OUT_OF_REACH)


@comparison
def figure_1():
    """Figure 1: V = −a e, from (0.5, 0.5) to (5.5, 5.5)

    Plain arithmetic, so exact.
    """
    changes = risk_interaction(lambda a, e: -a * e, [5.5], [5.5], (0.5, 0.5), probabilities=[1]).changes
    for name, published, ours in zip(("ΔC", "ΔM", "ΔV", "D"), (-2.5, -2.5, -30, -25), changes, strict=True):
        yield Figure(name, published, ours[0], 1e-12)


@comparison(recomputed=True)
def recomputed():
    """Calibration and capital at 99%, recomputed

    These are not the paper's figures, but an independent simulation's under our assumptions. Its integrated capitals
    have a noise of about 4%, of which we allow three times; we allow 3% on the other capitals,
    1% on σ and 0.05 bp on the spread.
    """
    rows = {
        ("home", "BBB+"): (0.0478, 160.14, 0, 396, 451),
        ("home", "B+"): (0.0718, 165.47, 0, 1932, 2263),
        ("foreign", "BBB+"): (0.0304, 160.21, 1581, 0, 2651),
        ("foreign", "B+"): (0.0673, 166.36, 1641, 1228, 10516),
    }
    for case, (sigma, spread, market, credit, integrated) in rows.items():
        name, terms, row = " ".join(case), book(*case).terms, book(*case).at(0.99)
        yield Figure(f"{name}, σ", sigma, terms["sigma"][0], 0.01 * sigma)
        yield Figure(f"{name}, spread in bp", spread, 1e4 * terms["spread"][0], 0.05)
        yield Figure(f"{name}, market", market, row.market, 0.03 * market + 0.5)
        yield Figure(f"{name}, credit", credit, row.credit, 0.03 * credit + 0.5)
        yield Figure(f"{name}, integrated", integrated, row.integrated, 0.12 * integrated)


@comparison(beyond="credit, index")
def table_1():
    """Table 1: loans in Swiss francs

    Market and integrated capital are held to three of the paper's own standard errors, which are large for BBB+. The
    error printed as 32 at 99% lies between 64 and 637, and is read as 320. The interaction is malign at every level.
    """
    rows = {  # market and its error, integrated and its error
        "BBB+": [
            (1059, 3, 1193, 32),
            (1234, 4, 1522, 64),
            (1576, 8, 3056, 320),
            (1698, 10, 4641, 637),
            (1951, 21, 16076, 3137),
        ],
        "B+": [
            (1102, 4, 2711, 49),
            (1285, 5, 4420, 94),
            (1641, 8, 11201, 388),
            (1768, 11, 15658, 713),
            (2032, 22, 32568, 2921),
        ],
    }
    credits = {
        "BBB+": [(0, 0), (0, 0), (0, 0), (1, 0), (3, 2)],
        "B+": [(795, 4), (1022, 6), (1523, 14), (1730, 19), (2257, 45)],
    }
    for rating, table in rows.items():
        levels = book("foreign", rating).levels
        for row, (market, market_se, total, total_se), credit in zip(levels, table, credits[rating], strict=True):
            name = f"{rating} at {row.level:.1%}"
            yield Figure(f"{name}, market", market, row.market, 3 * market_se)
            yield Figure(f"{name}, integrated", total, row.integrated, 3 * total_se)
            assert row.index > 1
            yield from _credit_and_index(name, row, *credit, market, total, total_se)


@comparison(beyond="credit, index")
def table_2():
    """Table 2: loans in the home currency

    Market capital is exactly 0. The tolerance is three of the paper's standard errors. Our σ is 3% below the paper's,
    because of the assumed growth, and integrated capital moves with it, so it is guarded at 8%. The interaction is
    malign at every level.
    """
    rows = {  # credit and its error, integrated and its error
        "BBB+": [(48, 1, 132, 2), (102, 2, 238, 3), (310, 5, 462, 6), (396, 8, 556, 8), (589, 17, 774, 17)],
        "B+": [(961, 5, 1257, 6), (1222, 7, 1582, 9), (1805, 16, 2299, 19), (2052, 21, 2594, 26), (2601, 47, 3260, 55)],
    }
    for rating, table in rows.items():
        for row, (credit, credit_se, total, total_se) in zip(book("home", rating).levels, table, strict=True):
            name = f"{rating} at {row.level:.1%}"
            assert row.market == 0 and row.index > 1
            yield Figure(f"{name}, integrated", total, row.integrated, 3 * total_se, guard=0.08 * total)
            yield from _credit_and_index(name, row, credit, credit_se, 0, total, total_se)


@comparison(beyond="credit, index")
def table_3():
    """Table 3: capital at 99% by payment ability

    The tolerances are three of the standard errors of Tables 1 and 2, as shares of the figure, and loans at home have
    Table 2's guard. The rows at 12,000 are those of these tables, and are not counted again. With a payment ability of
    11,000, no borrower in francs has a PD below 3.2% under our assumptions, so that row is not compared.
    """
    for (ability, rating, kind), (_, _, market, total) in TABLE_3.items():
        if ability == 12_000:
            continue
        name, row, at_home = f"{ability:,} {rating} {kind}", book(kind, rating, ability).at(0.99), kind == "home"
        error, credit = (
            total * (_HOME_ERROR_AT_99 if at_home else _ERROR_AT_99)[rating],
            CREDIT_AT_99[ability, rating, kind],
        )
        if not at_home:
            yield Figure(f"{name}, market", market, row.market, 24)
        yield Figure(f"{name}, integrated", total, row.integrated, 3 * error, 0.08 * total if at_home else None)
        yield from _credit_and_index(name, row, credit, _CREDIT_ERROR_AT_99 * credit, market, total, error)


@comparison(fitted=True)
def table_3_terms():
    """Table 3: the borrowers' σ and the spreads

    These follow the unprinted growth and drift closely. So here, and only here, growth is 2.4% and the franc is to
    fall by 1.2%: two inputs that are read off this table, and must then give all of it. Spreads are held to 0.25 bp.
    σ is held to 0.0005 at home. In francs it is only what the exchange rate leaves of a borrower's risk, so a small
    error in that moves it much, and it is held to 0.003. As in the paper, a payment ability of 11,000 in francs just
    attains B+, and rules out BBB+.
    """
    factors = lognormal_factors(**BREUER | {"mean": [1.024, *BREUER["mean"][1:3], 0.988]})

    def terms(ability, rating, kind):
        loans = cohort(CURRENCIES[kind], PDS[rating], ability, count=1)
        return analyse(loans, factors, levels=[0.9], scenarios=1000, contributions=False).terms

    for (ability, rating, kind), (spread, sigma, *_) in TABLE_3.items():
        name, ours = f"{ability:,} {rating} {kind}", terms(ability, rating, kind)
        yield Figure(f"{name}, spread in bp", spread, 1e4 * ours["spread"][0], 0.25)
        yield Figure(f"{name}, σ", sigma, ours["sigma"][0], 0.0005 if kind == "home" else 0.003)
    yield Figure("11,000 B+ foreign, σ", 0.015, terms(11_000, "B+", "foreign")["sigma"][0], 0.003)
    with pytest.raises(InputError, match="lowest attainable PD"):
        terms(11_000, "BBB+", "foreign")


@comparison(beyond="GDP, interest rates")
def gvar():
    """A GVAR of six countries, 1980 to 2005, and the loans in francs under it

    The data are those of Mohaddes and Raissi, not the paper's; GDP is real, as in the paper. With other data there is
    no noise to appeal to, so the tolerances are those of the paper's Table 1 and the printed digits. The guards are a
    quarter, like every calibration's, on the franc's volatility and on market capital, which is proportional to it, and
    20% on the integrated capital of B+.

    Not compared: the moments of GDP and of the interest rates, and the correlations. The data, lags and ranks differ,
    and our rates are normal and start from the low ones of late 2005, where the paper's are lognormal.
    """
    files = shared("data/gvar_quarterly_6.csv"), shared("data/gvar_trade_weights_1980_2016.csv")
    fit, countries = (
        fit_gvar(read_macro_series(*files, start="1980Q1", end="2005Q4"), home="AT"),
        {"EUR": "AT", "CHF": "CH"},
    )
    factors = gvar_factors(fit, "EUR", countries, "real")
    volatility = 100 * np.sqrt(factors.covariance[3, 3])
    yield Figure("Volatility of the franc in %, the sample's", 4.3, volatility, 0.05, 4.3 / 4, recomputed=True)
    yield Figure("Volatility of the franc in %, the paper's", 3.87, volatility, 0.005, 3.87 / 4)
    for rating in ("B+", "BBB+"):
        row = analyse(cohort("CHF", PDS[rating]), factors, levels=[0.99], contributions=False).at(0.99)
        market, total = TABLE_3[12_000, rating, "foreign"][2:]
        yield Figure(f"{rating} at 99%, market", market, row.market, 24, guard=market / 4)
        guard = 0.2 * total if rating == "B+" else None
        yield Figure(f"{rating} at 99%, integrated", total, row.integrated, 3 * _ERROR_AT_99[rating] * total, guard)
