"""Synthetic files of the four risk types that come from a bank's own data, and plain NumPy versions of their losses."""

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

import tailcap

TENORS = np.array([0.25, 1, 2, 5, 10, 30])


def run(folder, levels=(0.99,), measure="var", **tables):
    """Frames among the settings are saved in the folder first."""

    def saved(name, value):
        if isinstance(value, pl.DataFrame):
            value.write_csv(folder / f"{name}.csv")
            return str(folder / f"{name}.csv")
        if isinstance(value, dict):
            return {key: saved(f"{name}-{key}", inner) for key, inner in value.items()}
        return [saved(f"{name}-{n}", inner) for n, inner in enumerate(value)] if isinstance(value, list) else value

    tables["run"] = {"levels": list(levels), "measure": measure} | tables.get("run", {})
    tables["simulation"] = {"threads": 1, "precision": 0.01} | tables.get("simulation", {})
    if "book" in tables:
        tables["run"].setdefault("models", ["simulation"])
    return tailcap.run(saved("table", tables))


def warnings(analysis):
    return {note.code for note in analysis.notes if note.severity == "warning"}


def figures(losses, level):
    """VaR and ES of a sample, each with its standard error."""
    var, reach = np.quantile(losses, level), np.sqrt(level * (1 - level) / len(losses))
    excess = np.maximum(losses - var, 0) / (1 - level)
    var_se = np.diff(np.quantile(losses, [level - 2 * reach, level + 2 * reach]))[0] / 4
    return {"var": (var, var_se), "es": (var + excess.mean(), excess.std() / np.sqrt(len(losses)))}


def assert_agrees(row, losses):
    """A level of a result's JSON, and a sample of the same loss: within three errors."""
    for name, (value, error) in figures(losses, row["level"]).items():
        assert abs(row[name] - value) <= 3 * np.hypot(error, row[f"{name}_se"] or 0), (name, row[name], value, error)


def tail_means(parts, level):
    """Each column's mean in the worst 1 − level of the rows' totals, and its standard error."""
    total = parts.sum(axis=1)
    tail = parts[total > np.quantile(total, level)]
    return tail.mean(axis=0), 1.5 * tail.std(axis=0) / np.sqrt(len(tail))  # the quantile has an error too


def daily_profit(days=600, seed=1):
    """Three desks, of which the last hedges the first. Bad days come in runs."""
    generator = np.random.default_rng(seed)
    common = np.convolve(generator.standard_t(5, days + 2), [0.8, 0.5, 0.3], "valid")
    profit = 0.05 + common[:, None] * [1, 0.5, -0.4] + generator.standard_t(5, (days, 3)) * [0.5, 1, 0.2]
    dates = np.busday_offset("2022-01-03", np.arange(days))
    return pl.DataFrame({"date": dates} | dict(zip(("Rates", "Equity", "Hedge"), profit.T.round(4), strict=True)))


def block_sums(losses, days, block, size, generator):
    """Of each desk, by drawing the runs."""
    losses, total = losses - losses.mean(axis=0), np.zeros((size, losses.shape[1]))
    for first in range(0, days, block):
        runs = sum(np.roll(losses, -step, axis=0) for step in range(min(block, days - first)))
        total += runs[generator.integers(len(losses), size=size)]
    return total


def yields(months=240, seed=2):
    generator = np.random.default_rng(seed)
    decay = np.exp(-TENORS / 4)
    shapes = np.array([0.0025 + 0 * decay, 0.0015 * decay, 0.002 * decay * (1 - decay)])
    rates = 0.05 + generator.standard_normal((months, 3)).cumsum(axis=0) @ shapes
    dates = (np.datetime64("2005-02") + np.arange(months)).astype("datetime64[D]") - 1
    return pl.DataFrame({"date": dates} | {f"{t:g}y (%)": 100 * x for t, x in zip(TENORS, rates.T, strict=True)})


def rate_responses(history):
    """Of the yields at `TENORS` to the level, the slope and the curvature."""
    rates = history.drop("date").to_numpy() / 100
    values, vectors = np.linalg.eigh(np.cov((rates[12:] - rates[:-12]).T))
    responses = (vectors[:, -3:] * np.sqrt(values[-3:])).T[::-1]
    return responses * np.sign(responses[0].sum())


def flows(size=30, seed=3):
    generator = np.random.default_rng(seed)
    time = np.r_[generator.uniform(0, 25, size // 2), generator.uniform(0, 3, size // 2)].round(3)
    amount = generator.uniform(5, 15, size).round(2) * np.repeat([1, -1], size // 2)
    return pl.DataFrame({"amount": amount, "time": time, "side": np.repeat(["assets", "debts"], size // 2)})


def revalued(table, rate, moves):
    """Each flow's loss under each row of moves at `TENORS`."""
    time, amount = table["time"].to_numpy(), table["amount"].to_numpy()
    shifts = moves @ np.array([np.interp(time, TENORS, unit) for unit in np.eye(len(TENORS))])
    return amount * (np.exp(-rate * time) - np.exp(-(rate + shifts) * time))


def events(size=400, seed=4, shape=0.25):
    """Of ten years."""
    generator = np.random.default_rng(seed)
    kind = generator.choice(["Fraud", "Process", "Systems"], size, p=[0.5, 0.4, 0.1])
    loss = 0.1 + np.where(kind == "Fraud", 1.0, 0.6) * (generator.random(size) ** -shape - 1) / shape
    dates = np.datetime64("2015-01-01") + np.sort(generator.integers(3652, size=size))
    return pl.DataFrame({"date": dates, "loss": loss.round(4), "event_type": kind})


def event_losses(losses, years, fit, size, generator):
    """A year's total, where the losses above the threshold are redrawn from the fit."""
    counts = generator.poisson(len(losses) / years, size)
    drawn = losses[generator.integers(len(losses), size=counts.sum())]
    large = np.flatnonzero(drawn > fit["tail_from"])
    drawn[large] = fit["tail_from"] + fit["scale"] * (generator.random(len(large)) ** -fit["shape"] - 1) / fit["shape"]
    return np.bincount(np.repeat(np.arange(size), counts), drawn, size)


def values(sets=12, scenarios=200, seed=5):
    """Of netting sets that mostly gain together; shape (sets, scenarios)."""
    generator = np.random.default_rng(seed)
    market, own = generator.standard_normal(scenarios), generator.standard_normal((sets, scenarios))
    return (
        generator.uniform(5, 15, (sets, 1)) * (0.4 + np.linspace(-0.3, 1, sets)[:, None] * market + 0.5 * own)
    ).round(3)


def cube(values, **columns):
    """The counterparties are C0, C1 and so on. `columns` have one entry for each."""
    own, scenario = np.indices(values.shape).reshape(2, -1)
    keys = {"netting_set": [f"N{n}" for n in own], "counterparty": [f"C{n}" for n in own], "scenario": scenario}
    further = {name: np.broadcast_to(column, len(values))[own] for name, column in columns.items()}
    return pl.DataFrame(keys | {"value": values.ravel()} | further)


def picked(values, economy, wrong_way, generator):
    """The scenario of values that goes with each state of the economy; shape (states, sets)."""
    score = -wrong_way * economy + np.sqrt(1 - wrong_way**2) * generator.standard_normal(len(economy))
    order = np.argsort(np.maximum(values, 0).sum(axis=0))
    return values.T[order[(ndtr(score) * len(order)).astype(int)]]


def defaults(pd, correlation, economy, generator):
    noise = generator.standard_normal((len(economy), len(pd)))
    return np.sqrt(correlation) * economy[:, None] + np.sqrt(1 - correlation) * noise < ndtri(pd)
