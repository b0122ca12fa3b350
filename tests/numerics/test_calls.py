"""How kernels call each other and take their arguments. CI runs this with both compilers."""

from typing import NamedTuple

import numpy as np
import pytest

from tailcap.numerics.jit import Kernel, inlined, kernel, on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.jit.packing import packed


class _Inner(NamedTuple):
    wanted: bool
    weight: float


class _Outer(NamedTuple):
    table: np.ndarray
    inner: _Inner


@kernel
def _weighted(outer, row):
    return borrowed(outer.table)[row, 1] * outer.inner.weight if outer.inner.wanted else 0.0


def test_packed_tuples_are_read_field_by_field():
    table = np.arange(6.0).reshape(2, 3)
    assert [_weighted(packed(_Outer(table, _Inner(wanted, 0.5))), row=1) for wanted in (True, False)] == [2, 0]


@inlined
def _line(x, slope=2.0, offset=0.0):
    return slope * x + offset


@on_demand
def _checked(values, at) -> float:
    if at >= len(values):
        raise IndexError("too far")
    return values[at]


@kernel
def _caller(values, at):
    return _line(_checked(values, at), offset=1.0)


def test_calls_take_keywords_and_defaults_and_pass_exceptions_on():
    assert _caller(np.arange(4.0), 3) == 7
    with pytest.raises(IndexError, match="too far"):
        _caller(np.arange(4.0), 4)


@on_demand
def _broken(x) -> float:
    return x.no_such_attribute


def test_a_failure_to_compile_on_demand_ends_the_kernel():
    with pytest.raises(Exception, match="no_such_attribute"):
        Kernel(lambda x: _broken(x) + 1)(1.0)
