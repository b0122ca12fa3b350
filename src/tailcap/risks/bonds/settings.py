"""The settings of the bond model."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailcap.calibration.links import LINKS, STEEPEST, LinkName
from tailcap.calibration.vasicek import Rate, Vasicek
from tailcap.core.calibrated import Calibrated, StoredWarning
from tailcap.core.settings import Fraction, Label, Number, OneOrMore, Positive, Settings, Whole

LONGEST_MATURITY = 150.0

Frequency = Literal[1, 2, 3, 4, 6, 12]
FREQUENCIES = get_args(Frequency)


def _links(value: Any) -> Any:
    if isinstance(value, str):
        value = LINKS if value.casefold() == "all" else [value]
    if not isinstance(value, list | tuple):
        return value
    names = tuple(dict.fromkeys(str(name).casefold() for name in value))
    if not names or not set(names) <= set(LINKS):
        raise ValueError('should be "probit", "logit", "poisson", a list of these, or "all"')
    return names


def _coefficients(value: Any) -> Any:
    if isinstance(value, dict) and not (value and set(value) <= set(LINKS)):
        raise ValueError('the keys are link functions: "probit", "logit" or "poisson"')
    for row in value.values() if isinstance(value, dict) else [value]:
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise ValueError("should be [intercept, cycle] or [intercept, cycle, rate]")
    return value


def _standardised(value: Any) -> Any:
    for row in value.values() if isinstance(value, dict) else [value]:
        if max(map(abs, row[1:])) > STEEPEST:
            raise ValueError(f"a slope beyond ±{STEEPEST:g} is implausible: both factors have standard deviation 1")
    return value


Coefficients = Annotated[
    tuple[Number, ...] | dict[LinkName, tuple[Number, ...]],
    BeforeValidator(_coefficients),
    AfterValidator(_standardised),
]
Correlation = Annotated[Number, Field(ge=0, le=0.9)]

PHYSICAL_KEYS = ("pd", "default_correlation", "coefficients")
RISK_NEUTRAL_KEYS = ("risk_neutral_pd", "risk_neutral_correlation", "risk_neutral_coefficients")


class Cohort(Calibrated):
    """One rating: how its issuers default and are priced and, without a holdings file, what is held of it."""

    name: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
    """The rating."""
    ratings: Annotated[tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...], OneOrMore] = ()
    """Further ratings of the holdings file that belong to this cohort."""
    notional: Annotated[Positive | None, Label("Notional", "amount")] = None
    """The par amount that is held, where there is no holdings file."""
    maturity: Annotated[Annotated[Positive, Field(le=LONGEST_MATURITY)] | None, Label("Maturity", "years")] = None
    """Years from today."""
    coupon: Annotated[Rate, Field(ge=0), Label("Coupon", "percent")] = 0.0
    """A fraction of the notional, each year."""
    frequency: Frequency = 1
    """Coupon payments a year."""
    issuers: Annotated[Whole, Field(ge=1, le=10**12)] | None = None
    """The number of equal bonds, each of another issuer. Default: infinitely many."""
    lgd: Fraction | None = None
    """Default: 0.6."""
    pd: Fraction | None = None
    """The mean one-year default probability."""
    default_correlation: Correlation | None = None
    """Of two issuers' default indicators. It is several times smaller than their asset correlation."""
    coefficients: Coefficients | None = None
    """[intercept, cycle, rate] in place of pd and default_correlation, or a table of these by link function."""
    risk_neutral_pd: Fraction | None = None
    """As pd, but for prices. Default: the real-world one."""
    risk_neutral_correlation: Correlation | None = None
    """As default_correlation, but for prices. It sets how much spreads move."""
    risk_neutral_coefficients: Coefficients | None = None
    """As coefficients, but for prices."""
    initial_risk_neutral_pd: Fraction | None = None
    """What sets today's spread. Default: risk_neutral_pd, or the coefficients with both factors at 0."""
    risk_neutral_warnings: tuple[StoredWarning, ...] = ()
    """Written by `tailcap calibrate`, like `warnings`, but about the risk-neutral coefficients."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        for pd, correlation, coefficients in (PHYSICAL_KEYS, RISK_NEUTRAL_KEYS):
            given = [getattr(self, key) is not None for key in (pd, correlation, coefficients)]
            if given[0] != given[1] or all(given):
                raise ValueError(f'cohort "{self.name}" takes either both {pd} and {correlation}, or {coefficients}')
        return self


class BondModel(Settings):
    """The model, without the files that feed it."""

    method: Literal["asymptotic", "simulation"] | None = None
    """Default: simulation for a holdings file or a cohort with a number of issuers, else asymptotic."""
    link: Annotated[tuple[LinkName, ...], BeforeValidator(_links)] | None = None
    """"probit", "logit" or "poisson"; a list of these or "all" runs them side by side. Default: the link that the
    coefficients name, or else probit."""
    horizon: Annotated[Positive, Field(le=10)] = 1.0
    """Years."""
    rate: Rate | None = None
    """A flat riskless rate that does not move, continuously compounded."""
    vasicek: Vasicek | None = None
    """A moving short rate, in place of `rate`."""
    rate_factor: Literal["standardised", "percentage-points"] = "standardised"
    """The unit of the short rate's shock in the cohorts' third coefficients."""
    cohorts: tuple[Cohort, ...] = ()
    """One for each rating."""
