"""Where the shards are worked on: in this process, or on a Dask cluster."""

from __future__ import annotations

import asyncio
import itertools
import re
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from balloc._base.atomic import StrPath
from balloc._base.errors import BallocError, InputError
from balloc._base.run import Run
from balloc._shards.store import ShardData, ShardFile, Store
from balloc._shards.worker import PART_DIGITS, Worker, combined

CACHE_BYTES = 600 << 20  # of shards in each process, by default
_TRIES = 8  # of one round, while workers are being lost
_FIRST_PAUSE = 0.1  # seconds; it doubles until the scheduler has noticed the loss too
_ROUNDS_PER_DEAL = 16  # after which workers that have joined get shards
_CONNECT_SECONDS = 10
_WAIT_SECONDS = 60  # for a worker, when the cluster has none
_WAKE_SECONDS = 0.2  # between the looks that a waiting task takes at its own state
# Dask passes on only the text of an error that a worker meets in unpickling a function.
_FAILED_IMPORT = re.compile("ImportError|ModuleNotFoundError|AttributeError.*balloc")
_WORKERS: dict[str, Worker] = {}  # in a worker process, by run


class Backend:
    """Streams the shards through this process."""

    def __init__(
        self, shards: Sequence[ShardFile | ShardData], contracts: int, cache_bytes: int, run: Run
    ) -> None:
        self.shards, self.run, self.rounds, self.bytes_sent = shards, run, 0, 0
        self._worker, self._numbers = Worker(contracts, cache_bytes), itertools.count()

    def set(self, name: str, value: Any) -> None:
        self._worker.context[name] = next(self._numbers), value

    def call(self, name: str, argument: Any = None) -> list[Any]:
        """One round: a method of worker._Held on every shard, added up."""
        self.rounds += 1
        return self._worker.call(self.shards, name, argument, self.run)

    def write_allocation(self, store: Store, folder: StrPath, **priorities: Any) -> None:
        """Write a Parquet file per shard, from these priorities or else from the current prices."""
        out = Path(folder).resolve()
        out.mkdir(parents=True, exist_ok=True)
        written = self.call("write", {"folder": str(out), "contracts": store.table, **priorities})[
            0
        ]
        for old in out.glob("part-" + "[0-9]" * PART_DIGITS + ".parquet"):
            if old.name not in written:
                old.unlink()


class _Failure(NamedTuple):
    """An error of the work itself, as opposed to one of the cluster."""

    error: Exception


class DaskBackend(Backend):
    """A round is one `Client.run`, which costs a fraction of what a task for each worker does.

    The scheduler does not count that as work, so each worker also runs a task that only waits.
    Without it an adaptive cluster would retire the workers, and an idle timeout would close it.
    """

    def __init__(
        self, shards: Sequence[ShardFile], contracts: int, cache_bytes: int, run: Run, client: Any
    ) -> None:
        super().__init__(shards, contracts, cache_bytes, run)
        self._client, self._session = client, (uuid.uuid4().hex, contracts, cache_bytes)
        self._sent: dict[str, int] = {}  # the context that the workers have
        self._addresses: list[str] = []
        self._waiting: dict[str | None, Any] = {}  # the futures of those tasks, by address

    def call(self, name: str, argument: Any = None) -> list[Any]:
        self.rounds += 1
        for attempt in range(_TRIES):
            if not self._addresses or self.rounds % _ROUNDS_PER_DEAL == 0:
                self._deal_shards()
            context = self._worker.context
            numbers = {key: number for key, (number, _) in context.items()}
            news = {key: context[key] for key in context if self._sent.get(key) != numbers[key]}
            task = self._session, numbers, news, name, argument
            found = self._client.run(_work, *task, workers=self._addresses, on_error="return")
            answers, self._sent = [found.get(address) for address in self._addresses], numbers
            for address, answer in zip(self._addresses, answers, strict=True):
                if isinstance(answer, _Failure):
                    raise answer.error
                if isinstance(answer, Exception) and _FAILED_IMPORT.search(repr(answer)):
                    raise BallocError(
                        f"the worker {address} cannot import balloc ({answer}); install this"
                        " version of it on every worker"
                    ) from answer
            lost = [answer for answer in answers if not isinstance(answer, list)]
            if not lost:
                self.bytes_sent += len(answers) * _size([news, argument]) + _size(answers)
                return combined(name, answers)
            self._sent, self._addresses = {}, []
            time.sleep(_FIRST_PAUSE * 2**attempt)
        cause = next((f", the last time with {error!r}" for error in lost if error), "")
        raise BallocError(
            f"the cluster lost a worker {_TRIES} times in a row{cause}; if it ran out of memory,"
            " give it more, or smaller shards"
        )

    def close(self) -> None:
        with suppress(OSError):
            self._hold([])
            self._client.run(_forget, self._session[0], on_error="ignore")

    def _deal_shards(self) -> None:
        try:
            if not (workers := self._client.nthreads()):
                self._hold([None])  # an adaptive cluster starts a worker only for a task
                self._client.wait_for_workers(1, timeout=_WAIT_SECONDS)
                workers = self._client.nthreads()
        except TimeoutError:
            raise BallocError(f"the cluster has had no worker for {_WAIT_SECONDS} s") from None
        addresses = sorted(workers)[: len(self.shards)]
        self._hold(addresses)
        if addresses != self._addresses:
            self._addresses, self._sent = addresses, {}
            self.set(
                "shards", {at: self.shards[k :: len(addresses)] for k, at in enumerate(addresses)}
            )

    def _hold(self, addresses: Sequence[str | None]) -> None:
        """Keep a waiting task on just these workers. None stands for any one."""
        for address in set(addresses) - set(self._waiting):
            key = f"balloc-{uuid.uuid4().hex}"
            self._waiting[address] = self._client.submit(
                _waiting_task(key), key=key, workers=address and [address]
            )
        for address in set(self._waiting) - set(addresses):
            self._waiting.pop(address).release()


