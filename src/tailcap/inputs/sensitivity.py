"""The `[sensitivity]` table of a project."""

from typing import Annotated, ClassVar

from pydantic import Field

from tailcap.core.settings import Correlation, Label, Number, Settings

_Scale = Annotated[Number, Field(ge=0, le=1e6)]
_Tie = Annotated[Number, Field(ge=0, le=0.95)]


class SensitivitySettings(Settings):
    """How far `tailcap sensitivity` moves each assumption. The defaults are conventions, not estimates."""

    pd_scale: Annotated[tuple[_Scale, _Scale], Label("PDs times")] = (0.75, 1.25)
    """Multiplies all PDs."""
    lgd_scale: Annotated[tuple[_Scale, _Scale], Label("LGDs times")] = (0.8, 1.2)
    """Multiplies all LGDs, up to 100%."""
    asset_correlation_scale: Annotated[tuple[_Scale, _Scale], Label("Asset correlations times")] = (0.75, 1.25)
    """Multiplies all asset correlations, up to 0.99."""
    sector_correlation_shift: tuple[Correlation, Correlation] = (-0.25, 0.25)
    """Moves every correlation between sectors this part of the way to 1 or, where it is negative, to 0."""
    degrees_of_freedom: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    """Of the t copula that is set against the Gaussian one. Default: 10, or half the project's own if that is less."""
    lgd_correlation: Annotated[tuple[_Tie, _Tie] | None, Label("Downturn LGD")] = None
    """Of downturn LGD. Default: from 0 to the project's own plus 0.2."""

    usual_freedom: ClassVar[float] = 10.0
    usual_downturn: ClassVar[float] = 0.2
