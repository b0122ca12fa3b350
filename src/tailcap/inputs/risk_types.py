"""Risk types, and how they are found: each is an entry point of the group `tailcap.risks`."""

import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailcap.core.errors import InputError
from tailcap.core.holding import Holding
from tailcap.core.settings import Settings

if TYPE_CHECKING:
    from tailcap.analysis.dates.path import Way
    from tailcap.analysis.deals import Desk
    from tailcap.analysis.inputs import Inputs
    from tailcap.analysis.sensitivity import Assumption
    from tailcap.analysis.step import Step
    from tailcap.report.chapter import Presenter

GROUP = "tailcap.risks"


@dataclass(frozen=True, eq=False)
class RiskType:
    """One kind of risk. The first four fields put it in the total, the stresses, the group view and the report."""

    table: str
    """The name of its table in the project file."""
    title: str
    """What reports call it."""
    settings: type[Settings]
    """The keys of that table. Every table also takes `labels`."""
    read: Callable[[Any, "Inputs"], Holding]
    """From those settings, and from the inputs with the parts that were read before it."""
    steps: Sequence["Step"] = ()
    """The sections that it adds to a result."""
    presenters: Sequence["Presenter"] = ()
    """The chapters that it adds to a report."""

    part: str | None = None
    """The name of its part of the bank. Default: that of its table."""
    repeated: bool = False
    """Whether a project may have several of its tables. Each is then a part, called by its key `name`."""
    tables: Mapping[str, Any] = field(default_factory=dict)
    """The annotations of further tables that it owns. One that may not be None has its defaults where it is absent."""
    shocks: Mapping[str, str] = field(default_factory=dict)
    """Further keys of `[[stress]]`, each with what it multiplies. Its holding finds them in `Worsening.scales`."""
    order: int = 100
    """Lower ones are read first, and stand first in the results."""
    desk: Callable[[str, "Inputs"], "Desk"] | None = None
    """What trades the part of this name. Default: `Desk`, by `Holding.joined` and `Holding.only`."""
    way: Callable[["Inputs", "Inputs"], "Way"] | None = None
    """The stages from its holding at one date to that at another. Default: one step for its files."""
    assumptions: Callable[["Inputs", Any], Iterable["Assumption"]] | None = None
    """Those that a sensitivity moves beside PDs, LGDs and asset correlations, given the inputs and the ranges."""


@cache
def risk_types() -> tuple[RiskType, ...]:
    """All that are installed."""
    found: dict[str, RiskType] = {}
    for entry in entry_points(group=GROUP) or _of_a_checkout():
        try:
            loaded = entry.load()
        except Exception as error:
            raise InputError(
                f'The risk type "{entry.name}" cannot be loaded: {error!r}. Repair or remove it.'
            ) from error
        if not isinstance(loaded, RiskType):
            raise InputError(f'The entry point "{entry.name}" of {GROUP} is no tailcap.parts.RiskType.')
        if found.setdefault(loaded.table, loaded) is not loaded:
            raise InputError(f"Two installed risk types have the table [{loaded.table}]. Remove one.")
    return tuple(sorted(found.values(), key=lambda each: (each.order, each.table)))


def _of_a_checkout() -> list[EntryPoint]:
    """Those that installing would register, for source that is run as it lies, or was installed editable before."""
    try:
        project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))["project"]
        return [EntryPoint(name, value, GROUP) for name, value in project["entry-points"][GROUP].items()]
    except (OSError, KeyError, tomllib.TOMLDecodeError):
        raise InputError(
            "No risk type is installed. Install Tailcap again with pip, which registers its own."
        ) from None
