"""What the calls of `dpmads evaluate` show: each point's estimates, and its difference from the first."""

import math
from collections.abc import Callable

from pydantic import BaseModel

from dpmads_cli.config.model import Config
from dpmads_cli.runner.outputs import in_line_with_objective, named_outputs
from dpmads_cli.runner.result import constraints_of
from dpmads_cli.solvers.conclusion import OWN_FREEDOM, Candidate, student_quantile
from dpmads_cli.solvers.noise import Sample, average, scatter
from dpmads_cli.storage.history import Record
from dpmads_cli.storage.result import Best, Number
from dpmads_cli.trials.survey import Survey

_FEWEST_PAIRS = OWN_FREEDOM // 3


class Difference(BaseModel):
    """A point's value less that of the first, with its standard error and 95 % interval where the noise is known."""

    value: float
    sigma: float | None = None
    interval: tuple[float, float] | None = None


class Evaluated(Best):
    """One point. Its `draws` and `evaluations` include those of the calls that failed."""

    difference: Difference | None = None
    draws: Number = 0
    evaluations: int = 0
    failures: int = 0


def verdicts(config: Config, survey: Survey, warn: Callable[[str], None]) -> list[Evaluated]:
    for records in (*survey.worked, *survey.failed):
        records.sort(key=lambda record: record.call)
    made = zip(survey.rows, survey.worked, strict=True)
    survey.observer.learn([(row, record) for row, records in made for record in records], set())
    survey.audit.conclude()
    points = [_point(config, survey, place) for place in range(len(survey.rows))]
    for place, failed in enumerate(survey.failed):
        if failed:
            bias = ". If failures depend on the draws, its estimate is biased" if survey.worked[place] else ""
            total = points[place].evaluations
            warn(f"{len(failed)} of {total} calls failed at point {place + 1}{bias}. The last:\n{failed[-1].error}")
    return points[:1] + [
        point.model_copy(update={"difference": _paired(survey, place) or _difference(point, points[0])})
        for place, point in enumerate(points[1:], 1)
    ]


def _point(config: Config, survey: Survey, place: int) -> Evaluated:
    cache, observer, row, worked = survey.cache, survey.observer, survey.rows[place], survey.worked[place]
    calls = worked + survey.failed[place]
    point = Evaluated(
        x=list(cache.points[row]),
        value=None,
        sigma=None,
        feasible=False,
        draws=sum(record.draws for record in calls),
        evaluations=len(calls),
        failures=len(calls) - len(worked),
    )
    if not worked or row in cache.barred:
        return point
    samples = [observer.sample(record) for record in worked]
    found = Candidate.unknown(cache, row, config.problem.confidence).conclude(samples)
    value, sigma = observer.sign * float(found.estimate.mean[0]) + 0.0, float(found.estimate.error[0])
    outputs = named_outputs(observer.statement, observer.sentinels, worked, [])
    # One call that does not report its noise says nothing of it, and so nothing of feasibility.
    told = [noise.known or len(samples) > 1 or bool(samples[0].sigma(k)) for k, noise in enumerate(cache.noise)]
    if told[0]:
        outputs = in_line_with_objective(outputs, observer.statement, cache.points[row], value, sigma)
    constraints = constraints_of(found.estimate)
    figures = {
        "value": value,
        "sigma": sigma if told[0] else None,
        "interval": tuple(sorted(observer.sign * end + 0.0 for end in found.interval or ())) if told[0] else None,
        "confirmed": True,
        "feasible": all(told[1:]) and found.feasibility >= config.problem.confidence,
        "feasibility": found.feasibility if constraints and all(told[1:]) else None,
        "constraints": tuple(c if t else type(c)(c.value, None) for c, t in zip(constraints, told[1:], strict=True)),
        "outputs": outputs,
        "draws_needed": found.draws_to_show if 0 < found.draws_to_show < math.inf else None,
    }
    return point.model_copy(update=figures | ({"draws_needed": None} if figures["feasible"] else {}))


def _difference(point: Evaluated, first: Evaluated) -> Difference | None:
    """Each side of the interval comes from the two sides that face that way (Zou and Donner, 2008)."""
    if point.value is None or first.value is None:
        return None
    value = point.value - first.value
    if point.interval is None or first.interval is None:
        return Difference(value=value)
    below = math.hypot(point.value - point.interval[0], first.interval[1] - first.value)
    above = math.hypot(point.interval[1] - point.value, first.value - first.interval[0])
    sigma = math.hypot(point.sigma or 0, first.sigma or 0)
    return Difference(value=value, sigma=sigma, interval=(value - below, value + above))


def _paired(survey: Survey, place: int) -> Difference | None:
    """From the calls that shared their seeds, in which much of the noise may cancel."""
    if not survey.paired or survey.cache.barred & {survey.rows[0], survey.rows[place]}:
        return None

    def value(record: Record) -> float:
        return survey.observer.sign * survey.observer.sample(record).outputs[0]

    firsts = {(record.seed, record.draws): value(record) for record in survey.worked[0]}
    twins = [record for record in survey.worked[place] if (record.seed, record.draws) in firsts]
    pairs = [Sample((value(record) - firsts[record.seed, record.draws],), record.draws) for record in twins]
    if len(pairs) < _FEWEST_PAIRS:
        return None
    mean, (squares, freedom) = average(pairs, 0), scatter(pairs, 0)
    sigma = math.sqrt(squares / freedom / sum(pair.draws for pair in pairs))
    reach = student_quantile(freedom) * sigma
    return Difference(value=mean, sigma=sigma, interval=(mean - reach, mean + reach))
