import numpy as np
import pytest

from tailcap.core.errors import InputError
from tailcap.core.result import Request, Tail
from tailcap.integrated.interaction import Interaction


def result(capital, error=None, level=0.99):
    return Request(level, "var").result(1.0, None, [Tail(var=1.0 + capital, es=None, var_se=error)])


@pytest.mark.parametrize(
    ("capitals", "index", "verdict"),
    [
        ((1, 3, 5), 1.25, "malign"),
        ((1, 3, 2), 0.5, "benign"),
        ((0.1, 0.2, 0.3), 1, "benign"),
        ((1, 3, 0), 0, "benign"),
        ((0, 0, 5), None, None),
        ((1, -2, 5), None, None),
        ((1, 3, -1), None, None),
    ],
)
def test_index_of_exact_results(capitals, index, verdict):
    found = Interaction.of(*map(result, capitals))
    row = found.to_dict()["interaction"][0]
    assert (row["level"], row["index"], row["index_se"], row["verdict"]) == (0.99, pytest.approx(index), None, verdict)
    assert bool(found.notes) == (index is None)
    assert found.to_frame()["verdict"].to_list() == [verdict]


def test_independent_errors_add_in_squares():
    row = Interaction.of(result(1, 0.3), result(3, 0.4), result(4.4, 0.2)).at(0.99)
    assert row.index_se == pytest.approx(1.1 * np.hypot(0.5 / 4, 0.2 / 4.4))
    assert row.verdict == "unclear"


def test_results_must_share_their_levels():
    with pytest.raises(InputError, match="same levels"):
        Interaction.of(result(1), result(1), result(1, level=0.9))
