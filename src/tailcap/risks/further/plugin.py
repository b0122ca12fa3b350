"""Further risks as a risk type."""

from dataclasses import replace

from tailcap.aggregation.scored import KnownLoss
from tailcap.analysis.inputs import Inputs
from tailcap.inputs.risk_types import RiskType
from tailcap.risks.further.table import RiskTable


def read(settings: RiskTable, inputs: Inputs) -> KnownLoss:
    risk, notes = settings.resolve(inputs.files)
    holding = risk.holding(inputs.levels[-1])
    return replace(holding, notes=(*notes, *holding.notes))


FURTHER_RISKS = RiskType("risks", "Further risks", RiskTable, read, repeated=True, order=20)
