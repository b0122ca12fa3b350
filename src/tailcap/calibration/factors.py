"""Sector correlations, and factor loadings of the sectors and of trading profit, from their returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from pydantic import Field

from tailcap.calibration.factor_analysis import FactorSolution, factor_analysis, loading_errors, spare_correlations
from tailcap.calibration.fit import AT_BOUND, Fit, estimates_of
from tailcap.calibration.returns import Returns
from tailcap.core.calibrated import csv_files
from tailcap.core.checks import MISMATCH, Check, mismatches
from tailcap.core.errors import InputError, counted, quoted
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import Note, info, warning
from tailcap.core.settings import Settings, Whole
from tailcap.numerics.arrays import Floats

_MOST_FACTORS_TRIED = 10
_CLOSE_ENOUGH = 0.02  # on a long history the BIC alone adds factors that move no correlation noticeably


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorFit(Fit):
    """The estimates are the loadings. `fitted_...` is what they imply; the other correlations are the sample's."""

    sector_correlation: CorrelationMatrix
    factor_correlation: dict[str, float] | None
    """Of trading profit with each sector."""
    fitted_sector_correlation: CorrelationMatrix | None
    fitted_factor_correlation: dict[str, float] | None
    loadings: pl.DataFrame | None
    """One row for each series, and last for trading profit."""
    _tables: dict[str, pl.DataFrame]

    def tables(self) -> dict[str, pl.DataFrame]:
        return self._tables

    def files(self) -> dict[str, str]:
        frames = {} if self.loadings is None else {"factor_loadings.csv": self.loadings}
        for prefix, matrix, profit in (
            ("", self.sector_correlation, self.factor_correlation),
            ("fitted_", self.fitted_sector_correlation, self.fitted_factor_correlation),
        ):
            if matrix:
                corner = "sector" + "_" * max(len(label) for label in matrix.labels) * ("sector" in matrix.labels)
                columns = dict(zip(matrix.labels, matrix.values, strict=True))
                frames[f"{prefix}sector_correlation.csv"] = pl.DataFrame({corner: matrix.labels} | columns)
            if profit:
                columns = {"sector": np.array(list(profit)), "correlation": np.array(list(profit.values()))}
                frames[f"{prefix}factor_correlation.csv"] = pl.DataFrame(columns)
        of_the_sample = [note for note in self.warnings if note.code not in (MISMATCH, AT_BOUND)]
        files: dict[str, str] = {}
        for name, frame in sorted(frames.items()):
            warnings = self.warnings if name.startswith(("fitted_", "factor_loadings")) else of_the_sample
            files |= csv_files(name, frame.write_csv(float_precision=12), warnings)
        return files

    def to_dict(self) -> dict[str, Any]:
        matrices = {name: getattr(self, name) for name in ("sector_correlation", "fitted_sector_correlation")}
        profit = {name: getattr(self, name) for name in ("factor_correlation", "fitted_factor_correlation")}
        return super().to_dict() | {name: matrix and matrix.to_dict() for name, matrix in matrices.items()} | profit


class _Count(Settings):
    factors: Annotated[Whole, Field(ge=1)] | None


