"""The large bank with trading desks, cash flows, loss events and derivatives from their own data, beside it without."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.bank_files import BANK, write_bank
from benchmarks.harness import Measurement
from benchmarks.large_bank import _tailcap

_DESKS, _DAYS, _FLOWS, _EVENTS, _NETTING_SETS, _SCENARIOS = 50, 2500, 100_000, 50_000, 2000, 2000
_ENTITIES = ["Parent", "Leasing", "Abroad"]
_TABLES = """
[trading]
path = "pnl.csv"
labels = { entity = "Parent" }

[interest]
path = "flows.csv"
currency = "EUR"
history = "yields.csv"

[operational]
path = "events.csv"

[derivatives]
path = "cube.csv"
wrong_way = 0.3
labels = { entity = "Parent" }
lookup = { path = "counterparties.csv", on = "counterparty", take = ["rating", "sector", "lgd"] }

[aggregation.factor_correlation]
economy = { trading = 0.5, "interest.level" = 0.2, operational = 0.2 }
"""


def write_others(folder: Path) -> None:
    """Synthetic. In `others.toml` they take the place of the bank's market and operational risk."""
    rng = np.random.default_rng(0)
    profit = 3e5 * (rng.standard_t(5, (_DAYS, _DESKS)) + 0.3 * rng.standard_t(5, (_DAYS, 1)))
    desks = {f"Desk {number}": column.round(2) for number, column in enumerate(profit.T)}
    pl.DataFrame({"date": np.busday_offset("2016-01-04", np.arange(_DAYS))} | desks).write_csv(folder / "pnl.csv")

    is_asset = rng.random(_FLOWS) < 0.5
    flows = {
        "amount": (rng.lognormal(12, 1.3, _FLOWS) * np.where(is_asset, 1, -1)).round(2),
        "time": rng.exponential(np.where(is_asset, 3, 2)).round(4),
    }
    pl.DataFrame(flows | {"entity": rng.choice(_ENTITIES, _FLOWS)}).write_csv(folder / "flows.csv")
    tenors = np.array([0.25, 1, 2, 5, 10, 30])
    moves = rng.standard_normal((240, 3)) @ [0.2 + 0 * tenors, 0.15 * np.exp(-tenors / 4), 0.05 * np.exp(-tenors)]
    yields = {f"{tenor:g}y (%)": column for tenor, column in zip(tenors, 4 + moves.cumsum(axis=0).T, strict=True)}
    months = (np.datetime64("2006-01") + np.arange(240)).astype("datetime64[D]")
    pl.DataFrame({"date": months} | yields).write_csv(folder / "yields.csv")

    events = {
        "date": np.datetime64("2016-01-01") + rng.integers(3652, size=_EVENTS),
        "loss": (1e3 + 1e4 * (rng.random(_EVENTS) ** -0.55 - 1) / 0.55).round(2),
        "event_type": rng.choice([f"Type {number}" for number in range(7)], _EVENTS),
    }
    pl.DataFrame(events | {"entity": rng.choice(_ENTITIES, _EVENTS)}).write_csv(folder / "events.csv")

    names = pl.Series([f"{'CK'[number % 2]}{number}" for number in range(_NETTING_SETS)])  # half of them borrow too
    terms = {
        "rating": rng.choice(["A", "BBB", "BB"], _NETTING_SETS),
        "sector": [f"S{number}" for number in rng.integers(11, size=_NETTING_SETS)],
    }
    outsiders = pl.DataFrame({"counterparty": names} | terms | {"lgd": 0.6})
    outsiders.filter(pl.col("counterparty").str.starts_with("K")).write_csv(folder / "counterparties.csv")
    values = rng.uniform(-0.5, 1, (_NETTING_SETS, 3)) @ rng.standard_normal((3, _SCENARIOS))
    values = (0.3 + values + rng.standard_normal(values.shape)) * rng.lognormal(13.5, 1, (_NETTING_SETS, 1))
    place, scenario = np.indices(values.shape).reshape(2, -1)
    cube = pl.DataFrame({"counterparty": names.gather(place), "scenario": scenario, "value": values.ravel().round(2)})
    cube.select(pl.format("N{}", "counterparty").alias("netting_set"), pl.all()).write_csv(folder / "cube.csv")
    (folder / "others.toml").write_text(BANK.partition("[market]")[0] + _TABLES)


def measurements() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as name:
        write_bank(folder := Path(name))
        write_others(folder)
        without, run = (_tailcap(folder, f"run {project}.toml --json") for project in ("bank", "others"))
        sizes = "50 desks, 100,000 cash flows, 50,000 events and 2,000 netting sets of 2,000 scenarios"
        yield Measurement(f"`run` with {sizes}, over the large bank alone", run.seconds / without.seconds, at_most=2)
        yield Measurement(" its peak memory", run.gigabytes, "GB", at_most=1.5)
