"""`auto`: one descent spends the budget, and early on scouts may hand it a deeper basin. See docs/auto.md."""

from collections.abc import Callable

from dpmads_cli.solvers.auto.descent import Descent, Setting
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.auto.scouts import Scouts
from dpmads_cli.solvers.protocol import Estimate, Remaining, Steps


class Auto:
    def __init__(self, setting: Setting, remaining: Callable[[], Remaining], frame_size: float) -> None:
        self._setting, self._remaining = setting, remaining
        self._lead = Descent(setting, 0, frame_size)

    def steps(self) -> Steps:
        schedule = Schedule(self._setting.cache.space.n)
        scouts = Scouts(self._setting, self._remaining)
        while not self._lead.frame.exhausted and not schedule.exhausted(self._remaining()):
            iteration = yield from self._lead.iterate(schedule, self._remaining)
            yield iteration
            if scouts.due():
                self._lead = yield from scouts.challenge(self._lead, iteration.incumbent)

    def recommend(self, caution: float) -> Estimate:
        return self._lead.recommend(caution)
