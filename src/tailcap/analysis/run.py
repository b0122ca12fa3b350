"""Running a project."""

from collections.abc import Iterator
from dataclasses import replace

from tailcap.aggregation.heavy_tails import without_mean
from tailcap.analysis.inputs import Inputs, Source, open_inputs
from tailcap.analysis.outcome import MODELS_KEY, Analysis, Headline, Models, Provenance
from tailcap.analysis.step import Step, run_steps
from tailcap.analysis.steps import all_steps
from tailcap.core.errors import InputError, listed
from tailcap.core.horizon import span
from tailcap.core.keywords import ProjectTable
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.result import Progress
from tailcap.inputs.risk_types import risk_types
from tailcap.numerics.jit import NO_CACHE, has_cache, why_plain


def run(source: Source, *, progress: Progress | None = None, **tables: ProjectTable) -> Analysis:
    """Run a `source`: a project file, a book's file, a `Book`, or a dict with the tables of a project file.

    `tables` change single settings: `run("project.toml", simulation={"seed": 1})`. They are those of a project file:
    `run`, `simulation`, `economy`, `aggregation`, `stress`, `capital`, `limits`, `sensitivity`, and those of every
    installed risk type. The manual's page "Settings" lists their keys.
    `progress(task, fraction)` is called as long work advances.
    """
    return analyse(open_inputs(source, tables, progress))


def check(inputs: Inputs) -> tuple[Note, ...]:
    """Validate what reading has not, and return the notes on all inputs. It simulates nothing."""
    return _checked(replace(inputs, may_simulate=False))


def _checked(inputs: Inputs) -> tuple[Note, ...]:
    notes = list(_on_absent_parts(inputs))
    if not inputs.holdings:
        raise InputError("The project has nothing to compute. Give it a [book] table with a path.")
    if inputs.credit is None and inputs.project.run.models:
        raise InputError("run.models names credit models, but the project has no [book].")
    notes += (note for holding in inputs.holdings.values() for note in holding.notes)
    notes += (*_on_other_horizons(inputs), *inputs.request().notes)
    steps = _possible_steps(inputs)
    for step in steps:
        if (settings := step.settings(inputs)) is not None and step.check:
            notes += step.check(settings, inputs)
    others = [step for step in all_steps() if step.key not in {each.key for each in steps} and step.is_section]
    if left_out := [step.key for step in others if step.settings(inputs) not in (None, True)]:
        notes.append(warning("no-capital", f"With no capital figure, the run leaves out {listed(left_out)}."))
    return once(notes)


def _possible_steps(inputs: Inputs) -> list[Step]:
    """Where a part of the total has no mean there is no capital, and only the losses themselves can be given."""
    if without_mean(inputs.holdings) and without_mean(inputs.bank.holdings):
        return [step for step in all_steps() if step.answers or step.key in ("own", "aggregation", "headline")]
    return all_steps()


def analyse(inputs: Inputs) -> Analysis:
    checked, steps = _checked(inputs), _possible_steps(inputs)
    keys = [step.key for step in steps if step.is_section]
    done = run_steps(steps, inputs, [*keys, "headline"])
    sections = {key: done[key] for key in keys if done.get(key) is not None}
    computed = [note for section in sections.values() for note in section.notes]
    computed += [] if has_cache() else [info("no-kernel-cache", NO_CACHE)]
    computed += [info("plain-kernels", reason)] if (reason := why_plain()) else []
    models, headline, credit = sections.pop(MODELS_KEY, Models({})), done["headline"], inputs.credit
    unused = models.unused - set(computed)
    return Analysis(
        **vars(Provenance.of(inputs)),
        answer=headline and Headline.of(headline.source, headline.result),
        notes=once(note for note in (*checked, *computed) if note not in unused or note.severity == "warning"),
        horizon=inputs.horizon,
        totals=credit.totals if credit else None,
        repaired_correlation=models.repaired_correlation,
        models=models.by_name,
        sections=sections,
        book=credit.book if credit else None,
        ledger=headline and headline.ledger,
        locations=frozenset(inputs.files.locations),
    )


def _on_absent_parts(inputs: Inputs) -> Iterator[Note]:
    """A table that belongs to a part which the project lacks is an error, unless it only has settings of a model."""
    present, unused = {origin.type for origin in inputs.origins.values()}, []
    for kind in (kind for kind in risk_types() if kind not in present):
        for name, annotation in kind.tables.items():
            table = getattr(inputs.project, name)
            if table and not isinstance(annotation, type):
                raise InputError(
                    f"{f'[[{name}]]' if isinstance(table, tuple) else f'[{name}]'} needs a [{kind.table}]."
                )
            unused += [f"[{name}]"] if table and table.changed() else []
    unused += ["[economy]"] if inputs.credit is None and inputs.project.economy.changed() else []
    if unused:
        yield info("unused-input", f"No model of this run uses {listed(unused, 'or')}.")


def _on_other_horizons(inputs: Inputs) -> Iterator[Note]:
    """On the parts that have sections, and keep a horizon of their own there."""
    wanted = inputs.project.run.horizon
    for name, holding in inputs.holdings.items():
        if wanted not in (1, holding.horizon) and inputs.origins[name].type.steps:
            message = f"The figures of [{name}] are for {span(holding.horizon)}, and not for run.horizon = {wanted:g}."
            yield warning("horizon-not-followed", message)
