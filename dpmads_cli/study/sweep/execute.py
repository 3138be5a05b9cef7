"""Carry out a sweep: find what is left to run, and run it."""

import os
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import tomli_w

from dpmads_cli.blackbox.launch.process import describe_status
from dpmads_cli.errors import UsageError
from dpmads_cli.runner.signals import interruptible
from dpmads_cli.storage.files import back_up, journal_path, write_atomically
from dpmads_cli.storage.result import load_result
from dpmads_cli.study.settings import OPERATIONAL, SCORING, differing, flatten
from dpmads_cli.study.sweep.grid import Planned
from dpmads_cli.study.sweep.pool import Pool
from dpmads_cli.study.sweep.worker import ERROR, WARNING

_MAY_CHANGE = ("stop", "blackbox.directory", *OPERATIONAL, *SCORING)
_LOG_TAIL = 16_384


class Ended(NamedTuple):
    """`error` is None for a run that left its result."""

    run: Planned
    error: str | None
    warnings: list[str]


def unfinished(runs: Sequence[Planned], resume: bool, fresh: bool, warn: Callable[[str], None]) -> list[Planned]:
    """The runs to make. Refuses to redo finished work unasked, or to mix the results of two configs."""
    folder = runs[0].result.parent
    if resume and fresh:
        raise UsageError("--resume goes on with a sweep and --fresh starts it again; give one of them")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the folder {folder}: {error.strerror}. Choose another with -o") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise UsageError(f"cannot write in {folder}. Choose another folder with -o")
    if resume:
        return [run for run in runs if not _is_done(run, warn)]
    if not fresh and (begun := sum(run.result.exists() or journal_path(run.result).exists() for run in runs)):
        raise UsageError(
            f"{folder} already holds {begun} of these {len(runs)} runs. Run what is missing with --resume, "
            "or start over with --fresh, which keeps the old files as backups"
        )
    for run in runs:  # all at once, so that resuming this sweep cannot take an old result for a new one
        back_up(run.result, journal_path(run.result), run.toml, run.log)
    return list(runs)


def execute(runs: Sequence[Planned], jobs: int | None, ended: Callable[[Ended], None]) -> None:
    """Make the runs, `jobs` at a time; by default, as many as fill the processors."""
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = max((run.document["blackbox"]["workers"] for run in runs), default=1)
    with interruptible(), closing(Pool(jobs or max(1, processors // workers))) as pool:
        for run, status in pool.run(_with_configs(runs)):
            ended(_outcome(run, status))


def _with_configs(runs: Sequence[Planned]) -> Iterator[Planned]:
    for run in runs:
        heading = f"# One run of a sweep. To repeat it, from any folder: dpmads run PATH/TO/{run.toml.name}\n\n"
        write_atomically(run.toml, heading + tomli_w.dumps(run.document))
        yield run


def _is_done(run: Planned, warn: Callable[[str], None]) -> bool:
    if not run.result.exists():
        return False
    try:
        then = load_result(run.result).config
    except UsageError as error:
        warn(f"{error}; it is moved to a backup, and made again")
        back_up(run.result)
        return False
    try:
        written = tomllib.loads(run.toml.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return False  # the runner checks the config against the journal, and makes no call twice
    old, new = flatten(written, _MAY_CHANGE), flatten(run.document, _MAY_CHANGE)
    if changes := [f"\n  {key} was {old.get(key)!r}, and is now {new.get(key)!r}" for key in differing([old, new])]:
        raise UsageError(
            f"{run.result} comes from another config:{''.join(changes)}\n"
            "Undo the change, choose another folder with -o, or start over with --fresh"
        )
    return all(then.get(section) == run.document[section] for section in ("problem", "stop"))


def _outcome(run: Planned, status: int) -> Ended:
    text = ""
    if run.log.exists():
        with run.log.open("rb") as log:
            log.seek(max(0, run.log.stat().st_size - _LOG_TAIL))
            text = log.read().decode(errors="replace")
        if not text:
            run.log.unlink()
    warnings = [line.removeprefix(WARNING) for line in text.splitlines() if line.startswith(WARNING)]
    if status == 0 and run.result.exists():
        return Ended(run, None, warnings)
    _, explained, message = text.rpartition(ERROR)
    crash = f"the run {describe_status(status)}" + (f"; see {run.log}" if text else "")
    return Ended(run, message.strip() if explained else crash, warnings)
