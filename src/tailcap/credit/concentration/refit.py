"""The regressions behind the diversification factor and the infection model, estimated anew."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from tailcap.core.book import Book
from tailcap.core.checks import Check, mismatches
from tailcap.core.dependence import Dependence, default_rule
from tailcap.core.errors import InputError
from tailcap.core.factor_model import FactorModel
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import Note, info
from tailcap.core.result import Progress
from tailcap.core.settings import ConfidenceLevel, Settings, Whole
from tailcap.credit.concentration import portfolios as chapter
from tailcap.credit.concentration.diversity import Homogeneous, between_sectors, infection_drivers
from tailcap.credit.concentration.expansion import Expansion
from tailcap.credit.concentration.loans import Loans
from tailcap.credit.concentration.portfolios import ES_LEVEL, GRADE_PD, LOANS, Portfolio
from tailcap.credit.concentration.validity import amounts_at_risk, gaussian_factors, require_sectors
from tailcap.numerics.arrays import Floats, Ints, inner
from tailcap.numerics.streams import stream

Portfolios = Annotated[Whole, Field(ge=20, le=1_000_000)]


def list_of(count: int) -> BeforeValidator:
    """Checks a setting of coefficients, with a plainer message than Pydantic's."""

    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray) or len(value) != count:
            raise ValueError(f"should be a list of {count} numbers")
        return value

    return BeforeValidator(check)


_DEFAULT_PORTFOLIOS = {"pykhtin": 50_000, "simulation": 1000}
_PRECISION = 0.01  # of each simulated ES; the errors average out in the regression

# Hibbeln (2010), Table 5.4: the PDs, and the asset correlations within sectors with those between them.
_PDS = (0.0003, 0.002, 0.005, 0.01, 0.02, 0.05)
_CORRELATIONS = {
    0.05: (0.025,),
    0.10: (0.025, 0.05),
    0.15: (0.025, 0.05, 0.075),
    0.20: (0.05, 0.075, 0.10),
    0.30: (0.05, 0.10, 0.15),
    0.40: (0.05, 0.10, 0.15),
}


class Regression(NamedTuple):
    """A least-squares fit. `coefficients` can be given to the model's setting of that name."""

    terms: tuple[str, ...]
    coefficients: tuple[float, ...]
    standard_errors: tuple[float, ...]
    r_squared: float
    portfolios: int
    notes: tuple[Note, ...]
    checks: tuple[Check, ...] = ()

    def checked(self, figure: str, model: Floats, data: Floats, kind: Literal["rate", "number"]) -> "Regression":
        """With what the fit and the simulation give for a figure of each portfolio."""
        worst = np.abs(model / data - 1).argmax()
        checks = (
            Check(figure, "the average portfolio", float(model.mean()), float(data.mean()), kind),
            Check(figure, "the portfolio that fits worst", float(model[worst]), float(data[worst]), kind),
        )
        return self._replace(notes=(*self.notes, *mismatches(checks)), checks=checks)


def _regress(model: str, terms: tuple[str, ...], rows: Sequence[Floats], notes: Sequence[Note]) -> Regression:
    """The last entry of each row is explained by the others."""
    x, y = np.array(rows)[:, :-1], np.array(rows)[:, -1]
    coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
    if rank < len(terms):
        notes = [
            *notes,
            info(
                "refit-one-correlation",
                f"{model}: all sectors are equally correlated, so the fit holds at that correlation only.",
            ),
        ]
    unexplained = float(((y - x @ coefficients) ** 2).sum())
    errors = np.sqrt((np.linalg.pinv(x, 1e-9) ** 2).sum(axis=1) * unexplained / (len(y) - len(terms)))
    r_squared = 1 - unexplained / (len(y) * float(y.var())) if y.var() else 1.0
    note = info(
        "refitted",
        f"{model}: refitted on {len(y):,} synthetic portfolios, with an R² of {r_squared:.1%}. To keep the fit, set "
        f"{model.replace('-', '_')}.coefficients = [{', '.join(f'{value:z.4f}' for value in coefficients)}].",
    )
    return Regression(terms, tuple(coefficients.tolist()), tuple(errors.tolist()), r_squared, len(y), (note, *notes))


