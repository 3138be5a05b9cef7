"""An executor around another, which makes alone the few calls that teach how the others must be made and read."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext

from dpmads_cli.blackbox.call import Blackbox, Call, Executor, Outcome
from dpmads_cli.blackbox.command import CommandBlackbox
from dpmads_cli.blackbox.function import FunctionBlackbox
from dpmads_cli.blackbox.function_process import FunctionProcesses
from dpmads_cli.blackbox.reading.shape import Shape
from dpmads_cli.blackbox.simulator import CommandOutcome
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.guard.holding import Holding
from dpmads_cli.runner.guard.sharing import Sharing

Finished = Callable[[Call, Outcome], None]


class GuardedExecutor:
    """`warnings` has each once. `lessons` has the shape after each call that changed it, for the journal."""

    def __init__(
        self,
        config: Config,
        blackbox: Blackbox,
        executor: Executor,
        shape: Shape | None = None,
        warn: Callable[[str], None] = lambda _: None,
        notify: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.warnings: list[str] = []
        self.lessons: dict[int, Shape] = {}
        self._config, self._blackbox, self._executor = config, blackbox, executor
        self._warn, self._notify = warn, notify
        self._holding = Holding(config, blackbox, shape, self.warn) if isinstance(blackbox, CommandBlackbox) else None
        self._formatted = blackbox.formatted if isinstance(blackbox, CommandBlackbox) else []
        self._sharing = Sharing(config, blackbox)
        if self._sharing.shared:
            self.warn(self._sharing.warning())
        for misgiving in _misgivings(config, blackbox):
            self.warn(misgiving)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._warn(message)

    def run(self, calls: Iterable[Call], finished: Finished) -> None:
        waiting, lone = iter(calls), list[Call]()

        def together() -> Iterator[Call]:
            for call in waiting:
                if self._sharing.is_open or self._sharing.shared or (self._holding and self._holding.learns_from(call)):
                    lone.append(call)
                    return
                yield self._prepared(call)

        while True:
            self._executor.run(together(), self._reporting(finished, None))
            if not lone:
                return
            self._run_alone(lone.pop(), finished)

    def close(self) -> None:
        self._executor.close()

    def _run_alone(self, call: Call, finished: Finished) -> None:
        worked, sharing = list[bool](), self._sharing
        with sharing.watching(call, worked) if sharing.is_open else nullcontext():
            self._executor.run([self._prepared(call)], self._reporting(finished, worked))
        if sharing.shared:
            self.warn(sharing.warning())

    def _prepared(self, call: Call) -> Call:
        most = self._config.blackbox.max_seed
        if most and call.number >= most:
            self.warn(
                f"all {most:,} seeds up to blackbox.max_seed are used, so they now repeat. Calls that share one "
                "are not independent, and the error bars may be too small"
            )
        for key, format, text, where in self._formatted:
            value = call.x[key] if isinstance(key, int) else getattr(call, key, "")
            if key == "sigma" and abs(format.sent(call.sigma) - call.sigma) > 0.1 * call.sigma:
                fault = f"{where}: {text} has too few digits for the sigmas that the run asks for; write {{sigma:.3e}}"
                if not format.sent(call.sigma):
                    raise DpmadsError(fault)
                self.warn(fault)
            if format.width and where != "blackbox.command" and len(format.write(value)) > format.width:
                limit = {
                    "seed": f"max_seed = {10**format.width - 1} under [blackbox]",
                    "draws": "precision.max_draws_per_call",
                }
                self.warn(
                    f"{where}: a value is wider than {text}, and shifts the rest of its line. If the columns matter, "
                    f"widen the field, or set {limit.get(str(key), 'narrower bounds')}"
                )
        return self._holding.held(call) if self._holding else call

    def _reporting(self, finished: Finished, alone: list[bool] | None) -> Finished:
        holding = self._holding
        if holding is None and alone is None:
            return finished

        def report(call: Call, outcome: Outcome) -> None:
            if alone is not None:
                alone.append(outcome.error is None)
            understood = None
            if holding and isinstance(outcome, CommandOutcome) and outcome.reading:
                understood = None if holding.shape else self._understood(outcome)
                if holding.take(call, outcome.reading, alone is not None) and holding.shape:
                    self.lessons[call.number] = holding.shape
            finished(call, outcome)
            if understood:
                self._notify(understood)

        return report

    def _understood(self, outcome: CommandOutcome) -> str:
        assert isinstance(self._blackbox, CommandBlackbox)
        return f"Read from {self._blackbox.describe(outcome)[1]}\nRead as {read_as(self._config, outcome)}"


def read_as(config: Config, outcome: Outcome) -> str:
    """What each number of a call was taken to be."""
    units = outcome.reading.units if isinstance(outcome, CommandOutcome) and outcome.reading else ()
    parts = zip(config.blackbox.outputs, outcome.values, [*units, *[""] * len(outcome.values)], strict=False)
    return ", ".join(f"{output} = {value} {unit}".rstrip() for output, value, unit in parts)


def _misgivings(config: Config, blackbox: Blackbox) -> Iterator[str]:
    if isinstance(blackbox, FunctionBlackbox | FunctionProcesses):
        yield from blackbox.signature.misgivings
    elif isinstance(blackbox, CommandBlackbox):
        problem = config.problem
        used = blackbox.variables_passed | config.statement().variables_used
        fixed = {index for index, members in problem.sets.items() if len(members) == 1}
        fixed |= {
            index for index, (low, high) in enumerate(zip(problem.lower, problem.upper, strict=True)) if low == high
        }
        if missing := [name for index, name in enumerate(problem.names) if index not in used | fixed]:
            yield f"the simulator is never given {', '.join(missing)}. Add each in braces to the command or a template"
