"""The economy over time."""

from typing import Annotated

import numpy as np

from tailcap.core.settings import Correlation, Label, Settings
from tailcap.numerics.arrays import Floats


class EconomySettings(Settings):
    """How the economy moves from year to year, and what it has to do with macro variables."""

    persistence: Annotated[Correlation | None, Label("Persistence of the economy", "number")] = None
    """Each year has new factors, with this correlation to the year before. Default: one draw for all years."""
    model: Annotated[str | None, Label("Macro model", "file")] = None
    """The `macro.json` of `tailcap calibrate macro`, for scenarios of the plan that are given as macro variables."""


def path_root(persistence: float, years: int) -> Floats:
    """The lower triangular matrix that makes a factor's path from independent standard normals, one for each year."""
    lag = np.subtract.outer(np.arange(years), np.arange(years))
    news = np.r_[1.0, np.full(years - 1, np.sqrt(1 - persistence**2))]
    return np.tril(persistence ** np.abs(lag)) * news
