"""Every public function lists and describes its arguments."""

import inspect
import re
from typing import Unpack, get_args, get_origin

import pytest

import tailcap
from tailcap import interrisk
from tailcap.core.keywords import ProjectTable
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.inputs.project import Project
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.bonds.table import BondsSettings
from tailcap.risks.fx_loans.macro_factors import LognormalSettings
from tailcap.risks.fx_loans.reader import LoanTableSettings
from tailcap.tables.options import TableSettings

FUNCTIONS = [name for name in tailcap.__all__ if inspect.isfunction(getattr(tailcap, name))]


def keys_of(table):
    return set(Project.installed().model_fields[table].annotation.model_fields)


VALIDATED_BY = {
    "TableKeywords": lambda: TableSettings.model_fields,
    "SimulationKeywords": lambda: SimulationSettings.model_fields,
    "AggregateKeywords": lambda: interrisk._Keywords.model_fields,
    "BondKeywords": lambda: BondsSettings.model_fields,
    "BookKeywords": lambda: BookSettings.model_fields,
    "LoanKeywords": lambda: LoanTableSettings.model_fields,
    "LognormalKeywords": lambda: LognormalSettings.model_fields,
    "CreditRiskPlusKeywords": lambda: keys_of("creditrisk_plus"),
    "DiversificationKeywords": lambda: keys_of("diversification_factor"),
    "GranularityKeywords": lambda: keys_of("granularity"),
    "InfectionKeywords": lambda: keys_of("infection"),
    "IrbKeywords": lambda: keys_of("irb"),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_is_described_and_each_keyword_listed(name):
    function = getattr(tailcap, name)
    parameters = inspect.signature(function).parameters
    assert [each for each in parameters if not re.search(rf"`{each}\b", function.__doc__)] == []
    for each in parameters.values():
        if each.kind is each.VAR_KEYWORD and each.annotation is not ProjectTable:  # plugins add to a project's tables
            assert get_origin(each.annotation) is Unpack
            [listed] = get_args(each.annotation)
            assert set(listed.__annotations__) == set(VALIDATED_BY[listed.__name__]()) - set(parameters)
