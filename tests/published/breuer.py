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
from tests.published import Figure, comparison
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
_ERROR_AT_99 = {"BBB+": 320 / 3056, "B+": 388 / 11201}  # of integrated capital in Table 1


@cache
def book(kind, rating, ability=12_000):
    levels = LEVELS if ability == 12_000 else [0.99]
    return analyse(cohort(CURRENCIES[kind], PDS[rating], ability), levels=levels, precision=0.002, contributions=False)


@comparison
def figure_1():
    """Figure 1: V = −a e, from (0.5, 0.5) to (5.5, 5.5)

    Plain arithmetic, so exact.
    """
    changes = risk_interaction(lambda a, e: -a * e, [5.5], [5.5], (0.5, 0.5), probabilities=[1]).changes
    for name, published, ours in zip(("ΔC", "ΔM", "ΔV", "D"), (-2.5, -2.5, -30, -25), changes, strict=True):
        yield Figure(name, published, ours[0], 1e-12)


@comparison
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
    for rating, table in rows.items():
        levels = book("foreign", rating).levels
        for row, (market, market_se, total, total_se) in zip(levels, table, strict=True):
            yield Figure(f"{rating} at {row.level:.1%}, market", market, row.market, 3 * market_se)
            yield Figure(f"{rating} at {row.level:.1%}, integrated", total, row.integrated, 3 * total_se)
        yield Figure(f"{rating}, levels with an index above 1", 5, sum(row.index > 1 for row in levels), 0)


@comparison(beyond="credit, index")
def table_2():
    """Table 2: loans in the home currency

    Market capital is exactly 0. Our σ is 3% below the paper's, because of the assumed growth, and integrated capital
    moves with it; with the noise of both simulations we allow 8%. The interaction is malign at every level.
    """
    for rating, table in {"BBB+": (132, 238, 462, 556, 774), "B+": (1257, 1582, 2299, 2594, 3260)}.items():
        levels = book("home", rating).levels
        for row, total in zip(levels, table, strict=True):
            yield Figure(f"{rating} at {row.level:.1%}, market", 0, row.market, 0)
            yield Figure(f"{rating} at {row.level:.1%}, integrated", total, row.integrated, 0.08 * total)
        yield Figure(f"{rating}, levels with an index above 1", 5, sum(row.index > 1 for row in levels), 0)


@comparison(beyond="credit, index")
def table_3():
    """Table 3: capital at 99% by payment ability

    Loans in francs are held to three of Table 1's standard errors, as shares of the figure, and those at home to
    Table 2's 8%. With a payment ability of 11,000, no borrower in francs has a PD below 3.2% under our assumptions.
    """
    for (ability, rating, kind), (_, _, market, total) in TABLE_3.items():
        row = (book(kind, rating) if ability == 12_000 else book(kind, rating, ability)).at(0.99)
        name, share = f"{ability:,} {rating} {kind}", 0.08 if kind == "home" else 3 * _ERROR_AT_99[rating]
        yield Figure(f"{name}, market", market, row.market, 24 * (kind == "foreign"))
        yield Figure(f"{name}, integrated", total, row.integrated, share * total)


@comparison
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

    The data are those of Mohaddes and Raissi, not the paper's; GDP is real, as in the paper. The franc's volatility is
    held to a quarter, like every calibration's, of the sample's own and of the paper's. Market capital is proportional
    to it. Integrated capital is held to 20% for B+, and to three of the paper's standard errors for BBB+.

    Out of reach: the moments of GDP and of the interest rates, and the correlations. The data, lags and ranks differ,
    and our rates are normal and start from the low ones of late 2005, where the paper's are lognormal.
    """
    files = shared("data/gvar_quarterly_6.csv"), shared("data/gvar_trade_weights_1980_2016.csv")
    fit, countries = (
        fit_gvar(read_macro_series(*files, start="1980Q1", end="2005Q4"), home="AT"),
        {"EUR": "AT", "CHF": "CH"},
    )
    factors = gvar_factors(fit, "EUR", countries, "real")
    volatility = 100 * np.sqrt(factors.covariance[3, 3])
    yield Figure("Volatility of the franc in %, the sample's", 4.3, volatility, 4.3 / 4)
    yield Figure("Volatility of the franc in %, the paper's", 3.87, volatility, 3.87 / 4)
    for rating, share in (("B+", 0.2), ("BBB+", 3 * _ERROR_AT_99["BBB+"])):
        row = analyse(cohort("CHF", PDS[rating]), factors, levels=[0.99], contributions=False).at(0.99)
        market, total = TABLE_3[12_000, rating, "foreign"][2:]
        yield Figure(f"{rating} at 99%, market", market, row.market, market / 4)
        yield Figure(f"{rating} at 99%, integrated", total, row.integrated, share * total)
