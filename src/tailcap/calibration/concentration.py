"""The calibrations of Hibbeln (2010), chapter 5: the Basel-consistent correlation and the two regression models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailcap.calibration.fit import Estimate, Fit, estimates_of
from tailcap.core.arguments import takes_book
from tailcap.core.basel import BASEL_LEVEL, RETAIL, in_classes
from tailcap.core.book import Book
from tailcap.core.calibrated import Fitted, toml_lines, toml_value
from tailcap.core.checks import Check, mismatches
from tailcap.core.dependence import Dependence
from tailcap.core.errors import InputError
from tailcap.core.notes import info, warning
from tailcap.core.result import Measure, Progress
from tailcap.core.settings import Settings, Whole
from tailcap.credit.asrf import asrf
from tailcap.credit.concentration.portfolios import ES_LEVEL
from tailcap.credit.concentration.pykhtin import pykhtin
from tailcap.credit.concentration.refit import Regression, refit_diversification_factor, refit_infection
from tailcap.credit.concentration.validity import amounts_at_risk, large_names
from tailcap.credit.simulation.model import simulation

_CURVE = (0.34, 0.185)  # the ends of equation (5.8)
_LOWEST, _HIGHEST = 0.02, 0.95


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SettingFit(Fit):
    """A fit whose outcome is a table of the project file."""

    table: str
    settings: dict[str, Any]
    """The keys of that table, which are also keyword arguments of the model or of `Dependence`."""
    r_squared: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "settings", Fitted(self.settings, self.warnings).with_warnings())

    def files(self) -> dict[str, str]:
        return {f"{self.table}.toml": f"[{self.table}]\n{toml_lines(self.settings)}"}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"r_squared": self.r_squared, "settings": {self.table: self.settings}}


class _Matching(Settings):
    form: Literal["curve", "constant"]
    method: Literal["pykhtin", "simulation"]
    measure: Measure
    seed: Annotated[Whole, Field(ge=0)]


@takes_book
def fit_basel_consistent(
    book: Book,
    dependence: Dependence | None = None,
    *,
    form: Literal["curve", "constant"] = "curve",
    method: Literal["pykhtin", "simulation"] = "pykhtin",
    measure: Measure = "var",
    seed: int = 0,
) -> SettingFit:
    """The asset correlation at which a reference book needs its Basel capital (Hibbeln 2010, equation 5.7).

    `book` is the portfolio that counts as well diversified, and `dependence` gives its sector correlations and copula.
    Its capital by `method`, on VaR at 99.9% or ES at 99.72%, is matched to that of `asrf` at 99.9%. The `form` "curve"
    scales both ends of equation (5.8) by one factor and leaves retail classes at Basel's correlation; "constant" is one
    correlation for all. `measure` chooses between VaR and ES, and `seed` fixes the random numbers.
    """
    options = _Matching.parse({"form": form, "method": method, "measure": measure, "seed": seed})
    if book.loadings:
        raise InputError(f"{book.source} has general loadings, which leave no asset correlation to solve for.")
    if options.form == "curve" and not amounts_at_risk(book)[~in_classes(book.asset_class, *RETAIL)].any():
        raise InputError(f'The curve applies to no risk in {book.source}: retail keeps its own. Use form "constant".')
    notes, dependence = list(book.notes), replace(dependence or Dependence(), warnings=())
    if not np.isnan(book.asset_correlation).all():
        message = "The book's own asset correlations are ignored here. In a run they would win over the setting."
        notes.append(info("own-correlations-ignored", message))
    book = replace(book, asset_correlation=np.full(len(book), np.nan))
    target = asrf(book, levels=[BASEL_LEVEL]).levels[0].capital or 0.0
    risk: dict[str, Any] = {"levels": [BASEL_LEVEL if options.measure == "var" else ES_LEVEL], "measure": measure}

    def correlation(highest: float) -> Any:
        lowest = round(highest * _CURVE[1] / _CURVE[0], 6)
        return {"highest": highest, "lowest": lowest} if options.form == "curve" else highest

    @cache
    def excess(highest: float) -> tuple[float, float | None]:
        """Capital beyond the target, and its standard error."""
        trial = replace(dependence, asset_correlation=correlation(highest))
        if options.method == "pykhtin":
            row = pykhtin(book, trial, **risk).levels[0]
        else:
            row = simulation(book, trial, precision=0.001, seed=options.seed, contributions=False, **risk).levels[0]
        return (row.capital or 0.0) - target, row.capital_se

    highest = _solve(lambda trial: excess(trial)[0], book, 1e-7 if options.method == "pykhtin" else 2e-4)
    error = excess(highest)[1]
    if error is not None:
        error *= 0.02 / abs(excess(highest + 0.01)[0] - excess(highest - 0.01)[0]) if error else 0
    value = correlation(highest)
    named = value if options.form == "curve" else {"asset_correlation": value}
    notes += replace(dependence, asset_correlation=value).factor_model(book).notes
    if large_names(book, target):
        message = "The reference book is not well diversified: the risk of its large names lowers this correlation."
        notes.append(warning("reference-book-concentrated", message))
    notes.append(info("usage", f"To use it, set dependence.asset_correlation = {toml_value(value)}."))
    capitals = np.array([target + excess(highest)[0], target]) / book.total_exposure
    checks = (Check("capital, as a share of exposure", "the reference book", *capitals.tolist()),)
    return SettingFit(
        title=f"The asset correlation at which {options.method} gives the book its Basel capital.",
        estimates=tuple(Estimate(name, x, error and error * x / highest) for name, x in named.items()),
        observations=len(book),
        notes=(*mismatches(checks), *notes),
        checks=checks,
        table="dependence",
        settings={"asset_correlation": value},
    )


def _solve(excess: Callable[[float], float], book: Book, tolerance: float) -> float:
    """The root nearest to the usual correlations. Far from them an approximation need not be monotonic."""
    from scipy.optimize import brentq

    low, high = 0.2, 0.4
    while excess(low) > 0 and low > _LOWEST:
        low, high = max(low / 2, _LOWEST), low
    while excess(high) < 0 and high < _HIGHEST:
        low, high = high, min(high + 0.2, _HIGHEST)
    if not excess(low) <= 0 < excess(high):
        raise InputError(
            f"No asset correlation from {_LOWEST} to {_HIGHEST} gives {book.source} its Basel capital: it needs "
            f"{'more' if excess(low) > 0 else 'less'} at all that were tried. Choose a reference book with many small "
            "loans in correlated sectors."
        )
    return round(brentq(excess, low, high, xtol=tolerance), 6)


@takes_book
def fit_diversification_factor(
    book: Book | None = None,
    dependence: Dependence | None = None,
    *,
    method: Literal["pykhtin", "simulation"] = "pykhtin",
    portfolios: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> SettingFit:
    """The coefficients of `diversification_factor` for the sectors and correlations that `dependence` gives this book.

    They are fitted to the ES of random `portfolios` by `method`: 50,000 by "pykhtin" or 1,000 by "simulation", unless a
    number is given. Without a book, the sectors are the eleven built-in ones. `seed` fixes the random numbers. `book`
    and `progress` are as for `simulation`.
    """
    found = refit_diversification_factor(
        book, dependence, method=method, portfolios=portfolios, seed=seed, progress=progress
    )
    return _fit_of(found, f"The diversification factor, fitted to {method}.", "diversification_factor")


def fit_infection(
    *, level: float = ES_LEVEL, match_expected_loss: bool = False, seed: int = 0, progress: Progress | None = None
) -> SettingFit:
    """The coefficients of `infection`, fitted to the simulated ES at `level` of Düllmann's (2006) 360 portfolios.

    With `match_expected_loss`, the model's expected loss is held to the book's. `seed` fixes the random numbers.
    `progress` is as for `simulation`.
    """
    found = refit_infection(level=level, match_expected_loss=match_expected_loss, seed=seed, progress=progress)
    title = f"The logarithm of the infection probability, fitted to ES at {100 * level:.10g}%."
    return _fit_of(found, title, "infection", match_expected_loss=bool(match_expected_loss))


def _fit_of(regression: Regression, title: str, table: str, **settings: Any) -> SettingFit:
    return SettingFit(
        title=title,
        estimates=estimates_of(regression.terms, regression.coefficients, regression.standard_errors),
        observations=regression.portfolios,
        notes=regression.notes,
        checks=regression.checks,
        r_squared=regression.r_squared,
        table=table,
        settings={"coefficients": [round(value, 6) for value in regression.coefficients], **settings},
    )
