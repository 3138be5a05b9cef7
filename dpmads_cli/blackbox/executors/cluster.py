"""Run calls on a Dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import json
import logging
import math
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Coroutine, Iterable
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
from distributed import Client, KilledWorker

from dpmads_cli import __version__
from dpmads_cli.blackbox.call import Blackbox, Call, Outcome
from dpmads_cli.blackbox.executors import cluster_worker
from dpmads_cli.blackbox.executors.census import Census, first_answer
from dpmads_cli.blackbox.executors.pool import Bell, Report
from dpmads_cli.blackbox.launch.process import TICK_SECONDS
from dpmads_cli.errors import DpmadsError

CONNECT_SECONDS = 10.0
SILENCE_SECONDS = 30.0
"""A scheduler that answers nothing for this long is lost, even if its connection stays open."""

_CENSUS_SECONDS = 0.25
_CLEANUP_SECONDS = 3.0
_PATIENCE_SECONDS = 5.0
_MOST_WORKER_KILLS = 3  # each after Dask's own retries


class _RunsWhenUnpickled:
    """Sent as `pickle.loads(bytes)`, a task is opaque to the scheduler, which then does not need dpmads installed."""

    def __init__(self, *arguments: object) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return cluster_worker.make_call, self._arguments


class ClusterExecutor:
    """Keeps as many calls in flight as the cluster has threads. Dask's client lives in a thread of its own.

    When the cluster has no worker, one is waited for until the run's `seconds_left` are over.
    """

    def __init__(
        self,
        blackbox: Blackbox,
        directory: Path,
        scheduler: str | None,
        scheduler_file: Path | None,
        seconds_left: float,
    ) -> None:
        self._run = uuid.uuid4().hex
        self._context = (__version__, self._run, str(directory), cloudpickle.dumps(blackbox))
        self._name = f"at {scheduler}" if scheduler else f"named in {scheduler_file}"
        self._client: Any = None
        self._lost = False
        self._deadline = math.inf
        self._census, self._bell = Census(), Bell()
        self._submitted: set[concurrent.futures.Future[None]] = set()
        # Dask logs a traceback for every fault that is reported here as a message.
        self._log_levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
        for log in self._log_levels:
            log.setLevel(logging.CRITICAL + 1)
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)
        self._thread = threading.Thread(target=self._loop.run_forever, name="dpmads-dask", daemon=True)
        self._thread.start()
        try:
            self._start(self._connect(scheduler, scheduler_file)).result()
            self._deadline = time.monotonic() + seconds_left  # the run's clock starts once it is connected
            self._start(self._follow_the_cluster())
        except BaseException:
            self._lost = True
            self.close()
            raise

    @property
    def workers(self) -> int:
        """The threads of the workers that answer."""
        return self._census.threads

    threads = workers

    def room_for(self, draws: float) -> int:
        """One call even with no worker: an adaptive cluster grows only when it has work."""
        return max(self.workers, 1)

    def submit(self, call: Call, finished: Report) -> None:
        future = self._start(self._report(call, finished))
        self._submitted.add(future)
        future.add_done_callback(self._submitted.discard)

    def wait(self, seconds: float) -> None:
        self._bell.wait(seconds)
        self._require_hope()

    def abandon(self) -> None:
        for future in self._submitted.copy():
            future.cancel()

    def run(self, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        waiting = iter(calls)
        in_flight: dict[concurrent.futures.Future[Outcome], Call] = {}
        ended: queue.SimpleQueue[concurrent.futures.Future[Outcome]] = queue.SimpleQueue()
        try:
            while True:
                while len(in_flight) < self.room_for(0) and (call := next(waiting, None)) is not None:
                    future = self._start(self._make(call))
                    in_flight[future] = call
                    future.add_done_callback(ended.put)
                if not in_flight:
                    return
                try:
                    future = ended.get(timeout=TICK_SECONDS)
                except queue.Empty:
                    self._require_hope()
                else:
                    finished(in_flight.pop(future), future.result())
        except BaseException:
            for future in in_flight:
                future.cancel()  # releases the task, and its worker then stops the simulator
            raise

    def close(self) -> None:
        if self._loop.is_closed():
            return
        try:
            self.abandon()
            self._start(self._disconnect()).result()
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            for log, level in self._log_levels.items():
                log.setLevel(level)

    def _require_hope(self) -> None:
        if self._lost:
            raise DpmadsError(
                f"Lost the Dask scheduler {self._name}. Start it again, and continue with --resume."
            ) from None
        if not self.threads and time.monotonic() > self._deadline:
            raise DpmadsError(
                f"stop.max_time has passed, and the Dask scheduler {self._name} has no workers. "
                "Start some with `dask worker`, and continue with --resume."
            ) from None

    def _start(self, coroutine: Coroutine[Any, Any, Any]) -> "concurrent.futures.Future[Any]":
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    async def _connect(self, scheduler: str | None, scheduler_file: Path | None) -> None:
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                if scheduler_file is not None:
                    scheduler = await _address_in(scheduler_file)
                self._client = Client(scheduler, asynchronous=True, set_as_default=False, name="dpmads")  # type: ignore[no-untyped-call]
                await self._client
                await self._census.take(self._client, 0)
        except Exception as error:
            if scheduler is None:
                cause = f"after {CONNECT_SECONDS:g} s, that file is missing or holds no address"
            else:
                cause = str(error) or f"{scheduler} gave no answer in {CONNECT_SECONDS:g} s"
            raise DpmadsError(
                f"Cannot reach the Dask scheduler {self._name}: {cause}. Start it with `dask scheduler`, "
                "correct [cluster], or remove that section to run on this machine."
            ) from None

    async def _follow_the_cluster(self) -> None:
        """Count its threads until the scheduler is lost."""
        warn_at = time.monotonic() + _PATIENCE_SECONDS
        with contextlib.suppress(Exception):
            while self._client.status == "running":
                await asyncio.sleep(pause := _CENSUS_SECONDS * (1 + len(self._census.answering) / 25))
                census = asyncio.ensure_future(self._census.take(self._client, pause))
                deadline = time.monotonic() + SILENCE_SECONDS
                while not census.done() and self._client.status == "running" and time.monotonic() < deadline:
                    await asyncio.wait([census], timeout=_CENSUS_SECONDS)
                census.result()  # raises unless it is done
                if self.threads:
                    warn_at = time.monotonic() + _PATIENCE_SECONDS
                elif time.monotonic() > warn_at:
                    warnings.warn(f"the Dask scheduler {self._name} has no workers; waiting for one", stacklevel=1)
                    warn_at = float("inf")
        self._lost = True

    async def _report(self, call: Call, finished: Report) -> None:
        try:
            if finished(call, await self._make(call)):
                self._bell.ring()
        except Exception as error:
            self._bell.ring(error)

    async def _make(self, call: Call) -> Outcome:
        """Make the call, again and again if its workers go away."""
        task = pickle.dumps(_RunsWhenUnpickled(*self._context, call))
        worker_kills = 0
        while True:
            if self._client.status != "running":
                self._lost = True
                await asyncio.Event().wait()  # `run` reports the loss, after the calls that did finish
            try:
                outcome: Outcome | None = await first_answer(self._client, self._census, task)
            except KilledWorker:
                outcome, worker_kills = None, worker_kills + 1
                if worker_kills == _MOST_WORKER_KILLS:
                    raise DpmadsError(
                        f"Every Dask worker that tries the call at x = {list(call.x)} dies. "
                        "See the workers' logs; a memory limit is the usual cause."
                    ) from None
            except (concurrent.futures.CancelledError, OSError) as error:
                await asyncio.sleep(_CENSUS_SECONDS)  # the connection may be going down
                if self._client.status == "running" and isinstance(error, OSError):
                    raise DpmadsError(f"A Dask worker could not make a call: {error}") from None
                outcome = None
            except Exception as error:
                remedy = ". Install dpmads in the workers' environment" * isinstance(error, ImportError)
                raise DpmadsError(f"A Dask worker could not make a call: {error}{remedy}.") from None
            if outcome is not None:
                return outcome

    async def _disconnect(self) -> None:
        if self._client is not None:
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_CLEANUP_SECONDS):
                    if not self._lost and (answering := list(self._census.answering)):
                        await self._client.run(cluster_worker.end_run, self._run, workers=answering, on_error="ignore")
            with contextlib.suppress(Exception):
                await self._client.close(timeout=_CENSUS_SECONDS if self._lost else _CLEANUP_SECONDS)
        if leftovers := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in leftovers:
                task.cancel()
            await asyncio.wait(leftovers, timeout=1)


async def _address_in(scheduler_file: Path) -> str:
    """Waits for the file, since a job script may start the scheduler and dpmads together."""
    while True:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            return str(json.loads(scheduler_file.read_bytes())["address"])
        await asyncio.sleep(TICK_SECONDS)
