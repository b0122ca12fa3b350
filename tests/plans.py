"""Small capital plans, and the same plan worked out loan by loan, without any of the package's formulas."""

import math
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from tailcap.analysis.inputs import open_inputs
from tailcap.analysis.step import run_steps
from tailcap.analysis.steps import all_steps

GRADES = ("A", "BB", "B")
MATRIX = np.array([[0.9, 0.08, 0.018, 0.002], [0.06, 0.83, 0.1, 0.01], [0.01, 0.09, 0.84, 0.06]])


def plan_of(loans, plan, matrix=None, **tables):
    """`loans` holds the book's columns, and `tables` the project's other tables."""
    with tempfile.TemporaryDirectory() as folder:
        pl.DataFrame(loans, strict=False).write_csv(path := Path(folder, "loans.csv"))
        tables["book"] = {"path": str(path)} | tables.get("book", {})
        tables["run"] = {"models": ["irb"]} | tables.get("run", {})
        if matrix is not None:
            frame = pl.DataFrame(matrix, [*GRADES, "D"], orient="row").insert_column(0, pl.Series("from", GRADES))
            frame.write_csv(path := Path(folder, "matrix.csv"))
            tables["migration"] = {"transitions": str(path)} | tables.get("migration", {})
        inputs = open_inputs(tables | {"plan": plan}, {})
        return run_steps(all_steps(), inputs, ["plan"])["plan"]


def shifted(matrix, loading, mean, unexplained=0.0, shift=0.0):
    """The matrix in a year whose factor has this mean and variance."""
    at_or_worse = np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1].clip(0, 1)
    at_or_worse[:, 0] = 1
    moved = ndtr((ndtri(at_or_worse) + shift - loading * mean) / math.sqrt(1 - loading**2 * (1 - unexplained)))
    return -np.diff(moved, axis=1, append=0)


def risk_weight(pd, maturity):
    """Of a corporate loan with an LGD of 1."""
    weight = (1 - math.exp(-50 * pd)) / (1 - math.exp(-50))
    rho, slope = 0.12 * weight + 0.24 * (1 - weight), (0.11852 - 0.05478 * math.log(pd)) ** 2
    stressed = ndtr((ndtri(pd) + math.sqrt(rho) * ndtri(0.999)) / math.sqrt(1 - rho))
    return 12.5 * (stressed - pd) * (1 + (min(max(maturity, 1), 5) - 2.5) * slope) / (1 - 1.5 * slope)


def one_loan(loan, path, years, lgds, runs_off, unexplained=0.0):
    """For each year's end: the default loss, the three stages, the provisions and the RWA.

    `lgds` holds today's and then one for each year of the path.
    """
    start, size, maturity = GRADES.index(loan["rating"]), loan["exposure"], loan["maturity"]
    loading, shift = math.sqrt(loan["asset_correlation"]), ndtri(loan["pd"]) - ndtri(MATRIX[start, -1])
    usual = shifted(MATRIX, 0.0, 0.0, shift=shift)
    yearly = [None, *(shifted(MATRIX, loading, z, unexplained, shift) for z in path)]
    life, hazard = maturity if runs_off else max(maturity, 1), -math.log(1 - loan["pd"])

    def left(time):
        return (time < life) * (1 - time / life if runs_off and loan["amortisation"] == "linear" else 1)

    def exposed(year):
        end = max(min(life - year + 1, 1), 0)
        return size * quad(lambda s: left(year - 1 + s) * hazard * math.exp(-hazard * s), 0, end)[0] / loan["pd"]

    def provision(end, grade):
        alive, total = np.eye(3)[grade], 0.0
        in_stage_2 = usual[grade, -1] >= 3 * loan["origination_pd"]
        for year in range(end + 1, end + (12 if in_stage_2 else 2)):
            matrix = yearly[year] if end and year < len(yearly) else usual
            lgd = lgds[min(year, len(lgds) - 1) if end else 0]
            total += alive @ matrix[:, -1] * exposed(year if runs_off else year - end) * lgd
            alive = alive @ matrix[:, :-1]
        return total

    alive, defaulted, rows = np.eye(3)[start], 0.0, []
    for end in range(years + 1):
        new = alive @ yearly[end][:, -1] * (exposed(end) if runs_off else size) if end else 0.0
        alive, defaulted = alive @ yearly[end][:, :-1] if end else alive, defaulted + new
        exposure, second = size * left(end * runs_off), usual[:, -1] >= 3 * loan["origination_pd"]
        provisions = defaulted * lgds[end] + alive @ [provision(end, grade) for grade in range(3)]
        weights = [risk_weight(pd, maturity - end * runs_off) for pd in usual[:, -1]]
        stages = exposure * alive @ ~second, exposure * alive @ second, defaulted
        rows.append((new * lgds[end], *stages, provisions, exposure * lgds[end] * alive @ weights))
    return np.array(rows)


def table(years):
    """The columns of `one_loan`."""
    return np.array([(year.default_loss, *year.stage_exposure, year.provisions, year.rwa) for year in years])


def random_loans(seed, size=12):
    random = np.random.default_rng(seed)
    grade = random.integers(3, size=size)
    pd = MATRIX[grade, -1] * random.uniform(0.7, 1.4, size)
    return {
        "exposure": random.uniform(50, 150, size).round(),
        "rating": [GRADES[place] for place in grade],
        "pd": pd.round(6),
        "origination_pd": (pd * random.uniform(0.2, 1.5, size)).round(6),
        "lgd": random.uniform(0.3, 0.6, size).round(2),
        "asset_correlation": random.uniform(0.05, 0.3, size).round(3),
        "maturity": random.uniform(0.4, 9, size).round(1),
        "amortisation": random.choice(["bullet", "linear"], size),
        "collateral": random.uniform(0, 300, size).round(),
        "collateral_type": random.choice(["real-estate", "other"], size),
        "entity": random.choice(["Parent", "Leasing"], size),
    }


def warnings(plan):
    return {note.code for note in plan.notes if note.severity == "warning"}
