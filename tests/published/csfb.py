"""Credit Suisse First Boston (1997), CreditRisk+: A Credit Risk Management Framework.

Four example books of 23 or 25 obligors. The loss unit is a hundredth of the largest exposure, losses are rounded up,
sector variances follow from the PD volatilities, and percentiles are interpolated.
"""

import math

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.credit.creditrisk_plus.model import creditrisk_plus
from tests.published import Figure, comparison
from tests.shared import shared

EXAMPLES = ("1A", "1B", "2", "3")


def _read(name, example):
    table = pl.read_csv(shared(f"data/csfb1997_{name}.csv"), infer_schema_length=None)
    return table.filter(pl.col("example") == example)


def _run(example, levels):
    table = _read("portfolios", example)
    exposure, pd, pd_sd = (table[name].cast(float).to_numpy() for name in ("exposure", "pd", "pd_sd"))
    sectors = [name for name in ("general", "us", "japan", "europe") if not table[f"w_{name}"].has_nulls()]
    weights = {name: table[f"w_{name}"].cast(float).to_numpy() for name in sectors}
    book = Book.of(exposure, pd, lgd=np.ones(len(pd)), pd_sd=pd_sd, sector_weights=weights)
    unit = math.ceil(exposure.max() / 100)
    return creditrisk_plus(book, levels=levels, loss_unit=unit, rounding="up", interpolate=True)


@comparison
def percentiles():
    """Means and percentiles

    They are printed as whole numbers.
    """
    for example in EXAMPLES:
        printed = dict(_read("percentiles", example).select("statistic", "loss").rows())
        mean = printed.pop("Mean")
        result = _run(example, [float(percent) / 100 for percent in printed])
        yield Figure(f"{example}: mean", mean, result.expected_loss, 1)
        for (percent, loss), row in zip(printed.items(), result.levels, strict=True):
            yield Figure(f"{example}: {float(percent):g}%", loss, row.var, 1)
    yield Figure("1A: standard deviation", 12_668_742, _run("1A", 0.99).std, 1)


@comparison(digit=1e-6)
def probabilities():
    """The loss distributions

    Probabilities are printed to six decimals. Of each example's, the one that differs most is shown.
    """
    for example in EXAMPLES:
        printed, result = _read("loss_pmf", example), _run(example, 0.999)
        point = np.rint(printed["loss"].to_numpy() / result.details["loss_unit"]).astype(int)
        published, ours = printed["probability"].to_numpy(), result.distribution.probabilities[point]
        worst = np.abs(published - ours).argmax()
        yield Figure(f"{example}: worst of {len(point)}", published[worst], ours[worst], 1e-6)
