"""The simulation, against quadrature, convolution and Lütkebohmert, Sester and Shen's development banks.

The loan books of eleven development banks in 2022 were compiled by Lütkebohmert, Sester and Shen.
"""

import numpy as np
import polars as pl

import tailcap
from tests.exact import Exact
from tests.published import OUT_OF_REACH, Figure, comparison
from tests.shared import shared


@comparison(recomputed=True)
def book_a():
    """The synthetic benchmark book, in millions

    5,000 obligors in 11 sectors; sector correlation 0.6, asset correlation 0.25. The reference is by quadrature.
    Tolerances are four standard errors and the reference's rounding.
    """
    result = tailcap.run(shared("examples/book_a.toml"), run={"models": "simulation"}, simulation={"precision": 0.0004})
    result = result.models["simulation"]
    row = result.at(0.999)
    yield Figure("Expected loss", 72.890662, result.expected_loss / 1e6, 1e-6)
    yield Figure("VaR at 99.9%", 474.4, row.var / 1e6, 4 * row.var_se / 1e6 + 0.05)
    yield Figure("ES at 99.9%", 556.3, row.es / 1e6, 4 * row.es_se / 1e6 + 0.05)


@comparison(digit=0.001, recomputed=True)
def world_bank():
    """The World Bank's (IBRD) book at 99.9%, in % of exposure

    The reference is by convolution. Tolerances are four standard errors and the reference's rounding.
    """
    analysis = tailcap.run(
        shared("examples/ibrd.toml"), run={"models": ["simulation", "asrf"]}, simulation={"precision": 0.0005}
    )
    unit, row = analysis.book.total_exposure / 100, analysis.models["simulation"].at(0.999)
    yield Figure("Expected loss", 3.1327, analysis.book.expected_loss / unit, 5e-5)
    yield Figure("ASRF VaR", 8.1129, analysis.models["asrf"].at(0.999).var / unit, 5e-5)
    yield Figure("VaR", 10.928, row.var / unit, 4 * row.var_se / unit + 5e-4)
    yield Figure("ES", 12.230, row.es / unit, 4 * row.es_se / unit + 5e-4)


def convolved_var(book):
    """At 99.9% in % of exposure, on a lattice of 0.002%."""
    weight = np.expm1(-50 * book.pd) / np.expm1(-50)
    loss = np.round(book.default_loss / book.total_exposure * 50_000)
    return Exact(loss, book.pd, np.sqrt(0.24 - 0.12 * weight)).var(0.999) / 500


@comparison(beyond="2 of 11 banks", digit=0.01)
def development_banks():
    """Development banks: VaR less the ASRF figure at 99.9%, in % of exposure

    The published gaps are simulated, with an error of up to 0.05; four of our standard errors are added. BOAD's
    quantile sits on a jump of its distribution, and its standard error says so. Two published gaps are out of
    reach, and we are held to exact convolution there: it gives 5.704 for EBRD's 5.61, and 6.054 for TDB's 6.22. The
    authors' own run of TDB at an LGD of 10% scales to 6.08.
    """
    reference = pl.read_csv(shared("data/mdb_reference_granularity_adjustments.csv"))
    gaps = reference.filter(cell=40, measure="GA Monte Carlo (IRB, LGD constant)").drop(
        "notebook", "cell", "setting", "measure"
    )
    for bank, gap in gaps.row(0, named=True).items():
        book = tailcap.read_book(
            shared("data/mdb_portfolios_2022.csv"),
            columns={"exposure": "exposure_2022"},
            where={"bank": bank, "in_paper": 1},
        )
        row = tailcap.simulation(book, levels=[0.999], scenarios=1_000_000, contributions=False).at(0.999)
        unit = book.total_exposure / 100
        asrf = tailcap.asrf(book).at(0.999).var / unit
        ours = row.var / unit - asrf
        noise = 4 * row.var_se / unit
        missed = bank in ("EBRD", "TDB")
        yield Figure(bank, float(gap), ours, 0.05 + noise, OUT_OF_REACH if missed else None)
        if missed:
            yield Figure(f"{bank}, by convolution", convolved_var(book) - asrf, ours, 0.01 + noise, recomputed=True)
        if bank == "TDB":
            yield Figure(
                "TDB, from the published 1.35 at an LGD of 10%", 4.5 * 1.35, ours, 0.05 + noise, recomputed=True
            )


@comparison(recomputed=True)
def t_copula():
    """The t copula, in %

    250 loans of 1 with PD 2.672354%, asset correlation 1/136 and 4 degrees of freedom. The reference is by quadrature;
    the tolerance of 1% is several times the sampling error.
    """
    book = tailcap.read_book({"exposure": [1] * 250}, defaults={"pd": 0.02672354, "lgd": 1})
    dependence = tailcap.Dependence(asset_correlation=1 / 136, copula="t", degrees_of_freedom=4)
    result = tailcap.simulation(book, dependence, levels=[0.992], scenarios=200_000, contributions=False)
    yield Figure("P(loss > 62.5)", 0.8125, 100 * result.distribution.exceedance(62.5), 0.008)


@comparison(recomputed=True)
def coherent_shortfall():
    """ES on an atom

    One loan of 100 at a PD of 0.05%, by hand. The tolerance is four standard errors.
    """
    row = tailcap.simulation(tailcap.read_book({"exposure": [100], "pd": [0.0005], "lgd": [1]})).at(0.999)
    yield Figure("VaR at 99.9%", 0, row.var, 0)
    yield Figure("ES at 99.9%", 50, row.es, 4 * row.es_se + 1e-9)
