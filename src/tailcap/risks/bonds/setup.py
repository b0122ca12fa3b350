"""From the settings to a model that can be run, with a note for each assumption."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailcap.calibration.vasicek import Vasicek
from tailcap.core.calibrated import recalled
from tailcap.core.errors import InputError, counted, quoted
from tailcap.core.notes import Note, info, once, warning
from tailcap.risks.bonds.grades import Grade, default_link, grades_of
from tailcap.risks.bonds.market_values import at_market, market_notes
from tailcap.risks.bonds.portfolio import Portfolio
from tailcap.risks.bonds.settings import BondModel, Cohort
from tailcap.risks.bonds.strips import Strips
from tailcap.risks.bonds.valuation import RISKS, Risk, Valuation

DEFAULT_LGD = 0.6


@dataclass(frozen=True, eq=False)
class Setup:
    """The model with every default filled in. It holds only the cohorts that the portfolio uses."""

    portfolio: Portfolio
    """At market, with the own spreads under the first link function."""
    grades: Mapping[str, tuple[Grade, ...]]
    """By link function."""
    curve: Vasicek
    horizon: float
    method: str
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, model: BondModel, holdings: Portfolio | None = None) -> "Setup":
        if not model.cohorts:
            raise InputError("bonds.cohorts is required: give a [[bonds.cohorts]] table for each rating.")
        portfolio = Portfolio.of_cohorts(model.cohorts) if holdings is None else holdings
        notes = list(portfolio.notes)
        used, cohort = np.unique(portfolio.cohort, return_inverse=True)
        cohorts = [model.cohorts[index] for index in used]
        portfolio = _with_lgd(replace(portfolio, cohort=cohort), cohorts, notes)
        links = model.link or (default_link(cohorts),)
        curve = _curve(model, max(float(portfolio.maturity.max()), model.horizon), notes)
        rate_std = _rate_std(model, curve, notes)
        grades = {str(link): grades_of(cohorts, link, len(links) == 1, rate_std, notes) for link in links}
        portfolio = at_market(portfolio, grades[links[0]], curve)
        notes += (*market_notes(portfolio, grades[links[0]], curve), *_from_calibrations(curve, cohorts))
        granular = portfolio.pieces is None or np.isfinite(portfolio.pieces).any()
        method = model.method or ("simulation" if granular else "asymptotic")
        notes += (*_on_the_model(model, cohorts, grades[links[0]]), *_on_the_portfolio(portfolio, cohorts, method))
        return cls(portfolio, grades, curve, model.horizon, method, once(notes))

    def valuations(self, link: str, risks: Sequence[Risk] = RISKS) -> Iterator[Valuation]:
        """Each risk under one link function. Today's value is the market's under every link."""
        grades = self.grades[link]
        portfolio = self.portfolio if link == next(iter(self.grades)) else at_market(self.portfolio, grades, self.curve)
        strips = Strips.of(portfolio, self.curve, self.horizon)
        return (Valuation(portfolio, strips, grades, self.curve, self.horizon, risk) for risk in risks)


def _curve(model: BondModel, longest: float, notes: list[Note]) -> Vasicek:
    if (model.rate is None) == (model.vasicek is None):
        raise InputError("Give either bonds.rate, a flat riskless rate such as 0.04, or a [bonds.vasicek] table.")
    if model.vasicek is None:
        return Vasicek(mean=model.rate or 0.0, kappa=1.0, sigma=0.0)
    rate = -float(model.vasicek.log_discount(np.array(longest))) / longest
    sigma = math.sqrt(max(model.vasicek.dynamics.instant_covariance.sum(), 0))
    finding = f"bonds.vasicek implies a riskless yield of {rate:.1%} at {longest:.3g} years"
    if not -0.1 < rate < 1:
        raise InputError(f"{finding}. Check that sigma is a fraction, and kappa and market_price_of_risk.")
    if rate < -0.01 or sigma > 0.05:
        message = f"{finding}, and a yearly deviation of {sigma:.1%} in the short rate. Check both."
        notes.append(warning("bonds-curve-doubtful", message))
    return model.vasicek


def _rate_std(model: BondModel, curve: Vasicek, notes: list[Note]) -> float:
    """The standard deviation of the rate factor that the cohorts' coefficients refer to."""
    if model.rate_factor == "standardised":
        return 1.0
    if model.vasicek is None:
        raise InputError('bonds.rate_factor = "percentage-points" needs a short rate that moves: give [bonds.vasicek].')
    std = 100 * curve.forecast(model.horizon)[1]
    message = (
        f"The rate coefficients are for one percentage point. The results show them for one standard deviation of the "
        f"short rate, which is {std:.3g} points."
    )
    notes.append(info("bonds-rate-factor", message))
    return std


