"""A synthetic bank with everything that real ones have at once: `python -m benchmarks.bank_files FOLDER [OBLIGORS]`.

`plain.toml` has the same loans with none of the features.
"""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np

GRADES = {"AA": 0.0003, "A": 0.0006, "BBB": 0.0018, "BB": 0.0106, "B": 0.052, "CCC": 0.1979}
PLAIN = """\
[book]
path = "plain.csv"

[dependence]
sector_correlation = 0.6
asset_correlation = 0.2

[run]
models = ["simulation"]
"""
BANK = """\
[book]
path = "loans.csv"
rating_scale = "ratings.csv"
columns = { guarantor = "guarantor", count = "count" }

[dependence]
sector_correlation = 0.6
asset_correlation = 0.2
country_weight = 0.3
country_correlation = 0.7

[run]
models = ["simulation"]
group_by = ["sector", "entity"]

[capital]
available = 2.5e9

[market]
std = 100e6
factor_correlation = 0.4

[[risks]]
name = "operational"
distribution = "compound"
frequency = 100
log_mean = 11
log_std = 1.8

[aggregation.factor_correlation]
economy = { operational = 0.2 }
"""
DEAL = """\
id,obligor,sector,country,rating,exposure,lgd
N1,New client,S3,DE,BB,20000000,0.45
"""
STRESSES = """
[[stress]]
name = "Downgrade"
downgrade = 1

[[stress]]
name = "Recession"
pd_scale = 2
lgd_scale = 1.2

[[stress]]
name = "Sector slump"
factor_quantiles = { S0 = 0.04 }
"""
MIGRATION = """
[migration]
transitions = "transitions.csv"
spreads = { AAA = 0.003, AA = 0.005, A = 0.007, BBB = 0.014, BB = 0.035, B = 0.06, CCC = 0.12 }
rate = 0.025
"""


def write_table(path: Path, columns: dict[str, Any]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True))


def transitions() -> dict[str, Any]:
    """A synthetic matrix with the book's PDs. A tenth to a fifth of a grade moves, mostly to its neighbours."""
    grades, pd = ["AAA", *GRADES], np.array([0.0001, *GRADES.values()])
    distance = np.abs(np.subtract.outer(np.arange(len(pd)), np.arange(len(pd))))
    moves = 0.15**distance * (distance > 0)
    moves *= (np.linspace(0.09, 0.18, len(pd)) / moves.sum(axis=1))[:, None]
    matrix = moves + np.diag(1 - pd - moves.sum(axis=1))
    return {"from": grades, **dict(zip(grades, matrix.T, strict=True)), "D": pd}


def write_bank(folder: Path, obligors: int = 20_000) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(obligors)
    loans, pools, guarantors = obligors * 5 // 2, 100, 20
    who = np.r_[np.arange(obligors), rng.integers(0, obligors, loans - obligors), obligors + np.arange(pools)]
    names, rows = obligors + pools, loans + pools
    grade = rng.choice(6, names, p=[0.04, 0.14, 0.32, 0.33, 0.15, 0.02])
    grade[:guarantors] = 1
    is_pool = who >= obligors
    exposure = (rng.lognormal(12, 1.3, names)[who] * rng.lognormal(0, 0.6, rows)).round(-2) + 100
    exposure[is_pool] = exposure.sum() / 2 / pools
    is_guaranteed = (rng.random(rows) < 0.05) & (who >= guarantors) & ~is_pool
    plain = {
        "id": [f"L{row}" for row in range(rows)],
        "obligor": [f"C{name}" for name in who],
        "sector": [f"S{sector}" for sector in rng.integers(0, 11, names)[who]],
        "exposure": exposure,
        "lgd": rng.uniform(0.15, 0.6, rows).round(2),
    }
    features = {
        "rating": np.array(list(GRADES))[grade[who]],
        "lgd_sd": np.where(is_pool, 0, 0.2),
        "country": rng.choice(["AT", "DE", "FR", "IT", "NL"], names)[who // 3],
        "entity": rng.choice(["Parent", "Leasing", "Abroad"], rows, p=[0.7, 0.1, 0.2]),
        "group": [f"G{name // 3}" if guarantors < name < obligors // 10 else "" for name in who],
        "guarantor": np.where(is_guaranteed, [f"C{name}" for name in rng.integers(0, guarantors, rows)], ""),
        "count": np.where(is_pool, 2_000, 1),
        "maturity": rng.uniform(0.5, 8, rows).round(1),
        "amortisation": rng.choice(["bullet", "linear"], rows),
    }
    write_table(folder / "loans.csv", plain | features)
    single = {name: np.asarray(column)[~is_pool] for name, column in plain.items()}
    write_table(folder / "plain.csv", single | {"pd": np.array(list(GRADES.values()))[grade[who]][~is_pool]})
    write_table(folder / "ratings.csv", {"rating": list(GRADES), "pd": list(GRADES.values())})
    (folder / "deal.csv").write_text(DEAL)
    write_table(folder / "transitions.csv", transitions())
    years = BANK.split("[capital]")[0].replace("[run]\n", "[run]\nhorizon = 3\nrollover = false\n")
    migration = BANK.replace('models = ["simulation"]', 'models = ["migration"]') + MIGRATION
    for name, text in {
        "plain": PLAIN,
        "bank": BANK,
        "stress": BANK + STRESSES,
        "migration": migration,
        "years": years,
    }.items():
        (folder / f"{name}.toml").write_text(text)


if __name__ == "__main__":
    write_bank(Path(sys.argv[1]), *map(int, sys.argv[2:3]))
