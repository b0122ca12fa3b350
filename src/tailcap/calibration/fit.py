"""What every estimator answers."""

import importlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import polars as pl

from tailcap.core.checks import Check
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError, suggestion
from tailcap.core.notes import Note, warning
from tailcap.core.record import diagnostics

NO_MAXIMUM = "calibration-no-maximum"
DOUBTFUL_MAXIMUM = "calibration-doubtful-maximum"
AT_BOUND = "calibration-at-bound"
THIN_DATA = "calibration-thin-data"


class Estimate(NamedTuple):
    """One parameter. Its standard error is None where the data do not determine one."""

    name: str
    value: float
    se: float | None = None


def estimates_of(names: Iterable[str], values: Iterable[float], errors: Iterable[float]) -> tuple[Estimate, ...]:
    """Estimates of plain floats. An error that is not finite becomes None."""
    return tuple(
        Estimate(name, float(value), float(error) if math.isfinite(error) else None)
        for name, value, error in zip(names, values, errors, strict=True)
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Tabular):
    """Named estimates with their standard errors. A subclass adds its own `tables` and `files`."""

    title: str
    estimates: tuple[Estimate, ...]
    observations: int
    converged: bool = True
    log_likelihood: float | None = None
    notes: tuple[Note, ...] = ()
    checks: tuple[Check, ...] = ()
    """What the model implies, beside what the data show."""

    has_intervals: ClassVar[bool] = False
    """Whether the `tables` give the estimates as rates with intervals, and are printed in their place."""

    def __post_init__(self) -> None:
        failed = warning("calibration-failed", "The fit did not converge: do not use these estimates.")
        if not self.converged and failed not in self.notes:
            object.__setattr__(self, "notes", (failed, *self.notes))

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The notes that go with the fit's files into every result that uses them."""
        return tuple(note for note in self.notes if note.severity == "warning")

    def __getitem__(self, name: str) -> Estimate:
        by_name = {estimate.name: estimate for estimate in self.estimates}
        if name not in by_name:
            raise InputError(f'This fit has no parameter "{name}". {suggestion(name, by_name)}')
        return by_name[name]

    def to_frame(self) -> pl.DataFrame:
        """One row for each parameter."""
        schema = {"parameter": pl.String, "estimate": pl.Float64, "se": pl.Float64}
        return pl.DataFrame(self.estimates, schema, orient="row")

    def tables(self) -> dict[str, pl.DataFrame]:
        """Short tables of derived figures, by their JSON key. They are printed under the estimates."""
        return {}

    def files(self) -> dict[str, str]:
        """The name and text of each file that a project, or the next calibration, can use as it is."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """The fit as `--json` prints it."""
        return {
            "title": self.title,
            "converged": self.converged,
            "observations": self.observations,
            "log_likelihood": self.log_likelihood,
            "estimates": self.to_frame().to_dicts(),
            **{name: table.to_dicts() for name, table in self.tables().items()},
            "checks": [check._asdict() | {"gap": check.gap} for check in self.checks],
            "notes": list(self.notes),
            "diagnostics": diagnostics(self.notes),
        }


def statsmodels(module: str) -> ModuleType:
    """Import a module of statsmodels, such as "tsa.filters.hp_filter", or say how to install it."""
    try:
        return importlib.import_module(f"statsmodels.{module}")
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "statsmodels":
            raise
        raise InputError("This calibration needs statsmodels. Install it with: pip install statsmodels") from None
