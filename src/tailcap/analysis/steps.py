"""The steps of a run. Checking, running, saving and loading all follow this list."""

from tailcap.analysis import entities, group, totals
from tailcap.analysis.steering import adequacy, large_exposures, limits
from tailcap.analysis.step import Step, always
from tailcap.analysis.stress import check_stress, run_stress
from tailcap.inputs.risk_types import risk_types

_OF_THE_BANK = (
    Step("aggregation", totals.aggregation_table, totals.run_aggregation, totals.check_aggregation, needs=["own"]),
    Step("headline", always, totals.run_headline, needs=["own", "aggregation"], is_section=False),
    Step("total", always, totals.run_total, needs=["headline"], is_section=False),
    Step("ledger", always, totals.run_ledger, needs=["total"], is_section=False),
    Step("breakdown", group.breakdown_columns, group.run_breakdown, needs=["headline"]),
    Step("largest_names", always, group.run_largest_names, needs=["headline"]),
    Step("entities", entities.entities_of, entities.run_entities, entities.check_entities, needs=["own", "total"]),
    Step("stress", lambda inputs: inputs.project.stress or None, run_stress, check_stress, ["own", "aggregation"]),
    Step("adequacy", adequacy.available, adequacy.run_adequacy, adequacy.check_adequacy, ["total", "stress"]),
    Step("limits", lambda inputs: inputs.project.limits or None, limits.run_limits, limits.check_limits, limits.needs),
    Step("large_exposures", large_exposures.tier1, large_exposures.run_large_exposures),
)


def all_steps() -> list[Step]:
    """Those of the risk types, and then those of the whole bank."""
    of_types = [step for kind in risk_types() for step in kind.steps]
    own = Step("own", always, totals.run_own, needs=[step.key for step in of_types if step.answers], is_section=False)
    return [*of_types, own, *_OF_THE_BANK]