def _from_calibrations(curve: Vasicek, cohorts: Sequence[Cohort]) -> Iterator[Note]:
    yield from recalled(curve.warnings, "the riskless curve")
    for cohort in cohorts:
        yield from recalled(cohort.warnings, "the default probabilities")
        yield from recalled(cohort.risk_neutral_warnings, "the spreads")


def _with_lgd(portfolio: Portfolio, cohorts: Sequence[Cohort], notes: list[Note]) -> Portfolio:
    by_cohort = np.array([cohort.lgd for cohort in cohorts], np.float64)
    lgd = np.where(np.isnan(portfolio.lgd), by_cohort[portfolio.cohort], portfolio.lgd)
    if missing := [cohorts[index].name for index in np.unique(portfolio.cohort[np.isnan(lgd)])]:
        message = f"No LGD is given for the bonds of {quoted(missing)}, so {DEFAULT_LGD} is used."
        notes.append(info("bonds-default-lgd", message))
    return replace(portfolio, lgd=np.nan_to_num(lgd, nan=DEFAULT_LGD))


def _on_the_model(model: BondModel, cohorts: Sequence[Cohort], grades: Sequence[Grade]) -> Iterator[Note]:
    yield info(
        "bonds-loss",
        "A bond's loss is its value today less that at the horizon, interest included, so its mean may be negative.",
    )
    if model.horizon != 1:
        yield info(
            "bonds-horizon",
            f"The bonds' one-year PDs are carried over the horizon of {model.horizon:g} years at a constant hazard "
            "rate. The factors keep their one-year variance.",
        )
    if model.vasicek is not None and model.vasicek.initial_rate is None:
        yield info(
            "bonds-initial-rate",
            "Today's short rate is taken to be its long-run mean. Set bonds.vasicek.initial_rate to change that.",
        )
    if model.vasicek is None and any(grade.physical.rate or grade.risk_neutral.rate for grade in grades):
        yield info(
            "bonds-flat-rate",
            "The rate factor moves the bonds' PDs and spreads, but not the flat bonds.rate at which they are priced.",
        )
    if neutral := [
        cohort.name
        for cohort in cohorts
        if cohort.initial_risk_neutral_pd is None
        and cohort.risk_neutral_pd is None
        and (cohort.risk_neutral_coefficients or cohort.coefficients)
    ]:
        yield info(
            "bonds-initial-spread",
            f"Today's spread of {quoted(neutral)} is that of a neutral year, with both factors at 0. Set "
            "initial_risk_neutral_pd to change that.",
        )


def _on_the_portfolio(portfolio: Portfolio, cohorts: Sequence[Cohort], method: str) -> Iterator[Note]:
    finite = [cohort.name for cohort in cohorts if cohort.issuers]
    if method == "asymptotic" and (portfolio.pieces is None or finite):
        yield warning(
            "bonds-asymptotic",
            "The asymptotic method treats the bonds as infinitely many, and so misses the risk of single issuers. "
            'Set bonds.method = "simulation" to include it.',
        )
    if portfolio.pieces is not None:
        if method == "simulation" and (infinite := [cohort.name for cohort in cohorts if not cohort.issuers]):
            yield info(
                "bonds-infinite-issuers",
                f"No number of issuers is given for {quoted(infinite)}, so there are infinitely many.",
            )
        return
    holding = {"notional", "maturity", "coupon", "frequency", "issuers"}
    if unused := sorted(holding & set().union(*(cohort.changed() for cohort in cohorts))):
        yield warning(
            "unused-setting",
            f"The bonds come from the holdings, so {quoted(unused)} of bonds.cohorts are not used.",
        )
    lines = np.unique(portfolio.issuer * len(cohorts) + portfolio.cohort)
    if split := np.count_nonzero(np.bincount(lines // len(cohorts)) > 1):
        yield info(
            "bonds-split-issuers",
            f"The bonds of {counted(int(split), 'issuer')} lie in several cohorts. Each keeps its own PD, and none "
            "defaults before the same issuer's weaker ones.",
        )