def diversification_terms(capital: Floats, directions: Floats) -> tuple[float, float, Floats]:
    """From each sector's Basel capital: its HHI, the average sector correlation, and the terms of equation (5.40)."""
    shares = capital / capital.sum()
    hhi, correlation = inner(shares, shares), between_sectors(directions, shares, shares)
    both = (1 - hhi) * (1 - correlation)
    return hhi, correlation, np.array([1, both, both * (1 - hhi), both * (1 - correlation)])


class _DiversificationRefit(Settings):
    method: Literal["pykhtin", "simulation"]
    portfolios: Portfolios | None
    seed: Annotated[Whole, Field(ge=0)]


def refit_diversification_factor(
    book: Book | None = None,
    dependence: Dependence | None = None,
    *,
    method: Literal["pykhtin", "simulation"] = "pykhtin",
    portfolios: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Regression:
    """Fit equation (5.40) of Hibbeln (2010) to the sectors and correlations that `dependence` gives this book.

    As in his section 5.2.3.2, each random portfolio has 5,000 loans in two or more of the sectors, with random weights
    and a random rating mix in each. Its ES at 99.72% comes from `method`. There are 50,000 `portfolios` by "pykhtin"
    and 1,000 by "simulation", unless a number is given. Without a book, the sectors are the eleven built-in ones.
    """
    options = _DiversificationRefit.parse({"method": method, "portfolios": portfolios, "seed": seed})
    count = options.portfolios or _DEFAULT_PORTFOLIOS[options.method]
    if book is None:
        book = Book.of(np.ones(11), np.full(11, 0.01), sector=np.arange(11), sectors=chapter.BUILT_IN.labels)
    require_sectors(book)
    factors = gaussian_factors(book, (dependence or Dependence()).without_countries())
    correlation, notes = _grade_correlations(book, dependence or Dependence(), factors)
    assert factors.sector_correlation is not None
    generator, mixes = stream(options.seed), chapter.quality_mixes()
    expected, basel = mixes @ GRADE_PD, mixes @ (chapter.basel_var(GRADE_PD) - GRADE_PD)
    rows = []
    for done in range(count):
        chosen, weights = chapter.random_sectors(generator, len(book.sectors))
        quality = generator.integers(len(mixes), size=len(chosen))
        directions, capital = factors.directions[chosen], weights * basel[quality]
        if options.method == "pykhtin":
            es = Expansion(_buckets(directions, weights, mixes[quality], correlation), ES_LEVEL).totals.es.sum()
            economic = es - inner(weights, expected[quality])
        else:
            sector = chapter.even_sectors(len(chosen))
            grade = chapter.grades(sector, mixes[quality])
            portfolio = Portfolio.of(
                factors.sector_correlation, chosen, weights, sector, GRADE_PD[grade], None, correlation[grade]
            )
            simulated = portfolio.simulate([ES_LEVEL], _PRECISION, int(generator.integers(2**32)))
            economic, capital = simulated.levels[0].capital, portfolio.basel_capital()
        rows.append(np.append(diversification_terms(capital, directions)[2], economic / capital.sum()))
        if progress:
            progress("Refitting the diversification factor", (done + 1) / count)
    terms = ("1", "(1 − HHI)(1 − β)", "(1 − HHI)²(1 − β)", "(1 − HHI)(1 − β)²")
    fit, table = _regress("diversification-factor", terms, rows, notes), np.array(rows)
    return fit.checked("diversification factor", table[:, :-1] @ fit.coefficients, table[:, -1], "number")


def _grade_correlations(book: Book, dependence: Dependence, factors: FactorModel) -> tuple[Floats, list[Note]]:
    """The asset correlation of each of the seven grades."""
    if np.isnan(book.asset_correlation).all():
        rule = default_rule(book) if dependence.asset_correlation is None else dependence.asset_correlation
        grades = Book.of(np.ones(len(GRADE_PD)), GRADE_PD)
        return Dependence(asset_correlation=rule).factor_model(grades).loading ** 2, []
    weight = amounts_at_risk(book)
    average = inner(weight, factors.loading**2) / weight.sum()
    note = info(
        "refit-average-correlation",
        f"diversification-factor: the refit gives every loan the book's average asset correlation of {average:.3g}.",
    )
    return np.full(len(GRADE_PD), average), [note]


def _buckets(directions: Floats, weights: Floats, mixes: Floats, correlation: Floats) -> Loans:
    """One bucket for each sector and grade."""
    group, grade = np.divmod(np.arange(mixes.size), mixes.shape[1])
    amount, loan = (weights[:, None] * mixes).ravel(), weights[group] * len(weights) / LOANS
    return Loans(GRADE_PD[grade], np.sqrt(correlation)[grade], group, directions, amount, loan, np.zeros(mixes.size))


class _InfectionRefit(Settings):
    level: ConfidenceLevel
    match_expected_loss: bool
    seed: Annotated[Whole, Field(ge=0)]


def refit_infection(
    *, level: float = ES_LEVEL, match_expected_loss: bool = False, seed: int = 0, progress: Progress | None = None
) -> Regression:
    """Fit equation (5.65) of Hibbeln (2010) on Düllmann's (2006) 360 portfolios.

    For each, the infection probability is the one at which the model has the simulated ES at `level`. A portfolio
    whose ES the model exceeds even without infection is left out, and counted in the notes. The published
    coefficients belong to the level 99.72%, although equation (5.68) prints 99.9%.
    """
    options = _InfectionRefit.parse({"level": level, "match_expected_loss": match_expected_loss, "seed": seed})
    generator, cases = stream(options.seed), list(_infection_portfolios())
    rows, matched = [], []
    for done, portfolio in enumerate(cases, 1):
        es = portfolio.simulate([options.level], _PRECISION, int(generator.integers(2**32))).levels[0].es
        factors = portfolio.dependence.factor_model(portfolio.book)
        equal = Homogeneous.of(portfolio.book, factors)
        if (logarithm := _log_infection(equal, es or 0.0, options)) is not None:
            matched.append((equal, es))
            rows.append(np.r_[1, np.log(list(infection_drivers(portfolio.book, factors).values())), logarithm])
        if progress:
            progress("Refitting the infection model", done / len(cases))
    if len(rows) < len(cases) / 2:
        raise InputError(
            f"The infection model cannot be refitted at the level {options.level:g}: it matches the ES of only "
            f"{len(rows)} of the {len(cases)} portfolios. Choose a higher level."
        )
    left_out = info(
        "refit-left-out",
        f"infection: no infection probability matches the ES of {len(cases) - len(rows)} other portfolios.",
    )
    terms = ("1", "ln HHI", "ln PD", "ln correlation within sectors", "ln correlation between sectors")
    fit = _regress("infection", terms, rows, [left_out] if len(rows) < len(cases) else [])
    logarithms = np.minimum(np.array(rows)[:, :-1] @ fit.coefficients, 0)
    fitted = [_shortfall(equal, x, options) for (equal, _), x in zip(matched, logarithms, strict=True)]
    return fit.checked("ES", np.array(fitted), np.array([es for _, es in matched]), "rate")


def _shortfall(equal: Homogeneous, log_infection: float, options: _InfectionRefit) -> float:
    return equal.distribution(math.exp(log_infection), options.match_expected_loss).es(options.level)


def _log_infection(equal: Homogeneous, es: float, options: _InfectionRefit) -> float | None:
    from scipy.optimize import brentq

    def excess(logarithm: float) -> float:
        return _shortfall(equal, logarithm, options) - es

    return brentq(excess, -20, 0, xtol=1e-3) if excess(-20) < 0 < excess(0) else None


def _infection_portfolios(loans: int = 2000) -> Iterator[Portfolio]:
    """Three sectors, each then split two to one, up to three times over."""
    weights = np.array([0.5, 0.3, 0.2])
    for _ in range(4):
        sector: Ints = np.searchsorted(np.cumsum(weights), (np.arange(loans) + 0.5) / loans)
        labels, shares = tuple(map(str, range(len(weights)))), np.bincount(sector) / loans
        for within, between in ((within, x) for within, listed in _CORRELATIONS.items() for x in listed):
            matrix, correlation = CorrelationMatrix.flat(labels, between / within, "Table 5.4"), np.full(loans, within)
            for pd in _PDS:
                yield Portfolio.of(matrix, range(len(labels)), shares, sector, np.full(loans, pd), None, correlation)
        weights = np.outer(weights, [2 / 3, 1 / 3]).ravel()
