"""The ranges of a sensitivity, taken from the draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.sensitivity import Assumption
from tailcap.credit.uncertainty.draws import Draws
from tailcap.inputs.sensitivity import SensitivitySettings
from tailcap.risks.loans.risk import loans_of
from tailcap.risks.loans.uncertainty.draws import RANGE, drawn, one_year_pds, read_draws


def ranges_of_the_draws(inputs: Inputs, ranges: SensitivitySettings) -> Iterator[Assumption]:
    """For each parameter that the draws vary, unless the user has set its range. The others stay the project's."""
    if inputs.project.uncertainty is None:
        return
    loans, draws = loans_of(inputs), read_draws(inputs.project.uncertainty, inputs)[0]
    loss, pd, ones = np.abs(loans.book.default_loss), one_year_pds(loans), np.ones(len(draws))
    same_pds = replace(draws, pd_scale=ones, grade_scale=np.ones_like(draws.grade_scale))
    same_correlations: dict[str, Any] = {"family": np.full(len(loss), -1), "has_common": False}
    kinds = {
        "pd": (draws.pd_growth(loss * pd * (pd < 1)), "× {:.3g}", replace(draws, lgd_scale=ones, **same_correlations)),
        "lgd": (draws.lgd_scale, "× {:.3g}", replace(same_pds, **same_correlations)),
        "asset-correlation": (draws.correlations(loss), "{:.1%}", replace(same_pds, lgd_scale=ones)),
    }

    def changed(end: tuple[str, Draws]) -> Inputs:
        return inputs.changed({CREDIT: drawn(loans, end[1])})

    for name, (values, layout, alone) in kinds.items():
        if np.ptp(values) and f"{name.replace('-', '_')}_scale" not in ranges.model_fields_set:
            order, ends = np.argsort(values, kind="stable"), []
            for share, side in zip(RANGE, ("low", "high"), strict=True):
                # A single draw's grades may be far from typical, so its neighbours count too.
                place, reach = int(len(draws) * share - 1e-9), len(draws) // 200
                near = order[place - reach : place + reach + 1]
                ends.append((f"{layout.format(values[near].mean())}, a {side} draw", alone.mean(near)))
            yield Assumption(name, (ends[0], ends[1]), lambda end: end[0], changed)
