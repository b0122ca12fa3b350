"""Books with all features at once, against a direct simulation that shares no code with the engine."""

import numpy as np
import pytest
from scipy.special import ndtri

import tailcap
from tailcap.core.montecarlo.part import Aim, Scenarios
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.numerics.streams import stream

NAMES, LOANS, POOLS, SCENARIOS, LEVEL = 12, 24, 2, 200_000, 0.98
RHO, BETWEEN, SHARING = 0.25, 0.5, 0.6


@pytest.mark.parametrize("seed", range(3))
def test_totals_and_contributions(seed):
    """Guarantors are obligors, and may be in groups, guarantee each other, or guarantee a pool."""
    generator = np.random.default_rng(seed)
    owner = np.r_[np.arange(NAMES), generator.integers(NAMES, size=LOANS - NAMES), NAMES + np.arange(POOLS)]
    size, count = len(owner), np.where(owner < NAMES, 1, 30)
    exposure, pd = generator.lognormal(0, 0.7, size) * np.sqrt(count), generator.choice([0.01, 0.04, 0.1], size)
    sector, group = generator.integers(2, size=NAMES + POOLS), np.r_[generator.permutation(NAMES) // 3, [9] * POOLS]
    guarantor = generator.integers(4, size=size)
    covered = generator.choice([0, 0.6, 1], size) * (guarantor != owner)
    columns = {
        "obligor": [f"C{n}" for n in owner],
        "sector": sector[owner],
        "exposure": exposure,
        "pd": pd,
        "count": count,
        "group": [f"G{n}" if n < 2 else None for n in group[owner]],
        "guarantor": [f"C{n}" if share else None for n, share in zip(guarantor, covered, strict=True)],
        "guaranteed": [amount or None for amount in exposure * covered],
    }
    names = {name: name for name in ("count", "guarantor", "guaranteed")}
    book = tailcap.read_book(columns, columns=names, defaults={"lgd": 0.4, "lgd_sd": 0.2, "group_correlation": SHARING})
    result = tailcap.simulation(book, tailcap.Dependence(BETWEEN, RHO), levels=[LEVEL], threads=1, precision=0.004)

    normals = generator.standard_normal((3 + 2 + NAMES, SCENARIOS))
    factor = RHO**0.5 * (BETWEEN**0.5 * normals[2] + (1 - BETWEEN) ** 0.5 * normals[:2])[sector]
    sharing = SHARING * (group[:NAMES, None] < 2)
    noise = sharing**0.5 * normals[3 + group[:NAMES].clip(max=1)] + (1 - sharing) ** 0.5 * normals[5:]
    latent, losses = factor[:NAMES] + (1 - RHO) ** 0.5 * noise, np.zeros((size, SCENARIOS))
    for row, name in enumerate(owner):
        own = (
            latent[None, name]
            if name < NAMES
            else factor[name] + (1 - RHO) ** 0.5 * generator.normal(size=(30, SCENARIOS))
        )
        scenario = np.nonzero(own < ndtri(pd[row]))[1]
        lost = np.bincount(scenario, generator.beta(2, 3, len(scenario)), SCENARIOS) * exposure[row] / count[row]
        fails = latent[guarantor[row]] < ndtri(pd[owner == guarantor[row]].max())
        losses[row] = lost * (1 - covered[row] * ~fails)
    total = losses.sum(axis=0)
    var, top, parts = np.quantile(total, LEVEL), result.levels[-1], result.contributions()
    excess, tail = np.maximum(total - var, 0) / (1 - LEVEL), losses[:, total > var]
    assert abs(result.expected_loss - total.mean()) < 4 * total.std() / SCENARIOS**0.5
    assert abs(top.es - var - excess.mean()) < 3.5 * np.hypot(top.es_se, excess.std() / SCENARIOS**0.5)
    errors = np.hypot(parts["es_se"].to_numpy(), tail.std(axis=1) / tail.shape[1] ** 0.5)
    assert (np.abs(parts["es"].to_numpy() - tail.mean(axis=1)) < 4 * errors).all()


def test_versions_of_a_group_keep_their_own_correlations():
    versions = []
    for sharing in (0.1, 0.9):
        columns = {"exposure": [1, 1], "pd": [0.5, 0.5], "lgd": [1, 1], "group": ["g", "g"]}
        book = tailcap.read_book(columns, defaults={"group_correlation": sharing})
        versions.append(Events.of_defaults(book, tailcap.Dependence(asset_correlation=0).factor_model(book)))
    scenarios = Scenarios(np.zeros((1, 16384)), np.full(16384, -1))
    losses = Loans(versions, Aim(0.99)).outcome(scenarios, stream(0, 1, 0)).losses[:2]
    assert np.mean(losses == 2, axis=1) == pytest.approx(0.25 + np.arcsin([0.1, 0.9]) / (2 * np.pi), abs=0.015)
