"""The loss given default."""

import re

import numpy as np

from tailcap.core.book import DEFAULT_LGD
from tailcap.core.errors import quoted
from tailcap.core.notes import Note, info, warning
from tailcap.numerics.arrays import Floats
from tailcap.tables.table import Table


def loss_given_default(table: Table) -> dict[str, Floats]:
    if "lgd" in table.understood or ("lgd" in table and "recovery" not in table):
        lgd = table.numbers("lgd")
        if "lgd" not in table.understood:
            table.notes.append(info("default-lgd", f"Every LGD is {lgd[0]:g}, from book.defaults."))
    elif "recovery" in table:
        lgd = np.round(1 - table.numbers("recovery"), 15)
        table.notes.append(info("lgd-from-recovery", "The LGD is 1 less the recovery rate."))
    else:
        lgd = np.full(len(table), DEFAULT_LGD)
        table.notes.append(_no_lgd(table))
    if "lgd_sd" not in table:
        return {"lgd": lgd}
    sd = np.nan_to_num(table.numbers("lgd_sd", required=False))
    impossible = (sd > 0) & (sd <= 1) & (lgd >= 0) & (lgd <= 1) & (sd**2 >= lgd * (1 - lgd) * (1 - 1e-9))
    table.complain("lgd_sd", impossible, "is too large for a beta distribution: it must be below √(lgd × (1 − lgd)).")
    return {"lgd": lgd, "lgd_sd": sd}


def _no_lgd(table: Table) -> Note:
    """A warning only where the book seems to have one after all."""
    message = f"The book gives no LGD, so {DEFAULT_LGD} is used."
    for name, pattern in (("recovery", "recover|erlös|verwertung"), ("lgd", "lgd|loss given|severity|verlustquote")):
        if similar := [header for header in table.others if re.search(pattern, header, re.IGNORECASE)]:
            what = "the share that is recovered" if name == "recovery" else "the share that is lost"
            return warning("lgd-not-found", f"{message} If {quoted(similar)} is {what}, set book.columns.{name}.")
    return info("default-lgd", message)
