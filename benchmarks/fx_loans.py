"""Currency loans: the example against plain NumPy, and large books of individual loans."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Measurement, in_fresh_process, seconds
from tailcap.core.montecarlo.part import Scenarios
from tailcap.risks.fx_loans.integrated import IntegratedLoss
from tailcap.risks.fx_loans.macro_factors import lognormal_factors, read_scenarios
from tailcap.risks.fx_loans.pricing import price
from tailcap.risks.fx_loans.reader import read_loans
from tests.fx_books import BREUER, THREE_CURRENCIES, analyse, cohort, factor_values, mixed_book

LEVEL, ERROR = 0.999, 0.01


def plain_numpy(sigma: float, spread: float, scenarios: int) -> float:
    """The relative standard error of the example's integrated ES, from a normal for each loan in each scenario."""
    generator, parts = np.random.default_rng(0), []
    for _ in range(scenarios // 2000):
        macro = factor_values(BREUER, generator.standard_normal((4, 2000)))
        owed = 10_000 * (1 + macro["rate_CHF"] + spread) * macro["fx_CHF"]
        ability = 12_000 * macro["gdp"] * np.exp(sigma * generator.standard_normal((100, 2000)) - sigma**2 / 2)
        parts.append(np.maximum(owed - ability, 0).sum(axis=0) + 1e6 * spread * (1 - macro["fx_CHF"]))
    losses = np.concatenate(parts)
    var = np.quantile(losses, LEVEL)
    excess = np.maximum(losses - var, 0) / (1 - LEVEL)
    return excess.std() / np.sqrt(len(losses)) / (var + excess.mean())


def large_book(size: int, source: str) -> float:
    """The seconds for reading, calibration, all three analyses to the default precision, and contributions."""
    factors = lognormal_factors(**THREE_CURRENCIES)
    if source == "scenarios":
        factors = read_scenarios(
            factor_values(THREE_CURRENCIES, np.random.default_rng(0).standard_normal((6, 200_000)))
        )
    analyse(read_loans(mixed_book(2100)), factors, scenarios=1000)  # loads the kernels
    book, started = mixed_book(size), time.perf_counter()
    analyse(read_loans(book), factors)
    return time.perf_counter() - started


def _seconds_per_scenario(pd: float) -> float:
    """Of an ordinary scenario for 100,000 loans in the home currency, whose PDs average `pd`."""
    book = mixed_book(100_000)
    loans = read_loans(book | {"currency": ["EUR"] * 100_000, "pd": book["pd"] * pd / book["pd"].mean()})
    factors = lognormal_factors(**BREUER).for_book("EUR", loans.currencies)
    terms, shortfall, _ = price(loans, factors, 0.016)
    model, generator = IntegratedLoss(terms, factors, LEVEL, shortfall), np.random.default_rng(0)
    scenarios = Scenarios(generator.standard_normal((model.dimension, 2048)), np.full(2048, -1))
    return seconds(lambda: model.outcome(scenarios, generator)) / 2048


def measurements() -> Iterator[Measurement]:
    loans = cohort()
    result = analyse(loans, precision=ERROR, contributions=False)
    row = result.integrated.at(LEVEL)
    yield Measurement("Standard error of the example's integrated ES", 100 * row.es_se / row.es, "%", at_most=1)
    ours = seconds(lambda: analyse(loans, precision=ERROR, contributions=False), 7)
    started = time.perf_counter()
    error = plain_numpy(result.terms["sigma"][0], result.terms["spread"][0], 4_000_000)
    plain = (time.perf_counter() - started) * (error / ERROR) ** 2
    name = "Calibration and all three analyses to 1%, against plain NumPy's integrated ES to 1%, one thread"
    yield Measurement(name, plain / ours, at_least=200)
    yield Measurement(
        "The same, with NumPy run to the error that was reached", plain / ours * (ERROR * row.es / row.es_se) ** 2
    )

    quarter, _ = in_fresh_process(large_book, 25_000, "moments")
    whole, memory = in_fresh_process(large_book, 100_000, "moments")
    yield Measurement("100,000 individual loans in three currencies, one thread", whole, "s")
    yield Measurement("Their peak memory", memory, "GB", at_most=1.5)
    yield Measurement("Their time against that of 25,000 loans", whole / quarter, at_most=4.4)
    whole, memory = in_fresh_process(large_book, 100_000, "scenarios")
    yield Measurement("The same loans under a file of 200,000 scenarios", whole, "s")
    yield Measurement("Their peak memory then", memory, "GB", at_most=1.5)
    for pd in (0.001, 0.01):
        name = f"One scenario of 100,000 loans with {100_000 * pd:,.0f} defaults on average"
        yield Measurement(name, 1e6 * _seconds_per_scenario(pd), "µs")
