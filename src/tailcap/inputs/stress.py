"""The `[[stress]]` tables of a project."""

from functools import cache
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, create_model, model_validator

from tailcap.core.errors import listed
from tailcap.core.settings import Fraction, Label, Number, OneOrMore, Settings, Whole
from tailcap.inputs.risk_types import RiskType, risk_types
from tailcap.tables.options import Selection

_BY_YEAR = Discriminator(lambda value: "by year" if isinstance(value, list | tuple) else "one")
_Scale = Annotated[Number, Field(ge=0, le=1e6)]
_Scales = Annotated[
    Annotated[_Scale, Tag("one")] | Annotated[tuple[_Scale, ...], Field(min_length=1), Tag("by year")],
    _BY_YEAR,
]
_Quantile = Annotated[Number, Field(gt=0, lt=1)]
_Quantiles = Annotated[
    Annotated[_Quantile, Tag("one")] | Annotated[tuple[_Quantile, ...], Field(min_length=1), Tag("by year")],
    _BY_YEAR,
]


class StressSettings(Settings):
    """One stress scenario. Its changes apply together."""

    name: str | None = None
    """Its label in the results."""
    parts: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] | None = None
    """The parts of the bank that change, such as "Loans" or "Bonds". Default: all."""
    where: Selection = Field(default_factory=dict)
    """The positions that change. Default: all."""
    pd_scale: Annotated[_Scales | None, Label("PDs times")] = None
    """Multiplies the PDs, up to 100%. A list has one value for each year of `run.horizon`."""
    lgd_scale: Annotated[_Scales | None, Label("LGDs times")] = None
    """Multiplies the LGDs, up to 100%. A list has one value for the defaults of each year."""
    downgrade: Annotated[Annotated[Whole, Field(ge=1, le=100)] | None, Label("Ratings down by")] = None
    """Steps down the rating scale, stopping short of default."""
    asset_correlation_scale: Annotated[_Scale | None, Label("Asset correlations times")] = None
    """Multiplies the asset correlations, up to 0.99."""
    sector_correlation_shift: Annotated[Fraction | None, Label("Sector correlations up by")] = None
    """Moves every correlation between sectors this part of the way to 1."""
    loss_scale: Annotated[_Scale | None, Label("Whole losses times")] = None
    """Multiplies the whole loss of the parts, also of those without positions, such as the market."""
    factor_quantiles: Annotated[dict[str, _Quantiles], Label("Factors among their worst")] = Field(default_factory=dict)
    """Fixes these factors, such as "economy" or a sector; 0.01 is the worst year in a hundred. The others
    follow conditionally. With `economy.persistence`, a list has one value for each year."""

    @staticmethod
    def installed() -> type["StressSettings"]:
        """This class with the shocks of all installed risk types."""
        return _with_shocks_of(risk_types())

    @property
    def shocks(self) -> dict[str, float]:
        """Those of the risk types' own that it sets."""
        return {key: value for key, value in self if key not in StressSettings.model_fields and value is not None}

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        selective = (self.pd_scale, self.lgd_scale, self.downgrade, self.asset_correlation_scale) != (None,) * 4
        selective |= bool(self.shocks)
        if self.where and not selective:
            raise ValueError("where selects positions for pd_scale, lgd_scale, downgrade or asset_correlation_scale")
        of_parts = selective or (self.loss_scale, self.sector_correlation_shift) != (None, None)
        if self.where and self.loss_scale is not None:
            raise ValueError("loss_scale multiplies whole parts, so it takes parts and not where")
        if self.parts and not of_parts:
            raise ValueError("parts has no bearing on factor_quantiles, which move every part that is linked to them")
        if not (of_parts or self.factor_quantiles):
            raise ValueError("a stress scenario must change something, such as pd_scale = 2")
        return self


@cache
def _with_shocks_of(types: tuple[RiskType, ...]) -> type[StressSettings]:
    scaled: dict[str, list[str]] = {}
    for each in types:
        for key, what in each.shocks.items():
            scaled.setdefault(key, []).append(what)
    keys: dict[str, Any] = {}
    for key, figures in scaled.items():
        label = Label(key.replace("_scale", " times").replace("_", " ").capitalize())
        keys[key] = Annotated[_Scale | None, label], Field(None, description=f"Multiplies {listed(figures)}.")
    return create_model("StressSettings", __base__=StressSettings, __doc__=StressSettings.__doc__, **keys)
