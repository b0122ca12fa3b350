"""A synthetic example bank."""

from importlib.resources import files

import numpy as np
import polars as pl

from tailcap.analysis.demo_records import record_files
from tailcap.core.sectors import GERMAN_WEIGHTS, SECTORS

EARLIER_DATE = "2025-09-30"

_OBLIGORS, _ISSUERS, _BONDS, _HOUSEHOLDS = 1200, 120, 300, 1000

# Rating, PD, and share of the obligors in %.
_SCALE = (
    ("AAA", 0.0001, 1),
    ("AA", 0.0003, 3),
    ("A+", 0.0005, 4),
    ("A", 0.0007, 6),
    ("A-", 0.001, 8),
    ("BBB+", 0.0016, 11),
    ("BBB", 0.0025, 14),
    ("BBB-", 0.004, 14),
    ("BB+", 0.007, 12),
    ("BB", 0.011, 10),
    ("BB-", 0.018, 7),
    ("B+", 0.03, 4),
    ("B", 0.05, 3),
    ("B-", 0.085, 2),
    ("CCC", 0.2, 1),
)
# Collateral, share of the loans, and the mean and standard deviation of the LGD.
_COLLATERAL = (("none", 0.45, 0.45, 0.25), ("property", 0.3, 0.25, 0.18), ("receivables", 0.25, 0.35, 0.22))
_LARGEST_LEASE = 5e6
_LARGE_NAMES = ((260e6, "BBB+"), (210e6, "A-"), (170e6, "BBB-"), (140e6, "BBB"), (110e6, "BB+"))


def demo_files() -> dict[str, str]:
    """The content of each file."""
    scale = pl.DataFrame([row[:2] for row in _SCALE], ["rating", "pd"], orient="row")
    loans, project = _priced(_loans()), files("tailcap.analysis").joinpath("demo.toml").read_text("utf-8")
    earlier = project.replace('"loans.csv"', '"loans-previous.csv"').replace("bank.", "bank, a quarter earlier.", 1)
    earlier = earlier.replace("2025-12-31", EARLIER_DATE)
    return {
        "loans.csv": loans.write_csv(),
        "loans-previous.csv": _previous_quarter(loans).write_csv(),
        "ratings.csv": scale.write_csv(float_scientific=False),
        "transitions.csv": _transitions().write_csv(float_scientific=False),
        "bonds.csv": _bonds().write_csv(),
        "fx-loans.csv": _currency_loans().write_csv(),
        **record_files(loans),
        "project.toml": project,
        "previous.toml": earlier,
    }


def _transitions() -> pl.DataFrame:
    """Between the letter grades. Each further grade is a seventh as likely, and a fall likelier than a rise."""
    names, pd = zip(*((name, pd) for name, pd, _ in _SCALE if name.isalpha()), strict=True)
    fall = np.arange(len(names)) - np.arange(len(names))[:, None]
    moves = (np.where(fall > 0, 0.42, 0.28) * 7.0 ** -np.abs(fall) * (fall != 0)).round(4)
    moves += np.diag(1 - moves.sum(axis=1) - pd).round(4)
    return pl.DataFrame({"from": names, **dict(zip(names, moves.T, strict=True)), "D": pd})


def _loans() -> pl.DataFrame:
    generator = np.random.default_rng(2008)
    grades = [name for name, _, _ in _SCALE]
    grade = generator.choice(len(grades), _OBLIGORS, p=[weight / 100 for _, _, weight in _SCALE])
    total = generator.lognormal(15.3 - 0.08 * grade, 1.1)  # better names borrow more
    for place, (amount, rating) in zip(generator.permutation(_OBLIGORS), _LARGE_NAMES, strict=False):
        total[place], grade[place] = amount, grades.index(rating)
    obligors = pl.DataFrame(
        {
            "obligor": [f"C{number:06d}" for number in np.sort(generator.choice(900_000, _OBLIGORS, replace=False))],
            "sector": generator.choice(SECTORS, _OBLIGORS, p=0.8 * GERMAN_WEIGHTS + 0.2 / len(SECTORS)),
            "region": generator.choice(["North", "South", "East", "West"], _OBLIGORS, p=[0.2, 0.35, 0.15, 0.3]),
            "rating": np.array(grades)[grade],
            "turnover": np.round(total / 1e6 * generator.lognormal(2.6, 0.6, _OBLIGORS), 1),
        }
    )
    owner = np.repeat(np.arange(_OBLIGORS), 1 + generator.poisson(np.clip(np.log(total / 5e5), 0.2, 5)))
    part = generator.gamma(2.0, size=len(owner))
    collateral = pl.DataFrame(list(_COLLATERAL), ["collateral", "share", "lgd", "lgd_sd"], orient="row")
    security = generator.choice(len(collateral), len(owner), p=collateral["share"])
    loans = obligors[owner].with_columns(
        *collateral[security].drop("share"),
        asset_class=pl.lit("corporate"),
        exposure=np.round(total[owner] * part / np.bincount(owner, part)[owner], -2).astype(np.int64),
        maturity=np.round(1 + 4 * generator.beta(1.4, 1.8, len(owner)), 1),
    )
    leased = (pl.col("collateral") == "receivables") & (pl.col("exposure") < _LARGEST_LEASE)
    return loans.select(
        pl.Series("id", [f"L{number + 1:05d}" for number in range(len(owner))]),
        pl.all(),
        entity=pl.when(leased).then(pl.lit("Leasing")).otherwise(pl.lit("Parent")),
    )


