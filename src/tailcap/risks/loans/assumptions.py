"""The assumptions on the dependence of defaults that a sensitivity moves."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.sensitivity import Assumption
from tailcap.core.factor_model import FactorModel
from tailcap.inputs.sensitivity import SensitivitySettings
from tailcap.numerics.correlation import nearest_root
from tailcap.risks.loans.risk import loans_of
from tailcap.risks.loans.uncertainty.ranges import ranges_of_the_draws


def assumptions(inputs: Inputs, ranges: SensitivitySettings) -> Iterator[Assumption]:
    yield from ranges_of_the_draws(inputs, ranges)
    credit = loans_of(inputs)
    model = credit.model

    def with_model(changed: FactorModel | None) -> Inputs | None:
        return None if changed is None else inputs.changed({CREDIT: replace(credit, model=changed)})

    def copula(freedom: float) -> Inputs | None:
        return with_model(None if freedom == model.degrees_of_freedom else replace(model, degrees_of_freedom=freedom))

    def downturn(tie: float) -> Inputs | None:
        return with_model(None if tie == model.lgd_correlation else replace(model, lgd_correlation=tie))

    if model.sector_correlation is not None and len(credit.book.sectors) > 1:
        shifts = ranges.sector_correlation_shift
        yield Assumption("sector-correlation", shifts, _shift_text, lambda by: with_model(_shifted(model, by)))
    freedom = ranges.degrees_of_freedom or min(model.degrees_of_freedom / 2, ranges.usual_freedom)
    yield Assumption("copula", (math.inf, freedom), _copula_text, copula)
    ties = ranges.lgd_correlation or (0.0, min(model.lgd_correlation + ranges.usual_downturn, 0.95))
    yield Assumption("downturn-lgd", ties, "correlation {:g}".format, downturn)


def _copula_text(freedom: float) -> str:
    return "Gaussian" if math.isinf(freedom) else f"t, {freedom:g} degrees of freedom"


def _shift_text(shift: float) -> str:
    return f"{abs(shift):.0%} of the way to {int(shift > 0)}"


def _shifted(model: FactorModel, shift: float) -> FactorModel | None:
    if not shift or model.sector_correlation is None:
        return None
    values = model.sector_correlation.values
    end = np.ones_like(values) if shift > 0 else np.eye(len(values))
    return model.with_sector_root(nearest_root(values + abs(shift) * (end - values), model.sector_root))
