"""What a risk type is built from. `docs/plugins.md` shows how; later releases keep these names working."""

from tailcap.analysis.inputs import Inputs
from tailcap.analysis.step import Step, holding_of
from tailcap.analysis.totals import result_alone
from tailcap.core.book import Book
from tailcap.core.errors import InputError
from tailcap.core.factors import NamedFactors
from tailcap.core.holding import Holding, Worsening
from tailcap.core.montecarlo.part import Outcome, Part, Scenarios
from tailcap.core.notes import Note, info, warning
from tailcap.core.result import Result
from tailcap.core.settings import Label, Positive, Settings
from tailcap.inputs.risk_types import RiskType
from tailcap.report.chapter import Presenter
from tailcap.report.table import Table

__all__ = [
    "Book",
    "Holding",
    "InputError",
    "Inputs",
    "Label",
    "NamedFactors",
    "Note",
    "Outcome",
    "Part",
    "Positive",
    "Presenter",
    "Result",
    "RiskType",
    "Scenarios",
    "Settings",
    "Step",
    "Table",
    "Worsening",
    "holding_of",
    "info",
    "result_alone",
    "warning",
]
