"""How busy the workers are, in the live display and the summary."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpmads_cli.runner.progress import Progress
    from dpmads_cli.storage.result import Totals


def busy(workers: float, share: float) -> str:
    return f"{workers:,g}, busy {100 * share:.0f} % of the time"


class LastProgress:
    """Passes progress on. The result of a run without `stop.max_time` says nothing of workers, so this does."""

    def __init__(self, show: "Callable[[Progress], None]") -> None:
        self._show = show
        self._last: Progress | None = None

    def __call__(self, progress: "Progress") -> None:
        self._last = progress
        self._show(progress)

    def rows(self, totals: "Totals") -> list[tuple[str, str]]:
        last = self._last
        if totals.busy is not None or last is None or last.workers < 2 or last.busy is None:
            return []
        return [("Workers", busy(last.workers, last.busy))]
