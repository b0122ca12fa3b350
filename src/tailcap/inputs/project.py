"""The project file: what to read, what to assume, and what to compute."""

import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, Field, create_model

from tailcap.core.economy import EconomySettings
from tailcap.core.errors import InputError, suggestion
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.result import RiskSettings
from tailcap.core.settings import Label, Number, OneOrMore, Settings
from tailcap.credit.registry import MODELS
from tailcap.inputs.aggregation import AggregationTable
from tailcap.inputs.risk_types import RiskType, risk_types
from tailcap.inputs.sensitivity import SensitivitySettings
from tailcap.inputs.steering import CapitalSettings, LimitSettings
from tailcap.inputs.stress import StressSettings
from tailcap.tables.files import Files


def _model_name(name: str) -> str:
    spelled = name.strip().lower().replace("_", "-").replace("+", "-plus")
    if spelled not in MODELS:
        raise ValueError(f'there is no model "{name}". {suggestion(name, MODELS)}')
    return spelled


_ModelName = Annotated[str, AfterValidator(_model_name), Field(json_schema_extra={"enum": [*MODELS]})]


class RunSettings(RiskSettings):
    """What to compute."""

    models: Annotated[tuple[_ModelName, ...], OneOrMore] | None = None
    """Default: all that the inputs allow."""
    group_by: Annotated[Annotated[tuple[str, ...], OneOrMore] | None, Label("Report by")] = None
    """Columns of any part by which contributions are summed, such as the entity. Default: the sector."""
    horizon: Annotated[Number, Field(ge=0.001, le=50), Label("Horizon", "years")] = 1.0
    """In years. Losses are cumulative up to then, and the confidence levels refer to the whole span."""
    rollover: Annotated[bool, Label("Loans that mature", choices=("Are renewed", "Run off"))] = True
    """Whether loans are renewed when they mature. If not, they run off by their `maturity` and `amortisation`."""


class Labelled(Settings):
    """What every part's table takes."""

    labels: dict[str, str | int] = Field(default_factory=dict)
    """Values such as { entity = "Parent" } for the whole part, wherever it has no value of its own."""


class Project(Settings):
    """A Tailcap project. Paths are relative to this file."""

    run: Annotated[RunSettings, Label("What to compute")] = Field(default_factory=RunSettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    economy: EconomySettings = Field(default_factory=EconomySettings)
    aggregation: Annotated[AggregationTable | None, Label("Adding up the risks")] = None
    stress: Annotated[tuple[StressSettings, ...] | None, Label("Stresses")] = None
    capital: CapitalSettings | None = None
    limits: tuple[LimitSettings, ...] | None = None
    sensitivity: SensitivitySettings | None = None

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> Any: ...

    @staticmethod
    def installed() -> type["Project"]:
        """This class with the tables of all installed risk types."""
        return _with_tables_of(risk_types())

    def to_dict(self) -> dict[str, Any]:
        """All settings, defaults included."""
        return self.model_dump(mode="json", exclude_none=True)


@cache
def _with_tables_of(types: tuple[RiskType, ...]) -> type[Project]:
    stress: Any = StressSettings.installed()
    tables: dict[str, Any] = {"stress": (tuple[stress, ...] | None, None)}
    for each in types:
        own = each.settings
        labelled: Any = create_model(own.__name__, __base__=(Labelled, own), __doc__=own.__doc__)
        for name, kind in {
            each.table: (tuple[labelled, ...] if each.repeated else labelled) | None,
            **each.tables,
        }.items():
            if name in tables or name in Project.model_fields:
                raise InputError(f'The risk type "{each.table}" claims the table [{name}], which is taken. Remove it.')
            tables[name] = (kind, Field(default_factory=kind) if isinstance(kind, type) else None)
    return create_model("Project", __base__=Project, __doc__=Project.__doc__, **tables)


def open_project(
    source: str | Path | Mapping[str, Any], changes: Mapping[str, Any] | None = None, assignments: Iterable[str] = ()
) -> tuple[Project, Files]:
    """From a project file, the path of a book, or the tables themselves.

    `assignments` are texts such as "run.levels=[0.99]". They are applied first, and then the tables in `changes`.
    """
    files, name = Files(), None
    if isinstance(source, Mapping):
        values = dict(source)
    elif Path(source).name.lower().endswith((".toml", ".toml.txt")):
        name = str(source)
        values = files.toml(name)
        files.folder = Path(source).parent
    else:
        values = {"book": {"path": str(source)}}
    for assignment in assignments:
        values = merged(values, parse_assignment(assignment, files))
    return Project.installed().parse(files.with_frames(merged(values, changes or {})), name), files


def merged(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(values)
    for key, value in changes.items():
        if isinstance(value, Mapping):
            before = result.get(key)
            if isinstance(before, str) and not any(isinstance(inner, Mapping) for inner in value.values()):
                before = {"path": before}  # a setting of a table that was named by its path alone
            value = merged(before if isinstance(before, Mapping) else {}, value)
        result[key] = str(value) if isinstance(value, Path) else value
    return result


def parse_assignment(text: str, files: Files) -> dict[str, Any]:
    """The value is TOML, or else plain text. A file that is not beside the project is looked for where the user is."""
    key, equals, written = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f'--set takes section.key=value, not "{text}".')
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        value = written
    try:
        if isinstance(value, str) and Path(value).is_file() and not files.locate(value).exists():
            value = str(Path(value).resolve())
    except (OSError, ValueError, RuntimeError):
        pass  # not a path
    for part in reversed(key.split(".")):
        value = {part.strip(" \"'"): value}
    return value
