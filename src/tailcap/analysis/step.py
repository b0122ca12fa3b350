"""A step of a run: a function that declares the results that it needs, and returns one."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, get_type_hints

from tailcap.analysis.inputs import Inputs
from tailcap.core.holding import Holding
from tailcap.core.notes import Note
from tailcap.core.result import Result


class Section(Protocol):
    """What a step adds to the result: a `Record`, and so saved and loaded."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    def results(self) -> Mapping[str, Result]:
        """Its results by name. Those with an allocation get a contributions file."""


@dataclass(frozen=True)
class Step:
    """`run(settings, inputs, **needs)` gives its result, and `check(settings, inputs)` the notes on its inputs."""

    key: str
    """Its name in the JSON, and for the steps that need it."""
    settings: Callable[[Inputs], Any]
    """What the project says about it. None where the project does not ask for this step."""
    run: Callable[..., Any]
    """Its return annotation is the record as which the section is loaded. It may return None, for no section."""
    check: Callable[[Any, Inputs], Iterable[Note]] | None = None
    """It simulates nothing."""
    needs: Collection[str] | Callable[[Any], Collection[str]] = ()
    """The keys of the steps whose results `run` takes, or None for one that is not asked for. They may depend on the
    settings."""
    answers: tuple[str, ...] = ()
    """The names among its results of those that are the loss of its risk type's part, the best first. The total then
    does not simulate that part alone again."""
    other_models: tuple[str, ...] = ()
    """Those of the `answers` that follow another model than the part has in the total."""
    is_section: bool = True
    """If not, it runs only when another step needs it, and is not saved."""

    @property
    def record(self) -> Any:
        return get_type_hints(self.run)["return"]


def always(inputs: Inputs) -> bool:
    """The `settings` of a step that has none."""
    return True


def holding_of(table: str) -> Callable[[Inputs], Holding | None]:
    """The `settings` of a step that runs where the project has this table: the holding that was read from it."""
    return lambda inputs: next(
        (inputs.holdings[name] for name, each in inputs.origins.items() if each.type.table == table), None
    )


def run_steps(steps: Sequence[Step], inputs: Inputs, wanted: Iterable[str]) -> dict[str, Any]:
    """The results of the `wanted` steps and of all that these need, by key. Each runs once."""
    by_key, done = {step.key: step for step in steps}, dict[str, Any]()

    def result_of(key: str) -> Any:
        if key not in done and (step := by_key.get(key)) and (settings := step.settings(inputs)) is not None:
            needs = step.needs(settings) if callable(step.needs) else step.needs
            done[key] = step.run(settings, inputs, **{name: result_of(name) for name in needs})
        return done.get(key)

    for key in wanted:
        result_of(key)
    return done
