"""Gordy and Lütkebohmert (2013), Granularity adjustment for regulatory capital assessment.

The figures for the sovereign loans of eleven development banks in 2022 are those of Lütkebohmert, Sester and Shen,
from their repository juliansester/MDB-Portfolios.
"""

import polars as pl

from tailcap.credit.concentration.gordy import gamma_stress
from tailcap.credit.concentration.granularity import granularity
from tailcap.risks.loans.reading.book import read_book
from tests.published import Figure, comparison
from tests.shared import shared


@comparison
def delta():
    """The constant δ at 99.9%.

    The tolerance is the rounding.
    """
    yield Figure("δ at ξ = 0.25", 4.834, gamma_stress(0.25, 0.999), 0.0005)


def _development_banks(measure, method, ratio):
    table = pl.read_csv(shared("data/mdb_reference_granularity_adjustments.csv")).filter(cell=87, measure=measure)
    for bank, published in table.drop("notebook", "cell", "setting", "measure").row(0, named=True).items():
        book = read_book(
            shared("data/mdb_portfolios_2022.csv"),
            columns={"exposure": "exposure_2022"},
            where={"bank": bank, "in_paper": 1},
            defaults={"lgd": 0.1},
        )
        parts = granularity(book, levels=[0.999], method=method, lgd_variance_ratio=ratio).details["levels"][0]["var"]
        yield Figure(bank, published, 100 * parts["granularity_adjustment"] / book.total_exposure, 0.005)


@comparison
def simplified_with_fixed_lgd():
    """The simplified adjustment with a fixed LGD of 10%, in percent of exposure.

    The level is 99.9% and the maturity one year. The tolerance is the rounding to two decimals.
    """
    yield from _development_banks("GA approx (simplified, nu = 0)", "simplified", 0.0)


@comparison
def simplified_with_random_lgd():
    """The simplified adjustment with the regulatory LGD variance, in percent of exposure.

    The tolerance is the rounding to two decimals.
    """
    yield from _development_banks("GA approx (simplified, nu = 0.25)", "simplified", 0.25)


@comparison
def full_with_random_lgd():
    """The full adjustment with the regulatory LGD variance, in percent of exposure.

    The tolerance is the rounding to two decimals.
    """
    yield from _development_banks("GA approx (rho from IRB, nu = 0.25)", "full", 0.25)
