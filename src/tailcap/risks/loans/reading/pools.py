"""Reading pools: rows that stand for many equal loans."""

import numpy as np

from tailcap.core.errors import counted
from tailcap.core.notes import info
from tailcap.inputs.labels import without_placeholders
from tailcap.inputs.tape.table import Tape
from tailcap.numerics.arrays import Floats, Ints, label_rows

_MOST_LOANS = 1e12


def read_pools(table: Tape, obligor: Ints) -> tuple[Floats, Ints]:
    """The number of loans in each row, and the obligors, among which each pool stands alone whatever its name."""
    if "count" not in table:
        return np.broadcast_to(1.0, len(table)), obligor
    count = np.nan_to_num(table.numbers("count", required=False), nan=1.0)
    faulty = (count < 1) | (count > _MOST_LOANS) | (count != np.rint(count))
    table.complain("count", faulty, "must be a whole number of loans, at least 1. An empty cell is one loan.")
    pooled = count > 1
    if "group" in table:
        groups = without_placeholders(table, "group")
        grouped = pooled & (groups.is_duplicated() & groups.is_not_null()).to_numpy()
        table.complain("group", grouped, "ties a pool, whose loans go to unrelated obligors. Empty the cell.")
    if pooled.any():
        message = (
            f"The book has {counted(pooled.sum(), 'pool')} with {count[pooled].sum():,.0f} loans to different obligors."
        )
        table.notes.append(info("pools", f"{message} A pool's exposure is that of all its loans."))
    return count, label_rows([np.where(pooled, -1 - np.arange(len(count)), obligor)])[0]
