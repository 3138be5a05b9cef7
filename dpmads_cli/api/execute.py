"""What every way in shares: open the files, run the loop, and store the result."""

import os
import random
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from dpmads_cli import __version__
from dpmads_cli.api.read_run import recalled
from dpmads_cli.api.receipts import Receipts
from dpmads_cli.api.resume import Mode, claim, same_run
from dpmads_cli.blackbox.call import Blackbox, Executor
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError, UsageError
from dpmads_cli.runner.build_blackbox import open_executor
from dpmads_cli.runner.build_solver import misgivings, with_defaults
from dpmads_cli.runner.guard.run import Guard
from dpmads_cli.runner.guard.sent import as_sent
from dpmads_cli.runner.known.gather import gather
from dpmads_cli.runner.loop import Run
from dpmads_cli.runner.progress import Progress
from dpmads_cli.runner.recall import summary_of
from dpmads_cli.runner.signals import interruptible
from dpmads_cli.runner.stopping import CALLBACK
from dpmads_cli.storage.files import back_up, journal_path, write_atomically
from dpmads_cli.storage.history import End, History, Known, Start
from dpmads_cli.storage.result import FORMAT, Result, Step, load_result

# More calls than a cluster is likely to have had in flight.
_CLUSTER_CALLS = 2000


def python_warning(message: str) -> None:
    warnings.warn(f"dpmads: {message}", RuntimeWarning, stacklevel=2)


def execute(
    config: Config,
    blackbox: Blackbox,
    mode: Mode,
    *,
    progress: Callable[[Progress], None] | None = None,
    warn: Callable[[str], None] = python_warning,
    notify: Callable[[str], None] | None = None,
    watch: Callable[[Step], bool] | None = None,
    executor: Executor | None = None,
) -> Result:
    """`watch` is as for `Run`. An `executor` stands in for the config's, and its calls may outlive this process."""
    config = with_defaults(as_sent(config, blackbox), blackbox.takes)
    path = config.output.path
    # Before any file is moved to a backup: a run may build on the one that it replaces.
    known = None if mode in (Mode.RESUME, Mode.TAKE_OVER) and _has_calls(path) else gather(config)
    with interruptible(), claim(config, mode, warn) as (journal, history):
        if history.status == CALLBACK:  # which says nothing of where the next callback will stop
            history.status = None
        if is_new := history.known is None and not history.records:
            history.known = (gather(config) if known is None else known) or None
        if config.seed is None:
            seed = history.starts[-1].config["seed"] if history.starts else random.SystemRandom().randrange(2**31)
            config = config.model_copy(update={"seed": seed})
        if history.starts and path.exists():
            if history.finished and same_run(config, history):
                with suppress(UsageError):  # a damaged result is built again from the journal
                    result = load_result(path)
                    path.touch()  # so that make sees it as up to date
                    return result
            back_up(path)
        if history.finished and history.summary and history.starts[-1].timed and same_run(config, history):
            return _stored(path, recalled(history, path.parent))

        if executor and journal:
            executor = Receipts(executor, journal.append)
            executor.collect(history)
        history.starts.append(
            Start(FORMAT, __version__, config.to_dict(), sorted(blackbox.takes), _first_call(history))
        )
        with closing(executor or open_executor(config, blackbox, history.seconds)) as executor:
            if journal:
                journal.append(history.starts[-1])
                if is_new and history.known:
                    journal.append(Known(history.known))
            for source in history.known or ():
                if notify:
                    notify(f"Known from {source.account}")
            guard = Guard(config, blackbox, history, executor, journal.append if journal else None, warn, notify)
            this_run = Run(config, history, guard.executor, guard.keep, progress, warn, watch=watch)
            for misgiving in (*misgivings(config), *_unread(config, history)):
                this_run.warn(misgiving)
            result = guard.concluded(this_run.complete())
        if journal:
            _stored(path, result)
            journal.append(summary_of(result))
            journal.append(End(result.status))
        return result


def _has_calls(result: Path) -> bool:
    """Whether there may be a run to go on with, which has what it knows in its journal."""
    return os.path.isfile(journal := journal_path(result)) and journal.stat().st_size > 0


def _unread(config: Config, history: History) -> list[str]:
    first = {Path(path).name for path in history.starts[0].config["problem"].get("known", ())}
    added = [path.name for path in config.problem.known or () if path.name not in first]
    advice = "a resumed run keeps what it knew at its start. To use more, start a new run that knows this one too"
    return [f"problem.known: {', '.join(added)} is not read: {advice}"] if added else []


def _first_call(history: History) -> int:
    """After a timed run, pass over the numbers of the calls that were in flight: no seed is launched twice."""
    if not history.starts or not history.starts[-1].timed:
        return history.next_call
    config = history.starts[-1].config
    return history.next_call + (
        _CLUSTER_CALLS if "cluster" in config else 2 * int(config["blackbox"].get("workers", 1))
    )


def _stored(path: Path, result: Result) -> Result:
    try:
        write_atomically(path, result.model_dump_json() + "\n")
    except OSError as error:
        raise DpmadsError(f"{path}: cannot be written: {error.strerror}. Mend that, then resume") from None
    return result
