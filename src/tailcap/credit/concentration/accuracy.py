"""The accuracy study of Hibbeln (2010), section 5.3.2 and Table 5.8."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import Field

from tailcap.core.basel import BASEL_LEVEL
from tailcap.core.display import Tabular
from tailcap.core.notes import Note, info
from tailcap.core.record import diagnostics
from tailcap.core.result import Progress
from tailcap.core.settings import Settings, Whole
from tailcap.credit.concentration import portfolios as chapter
from tailcap.credit.concentration.binomial import infection
from tailcap.credit.concentration.diversification import diversification_factor
from tailcap.credit.concentration.portfolios import BUILT_IN, ES_LEVEL, GRADE_PD, LOANS, Portfolio
from tailcap.credit.concentration.pykhtin import pykhtin
from tailcap.numerics.streams import stream

SETTINGS = {
    "I": "one PD, equal loans",
    "II": "mixed PDs, equal loans",
    "III": "one PD, random sectors and sizes",
    "IV": "mixed PDs, random sectors and sizes",
}

PUBLISHED = {
    "simulated VaR": ((18, 6, 22, 8), (0.67, 0.43, 0.77, 0.60)),
    "Basel VaR": ((259, 186, 264, 379), (11.66, 13.70, 8.81, 25.76)),
    "pykhtin": ((14, 11, 54, 18), (0.64, 0.81, 3.40, 1.26)),
    "diversification-factor (simulation)": ((54, 11, 47, 20), (1.73, 0.79, 1.65, 1.53)),
    "diversification-factor (pykhtin)": ((54, 12, 46, 21), (1.72, 0.84, 1.56, 1.59)),
    "infection": ((103, 185, 139, 224), (5.84, 8.58, 5.84, 11.28)),
}
"""Table 5.8: in settings I to IV, the root mean squared error in basis points of exposure, and in percent of ES."""

_PRECISION = 0.0025


class Accuracy(NamedTuple):
    """Root mean squared errors against simulated ES, as fractions: of the exposure, and of that ES."""

    setting: str
    model: str
    absolute: float
    relative: float
    published_absolute: float
    published_relative: float


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyStudy(Tabular):
    """Each model's errors in each setting, beside the published ones."""

    rows: tuple[Accuracy, ...]
    portfolios: int
    seed: int
    notes: tuple[Note, ...] = (
        info(
            "synthetic-portfolios",
            "The portfolios are synthetic. The chapter does not print its five rating mixes; those of settings II and "
            "IV are rebuilt from the Basel VaR that it prints for each.",
        ),
        info(
            "study-precision",
            f"Each simulated ES has a standard error of up to {_PRECISION:.2%}, which is part of every error here.",
        ),
    )

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame(self.rows, list(Accuracy._fields), orient="row")

    def to_dict(self) -> dict[str, Any]:
        errors = [row._asdict() for row in self.rows]
        return {
            "portfolios": self.portfolios,
            "seed": self.seed,
            "errors": errors,
            "notes": list(self.notes),
            "diagnostics": diagnostics(self.notes),
        }


class _Study(Settings):
    portfolios: Annotated[Whole, Field(ge=1, le=100_000)]
    seed: Annotated[Whole, Field(ge=0)]


def accuracy_study(portfolios: int = 100, *, seed: int = 0, progress: Progress | None = None) -> AccuracyStudy:
    """Set each approximation against the simulated ES at 99.72% of random books of 5,000 loans.

    There are `portfolios` books in each of the chapter's four settings. The regression models have their published
    coefficients, and both VaRs are at 99.9%. `seed` fixes the random numbers. `progress` is as for `simulation`.
    """
    options = _Study.parse({"portfolios": portfolios, "seed": seed})
    rows = []
    for place, setting in enumerate(SETTINGS):
        figures = []
        for index in range(options.portfolios):
            generator = stream(options.seed, place, index)
            portfolio = _random_portfolio(generator, mixed_pds=place % 2 == 1, random_sizes=place >= 2)
            figures.append(gross_losses(portfolio, int(generator.integers(2**32))))
            if progress:
                progress("Accuracy study", (place + (index + 1) / options.portfolios) / len(SETTINGS))
        truth = np.array([row["simulated ES"] for row in figures])
        for model, (points, percent) in PUBLISHED.items():
            error = np.array([row[model] for row in figures]) - truth
            absolute, relative = (float(np.sqrt(np.mean(x**2))) for x in (error, error / truth))
            rows.append(Accuracy(setting, model, absolute, relative, points[place] / 1e4, percent[place] / 100))
    return AccuracyStudy(tuple(rows), options.portfolios, options.seed)


def gross_losses(portfolio: Portfolio, seed: int = 0, precision: float = _PRECISION) -> dict[str, float]:
    """The simulated ES, and the figure of each model in `PUBLISHED`."""
    book, dependence = portfolio.book, portfolio.dependence
    simulated = portfolio.simulate([ES_LEVEL, BASEL_LEVEL], precision, seed)
    results = {
        "simulated ES": simulated,
        "pykhtin": pykhtin(book, dependence, levels=[ES_LEVEL]),
        "infection": infection(book, dependence, levels=[ES_LEVEL]),
    }
    for fitted in ("simulation", "pykhtin"):
        result = diversification_factor(book, dependence, levels=[ES_LEVEL], coefficients=fitted)
        results[f"diversification-factor ({fitted})"] = result
    return {name: result.at(ES_LEVEL).es or 0.0 for name, result in results.items()} | {
        "simulated VaR": simulated.at(BASEL_LEVEL).var or 0.0,
        "Basel VaR": book.expected_loss + float(portfolio.basel_capital().sum()),
    }


def _random_portfolio(generator: np.random.Generator, mixed_pds: bool, random_sizes: bool) -> Portfolio:
    available = len(BUILT_IN.labels)
    if random_sizes:
        chosen, weights = chapter.random_sectors(generator, available)
    else:
        chosen, weights = np.arange(available), np.full(available, 1 / available)
    sector = chapter.even_sectors(len(chosen))
    if mixed_pds:
        mixes = generator.choice(chapter.quality_mixes(), len(chosen))
        pd = GRADE_PD[chapter.grades(sector, mixes, generator.random(LOANS))]
    else:
        pd = np.full(LOANS, 0.1 * (1 - generator.random()))
    return Portfolio.of(BUILT_IN, chosen, weights, sector, pd, 1 - generator.random(LOANS) if random_sizes else None)
