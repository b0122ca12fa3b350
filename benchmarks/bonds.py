"""The bond model: Lucas and Verhoef's twelve cases against plain NumPy, and a book of real size."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.special import expit, ndtr

from benchmarks.harness import Measurement, in_fresh_process, seconds
from tailcap.calibration.vasicek import Vasicek
from tailcap.risks.bonds.plugin import bonds
from tests.published.lucas_verhoef import RATINGS, TABLE_4, TABLE_5, TABLE_6, empirical_settings

LEVEL, ERROR = 0.9999, 0.005
CASES = [empirical_settings(link, rating) for link, rating in product(TABLE_5, RATINGS)]

_LINKS = {"probit": ndtr, "logit": expit, "poisson": lambda x: -np.expm1(-np.exp(x))}


def plain_losses(case: dict, scenarios: int, *, binomial: bool) -> np.ndarray:
    """Credit, market and integrated losses, with a uniform for each bond or one `binomial` count for all of them."""
    generator, link, cohort, curve = (
        np.random.default_rng(0),
        _LINKS[case["link"]],
        case["cohorts"][0],
        Vasicek(**case["vasicek"]),
    )
    theta, eta = np.array(cohort["coefficients"]), np.array(cohort["risk_neutral_coefficients"])
    (level, duration), (mean, std) = curve.coefficients(np.array(2.0)), curve.forecast(1)
    theta[2], eta[2] = 100 * std * theta[2], 100 * std * eta[2]  # the rate factor is in percentage points
    short, long = curve.discount(np.array([2.0, 3.0]))
    spared = 1 - link(eta[0])
    today, out = long * (0.4 + 0.6 * spared**3), np.empty((3, scenarios))
    rows = 8192 if binomial else 128
    uniform = np.empty((rows, 1000))
    for first in range(0, scenarios, rows):
        factors = generator.standard_normal((2, rows))
        pd, survival = link(theta[0] + theta[1:] @ factors), (1 - link(eta[0] + eta[1:] @ factors)) ** 2
        if binomial:
            alive = 1 - generator.binomial(1000, pd) / 1000
        else:
            alive = 1 - np.count_nonzero(generator.random(out=uniform) < pd[:, None], axis=1) / 1000
        price = np.exp(level - duration * (mean + std * factors[1]))
        values = (
            short * (0.4 + 0.6 * alive * spared**2),
            price * (0.4 + 0.6 * survival),
            price * (0.4 + 0.6 * alive * survival),
        )
        out[:, first : first + rows] = 100 * (today - np.array(values))
    return out


def _ours() -> list:
    simulation = {"precision": ERROR, "threads": 1, "contributions": False}
    return [bonds(levels=LEVEL, simulation=simulation, **case) for case in CASES]


def _plain_scenarios(result) -> float:
    """What plain sampling needs for this error on VaR less EL: the variance of a quantile is p (1 − p) / (n f²)."""
    tail, quantile = 1 - LEVEL, result.distribution.var
    sparsity = (quantile(1 - tail / 1.5) - quantile(1 - 1.5 * tail)) / (2 * np.log(1.5) * tail)
    return tail * LEVEL * (sparsity / (ERROR * result.levels[-1].capital)) ** 2


def synthetic_holdings(size: int = 3000, issuers: int = 600) -> dict:
    """Bonds of up to 40 years with two coupons a year, from issuers of unequal size in four ratings."""
    generator = np.random.default_rng(size)
    issuer = (issuers * generator.random(size) ** 2).astype(int)
    return {
        "issuer": [f"issuer {number}" for number in issuer],
        "rating": generator.choice(RATINGS, issuers, p=[0.7, 0.15, 0.1, 0.05])[issuer].tolist(),
        "notional": generator.lognormal(15, 0.8, size).round(),
        "coupon": generator.uniform(0.01, 0.08, size).round(4),
        "maturity": 0.1 + 40 * generator.random(size) ** 2,
        "frequency": np.full(size, 2),
    }


def _holdings_seconds(issuers: int) -> float:
    cohorts = [
        {"name": name, "coefficients": physical[:3], "risk_neutral_coefficients": priced[:3]}
        for name, physical, priced in zip(RATINGS, TABLE_5["probit"], TABLE_6["probit"], strict=True)
    ]
    bonds(synthetic_holdings(20, 10), vasicek=TABLE_4, cohorts=cohorts, simulation={"scenarios": 1000})  # compiles
    holdings = synthetic_holdings(issuers=issuers)
    started = time.perf_counter()
    bonds(holdings, vasicek=TABLE_4, cohorts=cohorts)
    return time.perf_counter() - started


def measurements() -> Iterator[Measurement]:
    results, ours = _ours(), seconds(_ours)
    yield Measurement("Table 10's twelve cases, three risks each, one thread", ours, "s")
    for risk, name, target in (
        ("integrated", "integrated VaR less EL at 99.99%", 100 * ERROR),
        ("credit", "credit VaR less EL, which moves in steps of one default", None),
    ):
        worst = max(row.capital_se / row.capital for each in results for row in each.results()[risk].levels)
        yield Measurement(f"  largest standard error of {name}", 100 * worst, "%", at_most=target)
    needed = [max(_plain_scenarios(result) for result in each.results().values()) for each in results]
    for binomial, scenarios, name in ((False, 2**14, "a draw for each bond"), (True, 2**18, "binomial counts")):
        each = [seconds(partial(plain_losses, case, scenarios, binomial=binomial)) / scenarios for case in CASES]
        ratio = float(np.dot(each, needed)) / ours
        yield Measurement(f"  against plain NumPy with {name}", ratio, at_least=None if binomial else 100)

    for issuers in (600, 3000):
        elapsed, peak = in_fresh_process(_holdings_seconds, issuers)
        name = f"3,000 coupon bonds of up to {issuers:,} issuers, with contributions"
        yield Measurement(name, elapsed, "s", at_most=10)
        yield Measurement("  peak memory", peak, "GB", at_most=1)
