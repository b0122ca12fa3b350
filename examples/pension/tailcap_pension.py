"""A pension fund whose deficit grows when rates fall, and when its members live longer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from tailcap.parts import Holding, Inputs, Label, NamedFactors, Outcome, Part, Positive, RiskType, Scenarios, Settings


class PensionSettings(Settings):
    """The pension fund."""

    rate_std: Annotated[Positive, Label("Risk from rates", "amount")]
    """The standard deviation of the deficit over one year that is due to interest rates."""
    longevity_std: Annotated[Positive, Label("Risk from longevity", "amount")]
    """The same for the members' lives."""


class Deficit(Part):
    dimension, expected_loss = 1, 0.0

    def __init__(self, settings: PensionSettings) -> None:
        self.settings = settings

    def mean(self, factors: np.ndarray) -> np.ndarray:
        return -self.settings.rate_std * factors[0]

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        longevity = generator.normal(0, self.settings.longevity_std, scenarios.factors.shape[1])
        return Outcome((self.mean(scenarios.factors) + longevity)[None])


@dataclass(frozen=True, eq=False)
class Fund(Holding):
    settings: PensionSettings
    factors = NamedFactors(("rate",), np.eye(1))

    @cached_property
    def part(self) -> Deficit:
        return Deficit(self.settings)


def read(settings: PensionSettings, inputs: Inputs) -> Fund:
    return Fund(settings)


PENSION = RiskType("pension", "Pension fund", PensionSettings, read)
