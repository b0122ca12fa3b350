"""What a risk type is built from. `docs/plugins.md` shows how; later releases keep these names working."""

from tailcap.aggregation.compound import CompoundPoisson
from tailcap.aggregation.marginals import Discrete
from tailcap.aggregation.scored import KnownLoss
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.step import Step, holding_of
from tailcap.analysis.totals import result_alone
from tailcap.calibration.vasicek import Rate
from tailcap.core.book import Book
from tailcap.core.distinct import distinct
from tailcap.core.distribution import LossDistribution
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.factors import NamedFactors
from tailcap.core.holding import Holding, Tie, Worsening, stacked_labels
from tailcap.core.montecarlo.part import Outcome, Part, Replay, Scenarios
from tailcap.core.montecarlo.tail import Tail
from tailcap.core.notes import Note, info, warning
from tailcap.core.obligors import Register
from tailcap.core.rates import CurveMoves, RateRisk
from tailcap.core.result import Result
from tailcap.core.settings import Label, Number, Positive, Settings, Whole
from tailcap.inputs.risk_types import RiskType
from tailcap.inputs.tape.settings import Lookups
from tailcap.integrated.interaction import Interaction
from tailcap.numerics.arrays import Bools, Floats, Ints, sum_by
from tailcap.numerics.linear import product
from tailcap.parts.clients import Clients
from tailcap.parts.counterparties import claims_on, clients_following, clients_of, read_claims
from tailcap.parts.curves import Yields, read_curve, read_yields
from tailcap.parts.itemised import Itemised, ItemisedHolding
from tailcap.parts.link import estimated_link
from tailcap.parts.pareto import ParetoFit
from tailcap.parts.presenting import capital_sentence, causes_by, result_tables
from tailcap.parts.reading import amounts, labels_of
from tailcap.report.chapter import Presenter
from tailcap.report.drawing import Chart, bars, figure
from tailcap.report.formats import amount
from tailcap.report.table import Table
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File, TableSettings
from tailcap.tables.table import Table as InputTable
from tailcap.tables.table import read_table

__all__ = [
    "Book",
    "Bools",
    "Chart",
    "Clients",
    "Column",
    "CompoundPoisson",
    "CurveMoves",
    "Discrete",
    "File",
    "Files",
    "Floats",
    "Holding",
    "InputError",
    "InputTable",
    "Inputs",
    "Interaction",
    "Ints",
    "Itemised",
    "ItemisedHolding",
    "KnownLoss",
    "Label",
    "Lookups",
    "LossDistribution",
    "NamedFactors",
    "Note",
    "Number",
    "Outcome",
    "ParetoFit",
    "Part",
    "Positive",
    "Presenter",
    "Problem",
    "Rate",
    "RateRisk",
    "Register",
    "Replay",
    "Result",
    "RiskType",
    "Scenarios",
    "Settings",
    "Step",
    "Table",
    "TableSettings",
    "Tail",
    "Tie",
    "Whole",
    "Worsening",
    "Yields",
    "amount",
    "amounts",
    "bars",
    "capital_sentence",
    "causes_by",
    "claims_on",
    "clients_following",
    "clients_of",
    "counted",
    "distinct",
    "estimated_link",
    "figure",
    "holding_of",
    "info",
    "labels_of",
    "product",
    "quoted",
    "read_claims",
    "read_curve",
    "read_table",
    "read_yields",
    "result_alone",
    "result_tables",
    "stacked_labels",
    "sum_by",
    "warning",
]
