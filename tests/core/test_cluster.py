"""On a real Dask cluster of worker processes, on loopback."""

import logging
import os
import signal
import socket
import time

import pytest

import tailcap
from tailcap.core.montecarlo.cluster import Cluster
from tests.aggregation.banks import run, whole_bank
from tests.credit.simulation.test_properties import figures, mixed_book

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    tailcap.simulation(mixed_book(), scenarios=1000)  # so that the workers find the kernels compiled
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_workers_give_the_same_bits_as_threads(client):
    on_workers = tailcap.simulation(mixed_book(), scheduler=client)
    assert figures(on_workers) == figures(tailcap.simulation(mixed_book()))


def test_copies_that_the_memory_manager_dropped_are_back_before_the_next_blocks(client):
    def copies():
        return len(client.who_has([cluster._sent])[cluster._sent.key])

    cluster = Cluster("part", client, 2)
    assert list(cluster.map(abs, [-1])) == [1]
    deadline = time.monotonic() + 20
    while copies() > 1:
        assert time.monotonic() < deadline
        client.amm.run_once()
    client.amm.stop()
    assert list(cluster.map(abs, [-2])) == [2]  # one task, which would bring the part to one worker at most
    assert copies() == 2
    client.amm.start()


def test_every_simulated_section_runs_on_workers(client):
    project = {
        "run": {"models": "simulation"},
        "stress": [{"factor_quantiles": {"0": 0.01}}],
        "tranches": [{"attachment": 0.02, "detachment": 0.05, "sold": True}],
        "market": {"std": 5, "factor_correlation": 0.3},
        "bonds": {
            "method": "simulation",
            "rate": 0.04,
            "cohorts": [
                {"name": "a", "notional": 100, "maturity": 3, "lgd": 0.6, "pd": 0.05, "default_correlation": 0.025}
                | {"risk_neutral_pd": 0.1, "risk_neutral_correlation": 0.0125}
            ],
        },
        "fx_loans": {
            "home_currency": "EUR",
            "target_profit": 0.016,
            "cohorts": [{"count": 20, "amount": 100, "currency": "EUR", "payment_ability": 120, "pd": 0.02}],
            "factors": {
                "names": ["gdp", "rate_EUR"],
                "mean": [1.02, 0.035],
                "log_std": [0.01, 0.2],
                "correlation": [[1, 0.3], [0.3, 1]],
            },
        },
    }
    threads, workers = (
        tailcap.run(mixed_book(), **project, simulation={"scenarios": 5000, "scheduler": where})
        for where in (None, client)
    )
    assert workers.to_frame().equals(threads.to_frame())
    assert workers.to_dict()["settings"]["simulation"]["scheduler"] == client.scheduler.address
    changes = [tailcap.what_if(mixed_book(), remove="5", scenarios=5000, scheduler=where) for where in (None, client)]
    assert changes[0].to_dict() == changes[1].to_dict()


def test_the_total_and_its_contributions_have_the_same_bits(client):
    threads, workers = (
        run(**whole_bank(simulation={"scenarios": 5000, "scheduler": where})).sections["aggregation"]
        for where in (None, client)
    )
    assert workers.allocation().equals(threads.allocation())
    for name in ("credit", "bonds", "fx_loans"):
        assert workers.parts[name].contributions().equals(threads.parts[name].contributions())


def test_a_worker_whose_version_is_found_to_differ_later_is_refused(client):
    """It passes the check at the start, as one does that joins after it."""

    def pretend(version):
        from tailcap.core.montecarlo import cluster

        cluster._version = lambda: version

    worker = next(iter(client.nthreads()))
    client.run(pretend, "0.0.1", workers=[worker])
    try:
        with pytest.raises(tailcap.InputError, match=f"worker {worker} has Tailcap 0.0.1"):
            tailcap.simulation(mixed_book(), scheduler=client)
    finally:
        client.run(pretend, tailcap.__version__)


def test_a_killed_worker_changes_no_bit(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(task, fraction):
        if task == "Simulating" and fraction > 0.1 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    survived = tailcap.simulation(mixed_book(), scenarios=300_000, scheduler=client, progress=kill_one)
    assert not victims
    assert figures(survived) == figures(tailcap.simulation(mixed_book(), scenarios=300_000))


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(
            tailcap.InputError, match=f'No Dask scheduler answers at simulation.scheduler = "{address}"'
        ):
            tailcap.simulation(mixed_book(), scheduler=address)
