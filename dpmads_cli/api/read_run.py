"""Read a run as it stands, finished or not, without disturbing it."""

from pathlib import Path

from dpmads_cli.config.load import parse_config
from dpmads_cli.errors import UsageError
from dpmads_cli.runner.loop import Run
from dpmads_cli.storage.files import JOURNAL_SUFFIX, journal_path
from dpmads_cli.storage.history import read_history
from dpmads_cli.storage.result import Result, load_result


def read_run(path: Path) -> Result:
    """A result, or a journal replayed to its end. A result that is not there yet stands for its journal."""
    if JOURNAL_SUFFIX not in path.name:
        if path.exists() or not journal_path(path).exists():
            return load_result(path)
        path = journal_path(path)
    try:
        history = read_history(path)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    if not history.records:
        raise UsageError(f"{path}: no call has finished yet")
    history.starts.append(history.starts[-1]._replace(first_call=history.next_call))
    return Run(parse_config(history.starts[-1].config, path.parent), history, executor=None).complete()
