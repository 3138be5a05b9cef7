"""Dask's nanny limits its worker's numerical libraries to one thread, and a simulator would inherit that."""

import contextlib
import os

import psutil  # type: ignore[import-untyped]

_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def restore_threads(calls_at_once: int) -> None:
    """In a worker: what the job had set, or else each call's share of the CPUs that Slurm gave the job."""
    given, workers = {}, 1
    with contextlib.suppress(psutil.Error, OSError):
        nanny = psutil.Process(os.getppid())
        given = nanny.environ()  # as it was started, before it changed its own
        workers = max(sum("spawn_main" in " ".join(child.cmdline()) for child in nanny.children()), 1)
    cpus = os.environ.get("SLURM_CPUS_PER_TASK", "")
    share = str(max(int(cpus) // (workers * calls_at_once), 1)) if cpus.isdecimal() else "1"
    for name in _LIMITS:
        if os.environ.get(name) == "1":
            os.environ[name] = given.get(name) or given.get(_LIMITS[0]) or share
