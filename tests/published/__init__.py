"""Published figures beside ours.

Each module holds one source. Its docstring opens with the citation, and each of its `@comparison` functions yields
the figures of one table. `test_published` asserts them all, and `python -m tests.published` writes them to
`docs/validation.md` and a page for each source, docstrings included.
"""

import importlib
import math
import pkgutil
from decimal import Decimal
from functools import partial
from typing import NamedTuple

OUT_OF_REACH = math.inf
"""The `guard` of a figure that is shown and counted, but that no test can hold."""
VERDICTS = ("printed digits", "within noise", "fitted", "missed")


class Figure(NamedTuple):
    name: str
    published: float
    ours: float
    tolerance: float
    """Absolute: what rounding and sampling error explain, the source's and ours. Beyond it the figure is missed."""
    guard: float | None = None
    """For a figure that may be missed: the wider error at which its test fails."""
    recomputed: bool = False
    """The reference is not the source's own figure, but an independent calculation."""

    @property
    def error(self):
        return abs(self.ours - self.published)

    def verdict(self, comparison):
        if not self.error <= self.tolerance:
            return "missed"
        if comparison.fitted:
            return "fitted"
        last = 10.0 ** Decimal(repr(float(self.published))).normalize().as_tuple().exponent
        return "printed digits" if self.error <= min(last, comparison.digit) / 2 * (1 + 1e-9) else "within noise"


def comparison(function=None, *, unit=None, beyond="", digit=1, fitted=False, recomputed=False):
    """Mark a function that yields `Figure`s. Its docstring gives a title, then the reason for the tolerances.

    Args:
        unit: The summary gives the largest error in this unit, where figures may be near 0, and else in percent.
        beyond: What is out of reach in the table. The docstring says why, and by how much.
        digit: The last printed digit, such as 0.01. A float does not show that 0.90 has two.
        fitted: An input that the source does not print was chosen to fit its results.
        recomputed: As in `Figure`, for all of them.
    """
    options = {"unit": unit, "beyond": beyond, "digit": digit, "fitted": fitted, "recomputed": recomputed}
    if function is None:
        return partial(comparison, **options)
    vars(function).update(options, is_comparison=True)
    return function


def sources():
    """Each source's module and its comparisons."""
    for found in pkgutil.iter_modules(__path__):
        if not found.name.startswith(("_", "test_")):
            module = importlib.import_module(f"{__name__}.{found.name}")
            if listed := [value for value in vars(module).values() if getattr(value, "is_comparison", False) is True]:
                yield module, listed