def _priced(loans: pl.DataFrame) -> pl.DataFrame:
    """The margins follow the expected loss, but take no notice of concentration. Large borrowers pay less."""
    generator = np.random.default_rng(1999)
    loss_rate = loans["rating"].replace_strict({name: pd for name, pd, _ in _SCALE}) * loans["lgd"]
    bargain = (loans["exposure"] / 2e6).clip(1) ** -0.15
    margin = loss_rate + (0.0015 + 0.075 * loss_rate.sqrt()) * bargain * generator.lognormal(0, 0.3, len(loans))
    return loans.with_columns(net_yield=margin.round(4))


def _previous_quarter(loans: pl.DataFrame) -> pl.DataFrame:
    """Since then some loans were made and others repaid, balances fell, and more ratings fell than rose."""
    generator, grades = np.random.default_rng(2007), [name for name, _, _ in _SCALE]
    repaid = loans[np.sort(generator.choice(len(loans), len(loans) // 30, replace=False))].with_columns(
        id=pl.format("L{}", pl.int_range(pl.len()) + 90_001),
        exposure=pl.col("exposure").clip(None, 8_000_000),
        maturity=0.0,
    )
    is_old = pl.Series(generator.random(len(loans)) > 0.05)
    before = pl.concat([loans.filter(is_old | loans["obligor"].is_first_distinct()), repaid])  # no client is new
    obligor = before["obligor"].rank("dense").to_numpy() - 1
    notches = generator.choice([-1, 0, 1], _OBLIGORS, p=[0.09, 0.87, 0.04])[obligor]
    grade = before["rating"].replace_strict(grades, range(len(grades))).to_numpy() + notches
    amortising = 1 + 0.03 * (generator.random(len(before)) < 0.5)
    return before.with_columns(
        rating=np.array(grades)[grade.clip(0, len(grades) - 1)],
        exposure=(pl.col("exposure") * amortising / 100).round().cast(pl.Int64) * 100,
        lgd=pl.when(collateral="property").then(0.24).otherwise("lgd"),
        maturity=(pl.col("maturity") + 0.25).round(2),
    )


def _bonds() -> pl.DataFrame:
    generator = np.random.default_rng(2012)
    grades = np.array(["AA", "A", "BBB", "BB", "B"])
    issuer = np.sort(generator.integers(_ISSUERS, size=_BONDS))
    grade = generator.choice(len(grades), _ISSUERS, p=[0.15, 0.35, 0.35, 0.1, 0.05])[issuer]
    return pl.DataFrame(
        {
            "id": [f"B{number + 1:04d}" for number in range(_BONDS)],
            "issuer": [f"I{number + 1:03d}" for number in issuer],
            "rating": grades[grade],
            "notional": np.round(generator.lognormal(14.8 - 0.2 * grade, 0.5), -5).astype(np.int64),
            "coupon": np.round(0.025 + 0.003 * grade**2 + generator.uniform(0, 0.015, _BONDS), 3),
            "maturity": np.round(0.5 + 11 * generator.beta(1.5, 2.5, _BONDS), 2),
        }
    )


def _currency_loans() -> pl.DataFrame:
    generator = np.random.default_rng(1980)
    amount = np.round(generator.lognormal(12.4, 0.5, _HOUSEHOLDS), -3)
    return pl.DataFrame(
        {
            "id": [f"F{number + 1:04d}" for number in range(_HOUSEHOLDS)],
            "currency": generator.choice(["CHF", "JPY"], _HOUSEHOLDS, p=[0.8, 0.2]),
            "amount": amount.astype(np.int64),
            "payment_ability": np.round(amount * generator.uniform(1.25, 1.5, _HOUSEHOLDS), -3).astype(np.int64),
            "rating": generator.choice(["BB", "BB-", "B+", "B"], _HOUSEHOLDS, p=[0.35, 0.3, 0.25, 0.1]),
        }
    )
