"""The project file: what to read, what to assume, and what to compute."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, Field, create_model

from tailcap.core.dependence import MATRICES, Dependence
from tailcap.core.errors import InputError, suggestion
from tailcap.core.result import RiskSettings
from tailcap.core.settings import Correlation, Number, OneOrMore, Settings, settings_of
from tailcap.credit.concentration.measures import ConcentrationSettings
from tailcap.credit.registry import MODELS, table_name
from tailcap.inputs.aggregation import AggregationTable, MarketTable, RiskTable
from tailcap.inputs.matrix import correlation_matrix
from tailcap.inputs.registry import RISK_TYPES, settings_of_type
from tailcap.inputs.sensitivity import SensitivitySettings
from tailcap.inputs.steering import CapitalSettings, LimitSettings
from tailcap.inputs.stress import StressSettings
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.bonds.table import BondsSettings
from tailcap.risks.fx_loans.reader import FxLoansSettings
from tailcap.risks.loans.revaluation import MigrationSettings
from tailcap.risks.loans.tranches.settings import TrancheSettings
from tailcap.tables.files import Files
from tailcap.tables.options import File, TableSettings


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
    group_by: Annotated[tuple[str, ...], OneOrMore] | None = None
    """Columns by which contributions are summed. Default: the sector."""
    horizon: Annotated[Number, Field(ge=0.001, le=50)] = 1.0
    """In years. Losses are cumulative up to then, and the confidence levels refer to the whole span."""
    rollover: bool = True
    """Whether loans are renewed when they mature. If not, they run off by their `maturity` and `amortisation`."""


if TYPE_CHECKING:
    DependenceTable = Settings
else:
    _Matrix = Correlation | dict[str, dict[str, Number]] | File | None
    DependenceTable = settings_of(Dependence, "DependenceTable", **dict.fromkeys(MATRICES, _Matrix))


class _Tables(Settings):
    book: BookSettings | None = None
    dependence: DependenceTable = Field(default_factory=DependenceTable)
    run: RunSettings = Field(default_factory=RunSettings)
    concentration: ConcentrationSettings = Field(default_factory=ConcentrationSettings)
    migration: MigrationSettings | None = None
    stress: tuple[StressSettings, ...] | None = None
    tranches: tuple[TrancheSettings, ...] | None = None
    market: MarketTable | None = None
    risks: tuple[RiskTable, ...] | None = None
    aggregation: AggregationTable | None = None
    capital: CapitalSettings | None = None
    limits: tuple[LimitSettings, ...] | None = None
    sensitivity: SensitivitySettings | None = None

    def read_dependence(self, files: Files) -> Dependence:
        values = dict(self.dependence)
        for name in MATRICES:
            if isinstance(given := values[name], str | TableSettings):
                values[name] = correlation_matrix(given, f"dependence.{name}", files)
        return Dependence(**values)

    def model_settings(self, model: str) -> dict[str, Any]:
        """The keys that the user set in a model's own table."""
        table = getattr(self, table_name(model)) if MODELS[model].settings else None
        return {} if table is None else {name: getattr(table, name) for name in table.model_fields_set}

    def to_dict(self) -> dict[str, Any]:
        """All settings, defaults included."""
        return self.model_dump(mode="json", exclude_none=True)


def _with_registered_tables() -> Any:
    tables: dict[str, Any] = {name: (settings_of_type(name) | None, None) for name in RISK_TYPES}
    for name, model in MODELS.items():
        if model.settings:
            tables[table_name(name)] = (model.settings, Field(default_factory=model.settings))
    return create_model(
        "Project", __base__=_Tables, __doc__="A Tailcap project. Paths are relative to this file.", **tables
    )


if TYPE_CHECKING:

    class Project(_Tables):
        bonds: BondsSettings | None = None
        fx_loans: FxLoansSettings | None = None

else:
    Project = _with_registered_tables()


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
    return Project.parse(merged(values, changes or {}), name), files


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
