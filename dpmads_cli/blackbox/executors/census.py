"""Which workers of a Dask cluster still answer. Dask itself waits five minutes before it drops a frozen one."""

import asyncio
import inspect
import pickle
import uuid
from typing import Any

from distributed import Client

# A worker is silent after this long without a heartbeat; longer in a large cluster, where Dask spaces them out.
SILENT_SECONDS = 3.0
_SECONDS_PER_WORKER = 0.03
_LOOK_SECONDS = 0.5
# Newer releases of Dask list only a few workers unless asked for all.
_ALL = {"n_workers": -1} if "n_workers" in inspect.signature(Client.scheduler_info).parameters else {}


class Census:
    """`answering` has the threads of each such worker, and `stuck` the tasks that the `silent` ones hold."""

    def __init__(self) -> None:
        self.threads = 0
        self.answering: dict[str, int] = {}
        self.silent: list[str] = []
        self.stuck: set[str] = set()
        self._heard: dict[str, tuple[float, float]] = {}

    async def take(self, client: Any, seconds: float) -> None:
        """`seconds` have passed since the last. They are counted here, as a stalled scheduler hears nobody."""
        workers = (await client.scheduler.identity(**_ALL))["workers"]
        heard = {}
        for address, worker in workers.items():
            last, quiet = self._heard.get(address, (None, 0.0))
            heard[address] = worker["last_seen"], quiet + seconds if worker["last_seen"] == last else 0.0
        self._heard, limit = heard, SILENT_SECONDS + _SECONDS_PER_WORKER * len(workers)
        self.silent = [address for address, (_, quiet) in heard.items() if quiet > limit]
        self.answering = {address: each["nthreads"] for address, each in workers.items() if heard[address][1] <= limit}
        self.threads = sum(self.answering.values())
        held = [await ask(workers=self.silent) for ask in (client.processing, client.has_what) if self.silent]
        self.stuck = {key for by_worker in held for keys in by_worker.values() for key in keys}


async def first_answer(client: Any, census: Census, task: bytes) -> Any:
    """Run a pickled task. If its worker falls silent, another starts it too, since the first may yet come back."""
    tries: dict[asyncio.Future[Any], Any] = {}
    uncollected: set[str] = set()

    def start() -> None:
        where = {"workers": list(census.answering), "allow_other_workers": True} if census.silent else {}
        # A key of its own, or Dask would take equal calls for one.
        future = client.submit(pickle.loads, task, key=f"dpmads-{uuid.uuid4().hex}", pure=False, **where)
        tries[asyncio.ensure_future(future)] = future

    try:
        start()
        while not (done := (await asyncio.wait(tries, timeout=_LOOK_SECONDS, return_when="FIRST_COMPLETED"))[0]):
            latest = [*tries.values()][-1]
            # Results are fetched together, so one on a silent worker can hold up another's.
            if census.silent and census.threads and latest.key in census.stuck | uncollected:
                start()
            elif census.silent and latest.done():
                uncollected.add(latest.key)
        return done.pop().result()
    finally:
        for waiting, future in tries.items():
            waiting.cancel()
            future.release()
