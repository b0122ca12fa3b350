"""Market risk as a linear function of the credit model's factors (Böcker and Hillebrand 2008, section 2.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from tailcap.aggregation.marginals import Normal
from tailcap.aggregation.market_link import MarketLink
from tailcap.aggregation.roles import LinearLoss
from tailcap.aggregation.settings import Amount, Freedom, Size
from tailcap.core.settings import Correlation, Label, settings_of


@dataclass(frozen=True, eq=False)
class Market:
    """The trading book's loss over one year.

    The arguments are the keys of the project file's `[market]` table.
    """

    std: Annotated[
        Size,
        Label("Standard deviation", "amount"),
        "The standard deviation of the loss over one year, also where it is heavy-tailed.",
    ]
    factor_correlation: Annotated[
        Correlation | Mapping[Any, Correlation] | None,
        "Of trading profit with each sector factor, or with each factor of the loading columns: one number, or a table "
        "by name. Without it the worst case is used.",
    ] = None
    degrees_of_freedom: Annotated[Freedom | None, "Makes the loss Student t."] = None
    shock: Annotated[
        Literal["independent", "common"],
        "Whether a heavy-tailed loss has a shock of its own, or shares that of the book's t copula.",
    ] = "independent"
    mean: Annotated[
        Amount,
        Label("Expected loss", "amount"),
        "The expected loss; negative for an expected profit. It leaves capital as it is.",
    ] = 0.0

    def __post_init__(self) -> None:
        values = dict(vars(self))
        if isinstance(self.factor_correlation, Mapping):
            values["factor_correlation"] = {str(name): value for name, value in self.factor_correlation.items()}
        for name, value in _Arguments.parse(values):
            object.__setattr__(self, name, value)

    @property
    def holding(self) -> LinearLoss:
        link = MarketLink(self.factor_correlation, self.degrees_of_freedom, self.shock)
        return LinearLoss(Normal(self.mean, self.std), link=link)


_Arguments = settings_of(Market, factor_correlation=Correlation | dict[str, Correlation] | None)
