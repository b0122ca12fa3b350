"""The `[creditrisk_plus]` table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailcap.core.settings import Fraction, Label, Number, Positive, Settings
from tailcap.tables.options import File

Structure = Literal["independent", "single", "variance-matched", "hidden-gamma", "compound-gamma"]
Rounding = Literal["stochastic", "up", "nearest"]
DiscreteLgd = tuple[tuple[Fraction, Fraction], ...]


def _with_text_keys(table: Any) -> Any:
    """Sector names are text, even where they look like numbers."""
    return {str(key): _with_text_keys(row) for key, row in table.items()} if isinstance(table, Mapping) else table


def _as_pairs(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value.items()) if isinstance(value, Mapping) else value


def _adding_up_to_one(pairs: DiscreteLgd) -> DiscreteLgd:
    total = sum(probability for _, probability in pairs)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"give pairs of [LGD, probability] whose probabilities add up to 1, not to {total:.7g}")
    return pairs


Variance = Annotated[Number, Field(ge=0, le=1e6)]
_TextKeys = BeforeValidator(_with_text_keys)


class CreditRiskPlusSettings(Settings):
    """The CreditRisk+ model."""

    sectors: Structure = "independent"
    """How the sectors' factors depend on each other."""
    sector_variance: Annotated[Variance | dict[str, Variance] | None, _TextKeys] = None
    """The total variance of a sector's factor: one number, or a table by sector. By default it comes from the book's
    `pd_sd`, or else gives the loss the variance that it has under `[dependence]`."""
    sector_covariance: Annotated[dict[str, dict[str, Number]] | None, _TextKeys] = None
    """Variances and covariances of the sectors' factors, as a table of tables. One triangle is enough."""
    common_variance: Variance | None = None
    """Compound gamma: the covariance between any two sectors. By default it is fitted."""
    common_shape: Annotated[Number, Field(ge=0)] | None = None
    """Hidden gamma: the shape of the variable that all sectors share. By default it is fitted."""
    intensity: Literal["pd", "log-survival"] = "pd"
    """The default intensity: PD, which keeps the expected loss, or −ln(1 − PD), which keeps the chance of survival."""
    lgd_distribution: Annotated[DiscreteLgd, BeforeValidator(_as_pairs), AfterValidator(_adding_up_to_one)] | None = (
        None
    )
    """Pairs of [LGD, probability] for all positions, in place of the book's `lgd` and `lgd_sd`."""
    lgd_table: Annotated[File | None, Label("LGD distributions by obligor")] = None
    """A table with the columns obligor, lgd and probability, and optionally sector: each obligor's possible LGDs in a
    default that this sector causes. What it does not list keeps the book's `lgd` and `lgd_sd`."""
    loss_unit: Positive | None = None
    """The step of the loss lattice, in the book's currency. By default VaR and ES are accurate to 0.1%."""
    rounding: Rounding = "stochastic"
    """How losses get onto the lattice. "up" and "nearest" rescale the PD to keep the expected loss."""
    interpolate: bool = False
    """Interpolate VaR linearly between lattice points."""
    contributions: bool = True
    """Share the totals out over the positions."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sector_variance is not None and self.sector_covariance is not None:
            raise ValueError("give sector_variance or sector_covariance, not both")
        if self.common_variance is not None and self.sectors != "compound-gamma":
            raise ValueError('common_variance needs sectors = "compound-gamma"')
        if self.common_shape is not None and self.sectors != "hidden-gamma":
            raise ValueError('common_shape needs sectors = "hidden-gamma"')
        return self
