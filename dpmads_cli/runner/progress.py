"""What a display is told while a run goes on."""

from typing import Literal, NamedTuple

from dpmads_cli.storage.result import Step

Phase = Literal["replay", "search", "confirm"]


class Progress(NamedTuple):
    """`step` is the last finished iteration; `fraction` the share used of the tightest budget, if there is one."""

    phase: Phase
    step: Step | None
    draws: float
    evaluations: int
    failures: int
    seconds: float
    fraction: float | None
    seconds_left: float | None
