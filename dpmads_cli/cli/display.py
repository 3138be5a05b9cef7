"""A run's progress on stderr: a live panel on a terminal, an occasional plain line anywhere else."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from dpmads_cli.cli.busy import busy
from dpmads_cli.cli.messages import tell
from dpmads_cli.cli.numbers import against, coordinates, estimate, span
from dpmads_cli.cli.summary import labelled, spent
from dpmads_cli.config.statement import Requirement, Statement
from dpmads_cli.runner.progress import Progress
from dpmads_cli.storage.result import Step

_PHASES = {"replay": "reading the journal", "search": "searching", "confirm": "confirming the best point"}
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 600.0  # seconds between plain lines; each pause doubles the last
_MOST_COORDINATES, _MOST_CONSTRAINTS = 12, 5
_BAR_WIDTH = 30


@contextmanager
def display(title: str, names: Sequence[str], statement: Statement) -> Iterator[Callable[[Progress], None]]:
    """Show the progress that is sent to the yielded function, which is cheap and may be called from any thread."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)  # a simulator's text passes through it
    if not console.is_interactive:
        yield _Lines(title, statement).update
        return
    panel = _Panel(title, names, statement)
    # Live takes over sys.stderr, so warnings scroll past above the panel.
    live = Live(panel, console=console, refresh_per_second=4, transient=True, redirect_stdout=False)
    live.start(refresh=True)
    try:
        yield panel.update
    finally:
        with suppress(OSError):  # the terminal may have hung up
            live.stop()


class _Lines:
    def __init__(self, title: str, statement: Statement) -> None:
        self._title, self._statement = title, statement
        self._pause = _FIRST_PAUSE
        self._due = 0.0

    def update(self, progress: Progress) -> None:
        now = time.monotonic()
        if now < self._due or progress.phase == "replay":
            return
        self._due, self._pause = now + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        parts = [_PHASES[progress.phase]]
        if progress.step is not None:
            parts += [
                f"best {_value(progress.step)}",
                *_constraints(progress.step, self._statement),
                _state(progress.step),
            ]
        parts += [spent(progress.draws, progress.evaluations, progress.failures), _times(progress, 0)]
        if progress.fraction is not None:
            parts.append(f"{100 * progress.fraction:.0f} % of the budget")
        if progress.workers > 1 and progress.busy is not None:
            parts.append(f"workers: {busy(progress.workers, progress.busy)}")
        tell(f"{self._title}: {'; '.join(parts)}")


class _Panel:
    def __init__(self, title: str, names: Sequence[str], statement: Statement) -> None:
        self._title, self._names, self._statement = title, names, statement
        self._latest: tuple[Progress | None, float] = None, time.monotonic()

    def update(self, progress: Progress) -> None:
        self._latest = progress, time.monotonic()

    def __rich__(self) -> Table:
        progress, received = self._latest
        waited = time.monotonic() - received  # the clock runs on during a long call
        if progress is None:
            return labelled([("Running", Text(f"{self._title}: waiting for the first call, {span(waited)}"))])
        rows: list[tuple[str, RenderableType]] = [("Running", Text(f"{self._title}: {_PHASES[progress.phase]}"))]
        if (step := progress.step) is not None:
            point = coordinates(self._names, step.x, digits=6)
            if len(point) > _MOST_COORDINATES:
                point[_MOST_COORDINATES:] = ["..."]
            rows += [("Best value", Text(_value(step), "bold")), ("At", Text(", ".join(point)))]
            constraints = enumerate(_constraints(step, self._statement))
            rows += [("" if row else "Subject to", Text(constraint)) for row, constraint in constraints]
            rows.append(("Now", Text(_state(step))))
        rows.append(("Spent", Text(spent(progress.draws, progress.evaluations, progress.failures))))
        if progress.fraction is not None:
            bar = Table.grid(padding=(0, 1))
            bar.add_row(ProgressBar(1, progress.fraction, _BAR_WIDTH), f"{100 * progress.fraction:.0f} %")
            rows.append(("Budget", bar))
        if progress.workers > 1 and progress.busy is not None:
            rows.append(("Workers", Text(busy(progress.workers, progress.busy))))
        return labelled([*rows, ("Time", Text(_times(progress, waited)))])


def _value(step: Step) -> str:
    return estimate(step.value, step.sigma) + ("" if step.feasible else " (not yet feasible)")


def _constraints(step: Step, statement: Statement) -> list[str]:
    """Of many, those that are nearest to being broken."""

    def safety(number: int) -> float:
        each = step.constraints[number - 1]
        return -(each.value or 0) / (each.sigma or 1e-300)

    shown = []
    for number in sorted(sorted(range(1, len(step.constraints) + 1), key=safety)[:_MOST_CONSTRAINTS]):
        need = statement.requirement(number, step.x) or Requirement(f"constraint {number}", "<=", 0, 1)
        shown.append(against(need, step.constraints[number - 1].value, step.constraints[number - 1].sigma))
    return shown + [f"and {len(step.constraints) - len(shown)} more"] * (len(step.constraints) > len(shown))


def _state(step: Step) -> str:
    sigma = "" if not step.call_sigma else f", sigma {step.call_sigma:.2g}"
    return f"iteration {step.iteration:,}, frame size {step.frame_size:.2g}{sigma}"


def _times(progress: Progress, waited: float) -> str:
    so_far = f"{span(progress.seconds + waited)} so far"
    if progress.seconds_left is None or progress.step is None:  # the first few calls say little about the pace
        return so_far
    return f"{so_far}, about {span(max(0, progress.seconds_left - waited))} left at this pace"
