"""Running blocks on Dask distributed.

The part goes to every worker. A task carries only a few blocks' numbers, and each block's random stream follows
from its number. A block that is lost with its worker therefore gives the same bits when it runs again.
"""

import atexit
import io
import logging
import math
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

from tailcap.core.errors import InputError

_Value = TypeVar("_Value")

_CONNECT_SECONDS = 3
_WAIT_SECONDS = 20  # for a worker, where there is none
_TASK_SECONDS = 0.25  # against a few milliseconds of scheduling
_TASK_BYTES = 50e6
_ATTEMPTS = 3


class Cluster:
    """`scheduler` is "local", an address, or a client. A local cluster has `workers` processes."""

    def __init__(self, part: object, scheduler: Any, workers: int) -> None:
        self._client = _connect(scheduler, workers) if isinstance(scheduler, str) else scheduler
        self._part = part
        self._sent: Any = None
        self._bundle: dict[Any, int] = {}

    def map(self, work: Callable[[Any], _Value], blocks: Sequence[Any]) -> Iterator[_Value]:
        done = 0
        for _ in range(_ATTEMPTS):
            try:
                for value in self._attempt(work, blocks[done:]):
                    done += 1
                    yield value
                return
            except (CancelledError, OSError, _distributed().KilledWorker) as error:
                self._sent, cause = None, error  # every copy of the part may be gone
        raise InputError(f"The Dask cluster failed {_ATTEMPTS} times, last with: {cause!r}")

    def _attempt(self, work: Callable[[Any], _Value], blocks: Sequence[Any]) -> Iterator[_Value]:
        client, slots = self._client, self._slots()
        if self._sent is None:
            self._check_versions()
            [self._sent] = client.scatter([_Parcel(self._part)], broadcast=True, hash=False)
        else:
            client.replicate([self._sent])  # while no task needs them, Dask's memory manager drops all copies but one
        [job] = client.scatter([_Parcel(work, without=self._part)], broadcast=True, hash=False)
        kind = getattr(work, "func", None)
        waiting: deque[Any] = deque()
        start = 0
        try:
            while waiting or start < len(blocks):
                while start < len(blocks) and len(waiting) < 3 * slots:
                    size = min(self._bundle.get(kind, 1), math.ceil((len(blocks) - start) / (2 * slots)))
                    waiting.append(
                        client.submit(
                            _run, _version(), self._sent, job, _Parcel(blocks[start : start + size]), pure=False
                        )
                    )
                    start += size
                packed, seconds = self._result(waiting.popleft())
                values = pickle.loads(packed)
                room = min(_TASK_SECONDS / max(seconds, 1e-6), _TASK_BYTES / len(packed))
                self._bundle[kind] = max(int(len(values) * room), 1)
                yield from values
        finally:
            for future in waiting:
                future.release()

    def _result(self, future: Any) -> tuple[bytes, float]:
        while True:
            try:
                return future.result(timeout=_WAIT_SECONDS)
            except TimeoutError:
                self._slots()
            except (ImportError, AttributeError, TypeError):  # a late worker with no Tailcap, or with other code
                self._check_versions()
                raise

    def _slots(self) -> int:
        """The workers' threads."""
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler has had no worker for {_WAIT_SECONDS} seconds. Start one.") from None
        return max(sum(self._client.nthreads().values()), 1)

    def _check_versions(self) -> None:
        """Another version would give other numbers without failing."""
        for worker, theirs in self._client.run(version, "tailcap", on_error="return").items():
            if not isinstance(theirs, OSError):
                _require(_version(), worker, theirs)


@cache
def _version() -> str:
    return version("tailcap")


def _require(wanted: str, worker: str, theirs: object) -> None:
    if theirs != wanted:
        found = f"Tailcap {theirs}" if isinstance(theirs, str) else "no Tailcap"
        raise InputError(f"The Dask worker {worker} has {found}. Install version {wanted} there.")


class _Parcel:
    """A pickled object that Dask does not look into, and that a worker unpacks only once."""

    def __init__(self, content: object, without: object = None) -> None:
        class Pickler(pickle.Pickler):
            def persistent_id(self, obj: object) -> str | None:
                return "part" if obj is without and without is not None else None

        buffer = io.BytesIO()
        Pickler(buffer, protocol=4).dump(content)
        self._bytes, self._content = buffer.getvalue(), None

    def __getstate__(self) -> dict[str, Any]:
        return {"_bytes": self._bytes, "_content": None}

    def __sizeof__(self) -> int:
        return len(self._bytes)

    def open(self, part: object = None) -> Any:
        class Unpickler(pickle.Unpickler):
            def persistent_load(self, pid: Any) -> object:
                return part

        if self._content is None:
            self._content = Unpickler(io.BytesIO(self._bytes)).load()
        return self._content


def _run(wanted: str, part: _Parcel, job: _Parcel, blocks: _Parcel) -> tuple[bytes, float]:
    """Every task checks the version, since a worker may join at any time."""
    _require(wanted, _distributed().get_worker().address, _version())
    work = job.open(part.open())
    started = time.perf_counter()
    return pickle.dumps([work(block) for block in blocks.open()]), time.perf_counter() - started


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('simulation.scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    return distributed


@cache
def _connect(scheduler: str, workers: int) -> Any:
    """The connection lasts as long as the process, so that all parts of a run share it."""
    distributed = _distributed()
    if scheduler == "local":
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
        atexit.register(cluster.close)
        client = distributed.Client(cluster, set_as_default=False)
        client.amm.stop()  # the memory manager; a scheduler that is not ours is left as its owner set it up
    else:
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f'No Dask scheduler answers at simulation.scheduler = "{scheduler}" ({error}). '
                'Start one there, or use "local".'
            ) from None
    atexit.register(client.close)
    return client
