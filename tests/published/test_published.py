import math

import pytest

from tests.published import OUT_OF_REACH, Figure, comparison, sources

COMPARISONS = {
    f"{module.__name__.rpartition('.')[2]}.{function.__name__}": function
    for module, functions in sources()
    for function in functions
}


@pytest.mark.parametrize("name", COMPARISONS)
def test_published_figures(name):
    figures = list(COMPARISONS[name]())
    assert figures and all(math.isfinite(figure.tolerance) for figure in figures)
    assert [figure for figure in figures if not figure.error <= (figure.guard or figure.tolerance)] == []


def test_a_guard_or_a_fitted_input_never_counts_as_reproduced():
    plain, fitted = comparison(lambda: (), digit=0.01), comparison(lambda: (), fitted=True)
    figures = [Figure("", 0.90, ours, 0.05, OUT_OF_REACH) for ours in (0.904, 0.93, 0.96)]
    assert [figure.verdict(plain) for figure in figures] == ["printed digits", "within noise", "missed"]
    assert [figure.verdict(fitted) for figure in figures] == ["fitted", "fitted", "missed"]
