"""Warnung, slides on Credit Risk+: Correlations and Extensions.

The slides plot the loss of 25 obligors in three sectors, with PDs of 5% to 30%, PD volatilities of half the PD, and an
LGD of a quarter of a Binomial(4, 0.7) variable. They print neither the book nor any figure. The book here is a
synthetic one of that description, and the reference values are the slides' formulas, evaluated separately.
"""

import numpy as np
from scipy.stats import binom

from tailcap.core.book import Book
from tailcap.core.distribution import LossDistribution
from tailcap.credit.creditrisk_plus.model import creditrisk_plus
from tests.credit.creditrisk_plus.reference import by_recursion
from tests.published import Figure, comparison

QUARTER, PD, SECTOR = np.arange(25) % 7 + 1, np.linspace(0.05, 0.3, 25), np.arange(25) % 3
CHANCE = binom.pmf(np.arange(5), 4, 0.7)


@comparison(recomputed=True)
def binomial_lgd():
    """25 obligors with a binomial LGD, in three sectors and in one

    Moments are closed forms, and the distribution comes from Panjer's recursion. Only rounding errors are allowed.
    """
    book = Book.of(4.0 * QUARTER, PD, pd_sd=PD / 2, sector=SECTOR, sectors=("1", "2", "3"))
    lgd = {quarters / 4: chance for quarters, chance in enumerate(CHANCE)}
    for name, structure, sector in (("Three sectors", "independent", SECTOR), ("One sector", "single", 0 * SECTOR)):
        result = creditrisk_plus(book, levels=0.99, sectors=structure, lgd_distribution=lgd)
        rates = np.zeros((3, 29))
        np.add.at(rates, (sector[:, None], np.outer(QUARTER, range(5))), np.outer(PD, CHANCE))
        exact = LossDistribution(np.arange(800.0), by_recursion(rates, [0.25] * 3, 800))
        means = np.bincount(sector, PD * QUARTER * 2.8)
        variance = PD @ QUARTER**2 * (2.8**2 + 0.84) + 0.25 * means @ means
        yield Figure(f"{name}: expected loss", means.sum(), result.expected_loss, 1e-9)
        yield Figure(f"{name}: standard deviation", np.sqrt(variance), result.std, 1e-9)
        yield Figure(f"{name}: P(no loss)", exact.probabilities[0], result.distribution.probabilities[0], 1e-12)
        yield Figure(f"{name}: VaR at 99%", exact.var(0.99), result.at(0.99).var, 1e-9)
        yield Figure(f"{name}: ES at 99%", exact.es(0.99), result.at(0.99).es, 1e-8)