def fit_factors(
    returns: Mapping[Any, ArrayLike] | pl.DataFrame, profit: ArrayLike | None = None, *, factors: int | None = None
) -> FactorFit:
    """Estimate how sectors and trading profit move together (Böcker and Hillebrand 2008, appendix 7.1).

    `returns` holds one series for each sector, such as the returns of its stock index, as a dict or a data frame.
    `profit` is the trading profit of the same periods, in any unit. By default `factors` are added
    until they fit the correlations to 0.02 (root mean square), or no longer lower the Bayesian information criterion.
    Periods are taken to be independent and alike.
    """
    wanted = _Count.parse({"factors": factors}).factors
    data = Returns.of(returns.to_dict() if isinstance(returns, pl.DataFrame) else returns, profit)
    names, correlation, periods = data.names, data.correlation, len(data.standardised)
    sectors = names[: len(names) - (profit is not None)]
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 1e-9:
        raise InputError(
            f"One of the series {quoted(np.array(names)[np.abs(vectors[:, 0]) > 1e-3])} is an exact combination of "
            "the others, so the likelihood has no maximum. Leave one out."
        )
    solutions = _solutions(correlation, periods, wanted)
    criteria = {count: _criterion(solution, periods) for count, solution in solutions.items()}
    count = wanted or min(criteria, key=lambda count: criteria[count], default=0)
    solution = solutions.get(count)

    def matrix(values: Floats) -> CorrelationMatrix:
        return CorrelationMatrix(sectors, values[: len(sectors), : len(sectors)], "the returns")

    def profits(values: Floats) -> dict[str, float] | None:
        return None if profit is None else dict(zip(sectors, values[-1, :-1].tolist(), strict=True))

    tables, loadings, likelihood = {}, None, None
    if profit is not None:
        value, error = data.with_last()
        tables["correlation_with_profit"] = pl.DataFrame({"sector": sectors, "correlation": value, "se": error})
    if solution:
        columns = {f"loading_{k + 1}": column for k, column in enumerate(solution.loadings.T)}
        explained = (solution.loadings**2).sum(axis=1)
        tables["loadings"] = loadings = pl.DataFrame({"series": names} | columns | {"explained_variance": explained})
        tried = [(number, criteria[number], _misfit(one, correlation)) for number, one in solutions.items()]
        tables["number_of_factors"] = pl.DataFrame(tried, ["factors", "bic", "rms_error"], orient="row")
        likelihood = -periods / 2 * (len(names) * math.log(2 * math.pi * math.e) + float(np.log(values).sum()))
        likelihood -= periods / 2 * solution.discrepancy
        labels = [f"{name}: factor {k + 1}" for name in names for k in range(count)]
        estimates = estimates_of(labels, solution.loadings.ravel(), loading_errors(solution, data.standardised).ravel())
    else:
        estimates = estimates_of([" / ".join(names)], *data.with_last())
    checks = tuple(_compared(data, solution)) if solution else ()
    return FactorFit(
        title=f"Factor model of {counted(len(sectors), 'sector')}{'' if profit is None else ' and trading profit'}",
        estimates=estimates,
        observations=periods,
        converged=solution is None or solution.converged,
        log_likelihood=likelihood,
        notes=(*mismatches(checks, "Use more factors."), *data.notes, *_notes(data, solution, chosen=wanted is None)),
        checks=checks,
        sector_correlation=matrix(correlation),
        factor_correlation=profits(correlation),
        fitted_sector_correlation=matrix(solution.correlation) if solution else None,
        fitted_factor_correlation=profits(solution.correlation) if solution else None,
        loadings=loadings,
        _tables=tables,
    )


def _solutions(correlation: Floats, periods: int, wanted: int | None) -> dict[int, FactorSolution]:
    """For the wanted number of factors, or for more and more until they are enough."""
    size = len(correlation)
    most = max(count for count in range(size) if spare_correlations(size, count) >= 0)
    if wanted:
        if wanted > most:
            raise InputError(f"{size} series determine at most {counted(most, 'factor')}, not {wanted}.")
        return {wanted: factor_analysis(correlation, wanted)}
    solutions: dict[int, FactorSolution] = {}
    for count in range(1, min(most, _MOST_FACTORS_TRIED) + 1):
        solutions[count] = factor_analysis(correlation, count)
        risen = count > 1 and _criterion(solutions[count], periods) > _criterion(solutions[count - 1], periods)
        if risen or _misfit(solutions[count], correlation) <= _CLOSE_ENOUGH:
            break
    return solutions


def _misfit(solution: FactorSolution, correlation: Floats) -> float:
    """The root mean square of the fitted correlations' errors."""
    return math.sqrt(np.sum((solution.correlation - correlation) ** 2) / (correlation.size - len(correlation)))


def _criterion(solution: FactorSolution, periods: int) -> float:
    """The BIC, less that of the unrestricted correlation matrix."""
    return periods * solution.discrepancy - spare_correlations(*solution.loadings.shape) * math.log(periods)


def _compared(data: Returns, solution: FactorSolution) -> Iterator[Check]:
    """Each series' correlation with the one that the factors fit worst, largest gap first and each pair once."""
    fitted, sample = solution.correlation, data.correlation
    pairs = {tuple(sorted(pair)) for pair in enumerate(np.abs(fitted - sample).argmax(axis=1).tolist())}
    for i, j in sorted(pairs, key=lambda pair: (-abs(fitted[pair] - sample[pair]), pair)):
        if i != j:
            names = f"{data.names[i]} with {data.names[j]}"
            yield Check("correlation", names, float(fitted[i, j]), float(sample[i, j]), "correlation")


def _notes(data: Returns, solution: FactorSolution | None, chosen: bool) -> Iterator[Note]:
    if solution is None:
        yield info("no-loadings", "Two series determine no factor loadings, so only their correlation is estimated.")
        return
    gap = np.abs(solution.correlation - data.correlation).max()
    reason = ", chosen by the BIC and the RMS error" if chosen else ""
    yield info(
        "factor-count",
        f"With {counted(solution.loadings.shape[1], 'factor')}{reason}, no fitted correlation is further than "
        f"{gap:.3f} from the sample's.",
    )
    if solution.at_limit.any():
        yield warning(
            AT_BOUND,
            f"The factors explain all the variance of {quoted(np.array(data.names)[solution.at_limit])} (a Heywood "
            "case). That happens where a series is almost a combination of the others, or with too many factors.",
        )
