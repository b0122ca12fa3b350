"""Books and macro factors that the tests of the currency loans share."""

import numpy as np

from tailcap.risks.fx_loans.macro_factors import lognormal_factors
from tailcap.risks.fx_loans.model import fx_loans
from tailcap.risks.fx_loans.reader import read_loans

BREUER = {
    "names": ["gdp", "rate_EUR", "rate_CHF", "fx_CHF"],
    "mean": [1.02, 0.03538, 0.02127, 1.0],
    "log_std": [0.0097, 0.187, 0.6301, 0.0387],
    "correlation": [
        [1, 0.291, 0.217, -0.04],
        [0.291, 1, 0.519, 0.14],
        [0.217, 0.519, 1, 0.007],
        [-0.04, 0.14, 0.007, 1],
    ],
}
THREE_CURRENCIES = {
    "names": ["gdp", "rate_EUR", "rate_CHF", "rate_JPY", "fx_CHF", "fx_JPY"],
    "mean": [1.02, 0.03, 0.02, 0.005, 1.01, 0.99],
    "log_std": [0.015, 0.2, 0.5, 0.4, 0.04, 0.06],
    "correlation": (0.8 * np.eye(6) + 0.2 * np.outer([-1, 1, 1, 1, 1, 1], [-1, 1, 1, 1, 1, 1])).tolist(),
}


def cohort(currency="CHF", pd=0.02, ability=12_000, count=100):
    columns = {"amount": 10_000, "currency": currency, "payment_ability": ability, "pd": pd}
    return read_loans({name: [value] * count for name, value in columns.items()})


def mixed_book(size, seed=0):
    """A synthetic book in three currencies, in which no two loans are alike."""
    generator = np.random.default_rng(seed)
    amount = generator.lognormal(11, 0.6, size)
    return {
        "amount": amount,
        "currency": [("CHF", "EUR", "JPY")[i % 3] for i in range(size)],
        "payment_ability": amount * generator.uniform(1.25, 1.6, size),
        "pd": generator.uniform(0.005, 0.05, size),
        "spread": np.where(np.arange(size) % 4 == 0, generator.uniform(0.01, 0.04, size), np.nan),
    }


def analyse(loans, factors=None, **settings):
    defaults = {"home_currency": "EUR", "target_profit": 0.016, "measure": "es", "threads": 1}
    return fx_loans(loans, lognormal_factors(**BREUER) if factors is None else factors, **(defaults | settings))


def factor_values(moments, normals):
    """Each factor by name, for normals of shape (factors, scenarios), without any of the product's code."""
    std = np.array(moments["log_std"])[:, None]
    ratios = np.exp(std * (np.linalg.cholesky(moments["correlation"]) @ normals) - std**2 / 2)
    return dict(zip(moments["names"], np.array(moments["mean"])[:, None] * ratios, strict=True))


def profits(terms, macro, shocks):
    """Equation (8) for each loan and scenario. `shocks` are the borrowers' own, with mean 1."""
    rows = []
    for loan, shock in zip(terms.iter_rows(named=True), shocks, strict=True):
        rate, fx = macro[f"rate_{loan['currency']}"], macro.get(f"fx_{loan['currency']}", 1.0)
        owed = loan["amount"] * (1 + rate + loan["spread"]) * fx
        rows.append(np.minimum(loan["payment_ability"] * macro["gdp"] * shock, owed) - loan["amount"] * (1 + rate) * fx)
    return np.array(rows)
