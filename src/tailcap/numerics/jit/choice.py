"""Which compiler a process uses: ours, which builds on Numba's internals, or plain `njit` where that is not safe."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from tailcap.numerics import jit
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.jit.packing import packed

OLDEST_TESTED, NEWEST_TESTED = (0, 60), (0, 68)
"""The releases of Numba that the tests run on. They follow `pyproject.toml` and `pins.txt`."""


@cache
def compiler() -> Callable[[jit.Kernel], Any]:
    """What turns a kernel into a function that Python can call."""
    if objection := _objection():
        from tailcap.numerics.jit import plain

        jit.report_plain(objection)
        return plain.dispatcher
    from tailcap.numerics.jit import linking

    return linking.dispatcher


def _objection() -> str | None:
    if os.environ.get("TAILCAP_KERNELS") == "plain":
        return "TAILCAP_KERNELS asks for it"
    remedy = "Numba {}.{} is tested".format(*NEWEST_TESTED)
    release = tuple(int(part) for part in numba.__version__.split(".")[:2] if part.isdigit())
    if not OLDEST_TESTED <= release <= NEWEST_TESTED:
        return f"Tailcap's own compiler is not tested with Numba {numba.__version__} ({remedy})"
    try:
        from tailcap.numerics.jit import linking

        answer = linking.dispatcher(jit.Kernel(_known))(packed(_Sample(3, np.arange(6.0).reshape(2, 3), 0.5)))
    except Exception as error:
        return f"Tailcap's own compiler fails with Numba {numba.__version__} ({type(error).__name__})"
    wrong = f"Tailcap's own compiler gives {answer} for {_ANSWER} with Numba {numba.__version__}"
    return None if answer == _ANSWER else wrong


class _Sample(NamedTuple):
    times: int
    table: Any
    weight: float


@jit.on_demand
def _reached(value: float) -> float:
    return -value


@jit.inlined
def _linked(table: Any, count: int) -> float:
    return table[1, 2] * count


def _known(sample: _Sample) -> float:
    """Uses each thing that rests on Numba's internals: both kinds of call, packing, borrowing and the cache."""
    return _reached(_linked(borrowed(sample.table), sample.times) + sample.weight)


_ANSWER = -(5 * 3 + 0.5)