def _waiting_task(key: str) -> Callable[[], None]:
    """A task that lasts until its future is released, or its client is gone, and takes no slot.

    It is a local function so that it is pickled by value: the scheduler need not have balloc.
    """

    def wait() -> None:
        from distributed import Status, get_worker, secede

        worker = get_worker()
        task = worker.state.tasks[key]
        secede()
        while task.state in ("executing", "long-running", "resumed") and worker.status in (
            Status.running,
            Status.paused,
        ):
            time.sleep(_WAKE_SECONDS)

    return wait


async def _work(
    session: tuple[str, int, int],
    numbers: dict[str, int],
    news: dict[str, Any],
    name: str,
    argument: Any,
    dask_worker: Any,
) -> list[Any] | _Failure | None:
    """None if this worker lacks some of the context. An error comes back as a value."""
    worker = _WORKERS.setdefault(f"{session[0]} {dask_worker.address}", Worker(*session[1:]))

    def compute() -> list[Any] | _Failure | None:
        with worker.lock:
            worker.context.update(news)
            if any(
                worker.context.get(key, (None,))[0] != number for key, number in numbers.items()
            ):
                return None
            shards = worker.context["shards"][1][dask_worker.address]
            try:
                return worker.call(shards, name, argument, Run(dask_worker.state.nthreads))
            except Exception as error:
                return _Failure(error)

    return await asyncio.get_running_loop().run_in_executor(dask_worker.executor, compute)


def _forget(session: str) -> None:
    for key in [key for key in _WORKERS if key.startswith(session)]:
        _WORKERS.pop(key, None)


def _size(value: Any) -> int:
    if isinstance(value, list | tuple | dict):
        return sum(map(_size, value.values() if isinstance(value, dict) else value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


@contextmanager
def backend_for(
    shards: Sequence[ShardFile], contracts: int, client: Any, cache_bytes: int, run: Run
) -> Iterator[Backend]:
    """`client` is None, "local", a scheduler's address or a Client."""
    if client is None:
        yield Backend(shards, contracts, cache_bytes, run)
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'dask[distributed]'") from None
    with ExitStack() as stack:
        if client == "local":
            workers = min(run.threads, len(shards))
            client = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                )
            )
        if isinstance(client, str | LocalCluster):
            try:
                client = stack.enter_context(
                    Client(client, set_as_default=False, timeout=_CONNECT_SECONDS)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"the cluster at {client} cannot be reached: {error}") from None
        if not isinstance(client, Client):
            raise InputError(f"client must be a Dask Client, an address or 'local', not {client!r}")
        backend = DaskBackend(shards, contracts, cache_bytes, run, client)
        stack.callback(backend.close)
        yield backend
