"""The synthetic records of the example bank: daily profit, cash flows, yields, loss events and derivatives' values."""

import numpy as np
import polars as pl

_DAYS, _MONTHS, _EVENTS, _NETTING_SETS, _SCENARIOS = 1000, 240, 800, 40, 1000
_DESKS = {"Rates": (0.5e6, 0.2e6), "Credit": (0.4e6, 0.3e6), "Currencies": (0.3e6, -0.1e6), "Equities": (0.3e6, 0.3e6)}
"""The sizes of each desk's own daily profit, and of its part in the market's."""
_TENORS = np.array([0.25, 1, 2, 5, 10, 20])


def record_files(loans: pl.DataFrame) -> dict[str, str]:
    """The content of each file. The counterparties are among the obligors of the `loans`."""
    tables = {"pnl": _profit(), "flows": _flows(), "yields": _yields(), "events": _events(), "cube": _cube(loans)}
    return {f"{name}.csv": table.write_csv() for name, table in tables.items()}


def _profit() -> pl.DataFrame:
    generator = np.random.default_rng(1992)
    unrest = np.exp(0.3 * np.convolve(generator.standard_normal(_DAYS + 24), np.full(25, 0.2), "valid"))
    market = generator.standard_t(6, _DAYS) * unrest
    desks = {
        name: own * (0.06 + generator.standard_t(6, _DAYS)) + beta * market for name, (own, beta) in _DESKS.items()
    }
    dates = np.busday_offset(np.datetime64("2022-03-01"), np.arange(_DAYS))
    return pl.DataFrame({"date": dates} | {name: profit.round().astype(np.int64) for name, profit in desks.items()})


def _flows() -> pl.DataFrame:
    """Without the bonds, which have a table of their own. The swap pays a fixed rate."""
    rows = [("Loans", 1e6 * size, time) for size, time in ((3000, 0.2), (1500, 0.7), (1300, 2), (900, 4), (450, 8))]
    rows += [("Term funding", -1e6 * size, time) for size, time in ((1900, 0.3), (1100, 1.5), (500, 4.5))]
    rows += [("Swap", 300e6, 0.25), ("Swap", -360e6, 6)]
    deposits = {"product": "Sight deposits", "amount": -2600e6, "core_share": 0.7, "core_term": 6}
    dated = pl.DataFrame(rows, ["product", "amount", "time"], orient="row")
    return pl.concat([dated, pl.DataFrame(deposits)], how="diagonal").cast({"amount": pl.Int64})


def _yields() -> pl.DataFrame:
    generator, decay = np.random.default_rng(1991), np.exp(-_TENORS / 5)
    shocks = generator.standard_normal((_MONTHS, 3)) @ [
        0.0007 + 0.001 * decay,
        0.0014 * decay,
        0.002 * decay * (1 - decay),
    ]
    memory = np.tril(0.985 ** np.abs(np.subtract.outer(np.arange(_MONTHS), np.arange(_MONTHS))))
    rates = 0.035 - 0.01 * decay + memory @ shocks
    dates = (np.datetime64("2006-02") + np.arange(_MONTHS)).astype("datetime64[D]") - 1
    return pl.DataFrame(
        {"date": dates} | {f"{t:g}y (%)": (100 * x).round(3) for t, x in zip(_TENORS, rates.T, strict=True)}
    )


def _events() -> pl.DataFrame:
    generator = np.random.default_rng(1997)
    kinds = generator.choice(["External fraud", "Execution", "Clients", "Systems"], _EVENTS, p=[0.3, 0.4, 0.2, 0.1])
    scale = np.where(kinds == "Clients", 90e3, 40e3)
    losses = 10e3 + scale * (generator.random(_EVENTS) ** -0.55 - 1) / 0.55
    dates = np.datetime64("2016-01-01") + np.sort(generator.integers(3652, size=_EVENTS))
    return pl.DataFrame({"date": dates, "event_type": kinds, "loss": losses.round().astype(np.int64)})


def _cube(loans: pl.DataFrame) -> pl.DataFrame:
    generator = np.random.default_rng(2010)
    borrowers = loans.filter(pl.col("rating").is_in(["BB", "BB-", "B+"]))["obligor"].unique(maintain_order=True)
    rates, own = generator.standard_normal(_SCENARIOS), generator.standard_normal((_NETTING_SETS, _SCENARIOS))
    size, side = generator.lognormal(14.3, 0.3, (_NETTING_SETS, 1)), generator.uniform(-0.4, 1, (_NETTING_SETS, 1))
    place, scenario = np.indices(own.shape).reshape(2, -1)
    return pl.DataFrame(
        {
            "netting_set": [f"N{number + 1:02d}" for number in place],
            "counterparty": borrowers.gather(place),
            "scenario": scenario + 1,
            "value": (size * (0.5 + side * rates + 0.4 * own)).round(-2).astype(np.int64).ravel(),
        }
    )
