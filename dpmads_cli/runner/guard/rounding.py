"""The last digit that a simulator prints, as its values show it."""

import math
from collections.abc import Sequence
from decimal import Decimal

from dpmads_cli.config.statement import Statement
from dpmads_cli.storage.history import Record
from dpmads_cli.storage.result import Gain, Result

_BLURRING = 0.8  # in steps: a call's scatter, of which the rounding itself can make 0.5
_FEWEST_VALUES = 5
_MOST_FRESH_CALLS = 25
_MOST_DIGITS = 9  # beyond, a short value is luck, and the rounding is that of floats


def printed_step(made: Sequence[tuple[float, float]]) -> float:
    """From (draws, value) pairs: the place of the last digit of the last value. 0 where nothing shows a rounding.

    A format keeps so many decimals or so many significant digits, and the coarser of the two explains all values.
    Whole numbers may be counts, and a mean of counts is a multiple of one over the draws: neither is rounded.
    """
    numbers = [Decimal(f"{value:.13g}").normalize() for _, value in made if value and math.isfinite(value)]
    if not numbers or all(abs(draws * value - round(draws * value)) < 1e-6 and draws < 1e4 for draws, value in made):
        return 0.0
    digits = max(len(number.as_tuple().digits) for number in numbers)
    place = max(min(int(number.as_tuple().exponent) for number in numbers), numbers[-1].adjusted() - digits + 1)
    return 10.0**place if numbers[-1].adjusted() - place < _MOST_DIGITS else 0.0


def too_few_digits(step: float) -> str:
    return (
        f"the simulator rounds its output to {step:g}, which is coarser than its noise at the draws of this run. More "
        "draws cannot make up for that, so the interval must cover it. Print more digits, as with %.17g"
    )


def covering_the_rounding(result: Result, records: Sequence[Record], statement: Statement) -> tuple[Result, str | None]:
    """Noise blurs a rounding away, but only while a call's noise is about as large as the last digit."""
    best, objective = result.best, statement.quantities[0]
    good = [record for record in records if record.has_value]
    own = [record for record in good if list(record.x) == best.x]
    if best.value is None or best.sigma is None or not own:
        return result, None
    is_claimed = result.config["precision"].get("sigma_per_draw") != "estimate"
    noise = best.sigma * math.sqrt(min(len(own), _MOST_FRESH_CALLS))
    reach = coarsest = 0.0
    for place, weight in zip(objective.outputs, objective.at(best.x)[1], strict=True):
        made = [(record.draws, record.values[place] or 0.0) for record in (*good, own[-1])]
        if not printed_step(made[-50:]) and len({value for _, value in made[-50:]}) > 25:
            continue
        values, step = {value for _, value in made}, printed_step(made)
        varies = len({(record.x, record.values[place]) for record in good}) > len({record.x for record in good})
        # Short values are exact where nothing is random and the points are as short.
        long_points = {r.x for r in good if any(isinstance(x, float) and x != float(f"{x:.6g}") for x in r.x)}
        could_vary = varies or is_claimed or (step < 1 and len(long_points) > 5 and len({d for d, _ in made}) > 1)
        if len(values) >= _FEWEST_VALUES and could_vary and noise < _BLURRING * step * abs(weight):
            reach, coarsest = reach + step * abs(weight) / 2, max(coarsest, step)
    if not reach:
        return result, None
    interval = best.interval and (best.interval[0] - reach, best.interval[1] + reach)
    best = best.model_copy(update={"sigma": math.hypot(best.sigma, reach / math.sqrt(3)), "interval": interval})
    gain = result.gain
    if gain and best.x != result.config["problem"]["x0"]:  # both of its ends are rounded
        gain = Gain(gain.value, gain.sigma + 2 * reach / 1.96)
    return result.model_copy(update={"best": best, "gain": gain}), too_few_digits(coarsest)
