"""Risk types that are known only by their loss distribution."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcap.aggregation.compound import CompoundPoisson
from tailcap.aggregation.marginals import Discrete, Lognormal, Marginal, Normal, Pareto, StudentT
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.settings import CREDIT, Amount, Freedom, Size
from tailcap.core.distribution import scenario_distribution
from tailcap.core.errors import InputError, counted
from tailcap.core.notes import Note, info, warning
from tailcap.core.settings import Label, Number, settings_of

_FEW_BEYOND = 20
_PARAMETERS = ("mean", "std", "degrees_of_freedom", "log_mean", "log_std", "frequency", "shape", "scale")


@dataclass(frozen=True, eq=False)
class Risk:
    """A further risk type, such as operational or business risk: its loss over one year.

    The arguments are the keys of a `[[risks]]` table. `losses` and `weights` are arrays in place of its file.
    """

    name: Annotated[str, Field(pattern=r"\S"), "Its label in the correlations and in the results."]
    distribution: Annotated[
        Literal["normal", "t", "lognormal", "compound", "pareto"] | None,
        "Default: compound where `frequency` is given, t where `degrees_of_freedom` is, lognormal where `log_std` is, "
        "pareto where `shape` is, else normal.",
    ] = None
    _: KW_ONLY
    mean: Annotated[
        Amount | None,
        Label("Expected loss", "amount"),
        "The expected loss. Default: 0, except for the lognormal distribution.",
    ] = None
    std: Annotated[Size | None, Label("Standard deviation", "amount"), "The standard deviation of the loss."] = None
    degrees_of_freedom: Annotated[Freedom | None, "Of the t distribution."] = None
    log_mean: Annotated[
        Annotated[Number, Field(ge=-60, le=60)] | None,
        "The mean of the logarithm of a lognormal loss, or of each single loss in a compound one.",
    ] = None
    log_std: Annotated[Annotated[Number, Field(gt=0, le=5)] | None, "The standard deviation of that logarithm."] = None
    frequency: Annotated[
        Annotated[Number, Field(ge=1e-6, le=1e5)] | None,
        "The mean of a compound loss's Poisson number of single losses in a year.",
    ] = None
    shape: Annotated[
        Annotated[Number, Field(ge=-1, le=3)] | None,
        "Of a generalised Pareto loss, or of each single loss in a compound one. From 0.5 it has no variance, and from "
        "1 no mean.",
    ] = None
    scale: Annotated[Size | None, "Of that Pareto loss, as an amount. Its mean is scale / (1 − shape)."] = None
    losses: Annotated[
        ArrayLike | None,
        "In place of a distribution: a table with the column loss, and probability if the rows are not equally likely.",
    ] = field(default=None, repr=False)
    weights: Annotated[ArrayLike | None, "The probabilities of the losses, in any unit."] = field(
        default=None, repr=False
    )
    exposure: Annotated[
        Size | None,
        Label("Exposure", "amount"),
        'Of the loans behind a risk named "credit". It switches on the moment estimator.',
    ] = None

    def __post_init__(self) -> None:
        for name, value in _Arguments.parse({name: getattr(self, name) for name in _Arguments.model_fields}):
            object.__setattr__(self, name, value)
        try:
            kind = family(vars(self))
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if self.losses is None and self.weights is not None:
            raise InputError(f'risk "{self.name}" has weights, but no losses.')
        object.__setattr__(self, "_law", self._marginal(kind))

    @property
    def marginal(self) -> Marginal:
        return vars(self)["_law"]

    def _marginal(self, kind: str) -> Marginal:
        mean, std = self.mean or 0.0, self.std or 0.0
        if self.losses is not None:
            return Discrete(scenario_distribution(self.losses, self.weights, f'risk "{self.name}"'))
        if self.degrees_of_freedom:
            return StudentT(mean, std, self.degrees_of_freedom)
        single: Pareto | Lognormal
        if self.shape is not None and self.scale:
            single = Pareto(self.shape, self.scale)
        elif self.log_mean is not None and self.log_std:
            single = Lognormal.of_logarithm(self.log_mean, self.log_std)
        else:
            return Lognormal(mean, std) if kind == "lognormal" else Normal(mean, std)
        return CompoundPoisson(self.frequency, single) if self.frequency else single

    def holding(self, level: float) -> KnownLoss:
        """As a part of a bank whose highest level is this."""
        return KnownLoss(self.marginal, exposure=self.exposure, notes=tuple(self.notes(level)))

    def notes(self, level: float) -> list[Note]:
        """What was assumed about it, and what limits its figures at this level."""
        marginal, subject = self.marginal, f'Risk "{self.name}"'
        if not isinstance(marginal, Discrete):
            guessed = self.distribution is None and isinstance(marginal, Normal)
            message = f"{subject} names no distribution, so it is taken to be normal."
            return [info("normal-assumed", message)] if guessed else []
        message = (
            f"{subject}: the {counted(len(marginal.distribution.losses), 'scenario')} are taken as its exact "
            "distribution, with losses positive. Their sampling error is in none of the standard errors."
        )
        notes = [info("scenarios-as-given", message)]
        beyond = int(np.sum(np.cumsum(marginal.distribution.probabilities[::-1]) <= (1 - level) * (1 + 1e-9)))
        if beyond < _FEW_BEYOND:
            message = (
                f"{subject} has {counted(beyond, 'scenario')} beyond the {100 * level:.10g}% level. If they are "
                "a sample, that is too few, and its tail is probably understated."
            )
            notes.append(warning("few-scenarios-given", message))
        return notes


_Arguments = settings_of(Risk, losses=None, weights=None)


def family(values: Mapping[str, Any]) -> str:
    """The kind of distribution of a risk's settings. Raises a ValueError unless they hold its parameters alone."""
    name, given = values["name"], [key for key in _PARAMETERS if values[key] is not None]
    if values["exposure"] is not None and name.strip().casefold() != CREDIT:
        raise ValueError(f'risk "{name}": only a risk named "{CREDIT}" takes an exposure')
    if values["losses"] is not None:
        if extra := given + (["distribution"] if values["distribution"] else []):
            raise ValueError(f'risk "{name}" is given by its losses, so remove {" and ".join(extra)}')
        return "losses"
    logs = "log_mean" in given or "log_std" in given
    pareto = ["shape", "scale"] if "shape" in given or "scale" in given else []
    implied = {
        "compound": "frequency" in given,
        "t": "degrees_of_freedom" in given,
        "lognormal": logs,
        "pareto": pareto,
        "normal": True,
    }
    kind = values["distribution"] or next(kind for kind, holds in implied.items() if holds)
    needed, optional = {
        "normal": (["std"], ["mean"]),
        "t": (["std", "degrees_of_freedom"], ["mean"]),
        "lognormal": (["log_mean", "log_std"] if logs else ["mean", "std"], []),
        "compound": (["frequency", *(pareto or ["log_mean", "log_std"])], []),
        "pareto": (["shape", "scale"], []),
    }[kind]
    subject = f'risk "{name}" has a {kind} distribution'
    if extra := [key for key in given if key not in needed + optional]:
        raise ValueError(f"{subject}, given by {' and '.join(needed)}, so remove {' and '.join(extra)}")
    if missing := [key for key in needed if key not in given]:
        raise ValueError(f"{subject}, which needs {' and '.join(missing)}" + ("" if given else "; or give losses"))
    if kind == "lognormal" and not logs and not 0 < values["std"] < math.exp(12.5) * values["mean"]:
        raise ValueError(f"{subject}, which needs a positive mean, in the same unit as std")
    if values["exposure"] is not None and pareto and values["shape"] >= 0.5:
        raise ValueError(f"{subject} without a variance, which no book of loans has. Remove exposure")
    return kind
