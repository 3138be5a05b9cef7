"""What calls show when they are taken together: a sum where a mean is due, and where they fail."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from dpmads_cli.storage.history import Record

LARGE_SHARE = 0.1
_FEWEST_FAILURES = 3


def sum_warnings(records: Sequence[Record], outputs: Sequence[str]) -> Iterator[str]:
    by_point: dict[tuple[float | str, ...], dict[float, list[Record]]] = {}
    for record in records:
        if record.has_value:
            by_point.setdefault(record.x, {}).setdefault(record.draws, []).append(record)
    spans = [sizes for sizes in by_point.values() if max(sizes) >= 2 * min(sizes)]
    for place, output in enumerate(outputs):
        if output in ("sigma", "ignore"):
            continue
        votes = [_vote({d: [r.values[place] or 0.0 for r in own] for d, own in sizes.items()}) for sizes in spans]
        ayes, noes = sum(vote for vote in votes if vote > 0), -sum(vote for vote in votes if vote < 0)
        if ayes > 4 * noes and (ayes >= 3 or (ayes and _grows_everywhere(records, place))):
            yield (
                f"the value of {output} scales with the draws, as a sum does. "
                "The simulator must give the mean of its draws: divide by their number"
            )


def _vote(by_draws: dict[float, list[float]]) -> int:
    """Positive where the values at one point are in proportion to the draws, and negative where they are not."""
    most = max(by_draws)
    large = by_draws[most]
    small = [(draws, value) for draws, values in by_draws.items() if 2 * draws <= most for value in values]
    fewer, mean = statistics.fmean(draws for draws, _ in small), statistics.fmean(value for _, value in small)
    if not mean or not (whole := statistics.fmean(large)):
        return 0
    ratio = most / fewer
    if not ratio**-0.3 < whole / mean / ratio < ratio**0.3:
        return -1
    if len(small) < 3 or len(large) < 2:
        return 1
    # Repeats tell whether the two sizes really differ. Those of a rare, large loss do not.
    doubt = math.hypot(*(statistics.stdev(each) / math.sqrt(len(each)) for each in ([v for _, v in small], large)))
    return 3 if abs(whole - mean) > 8 * doubt else 0


def _grows_everywhere(records: Sequence[Record], place: int) -> bool:
    pairs = [(math.log(r.draws), math.log(abs(value))) for r in records if r.has_value and (value := r.values[place])]
    draws, sizes = zip(*pairs, strict=True)
    if len(pairs) < 10 or max(draws) - min(draws) < math.log(10) or len(set(sizes)) == 1:
        return False
    return 0.6 < statistics.linear_regression(draws, sizes).slope < 1.4 and statistics.correlation(draws, sizes) > 0.8


def failure_warning(records: Sequence[Record], names: Sequence[str]) -> str | None:
    failed = [record for record in records if record.error is not None]
    if len(failed) < max(LARGE_SHARE * len(records), _FEWEST_FAILURES):
        return None
    gists = [_gist(record.error or "") for record in failed]
    kinds = [re.sub(r"[-+]?[0-9][\w.+-]*", "0", gist) for gist in gists]
    [(kind, times)] = Counter(kinds).most_common(1)
    return (
        f"{100 * len(failed) / len(records):.0f} % of the calls failed ({len(failed):,} of {len(records):,}), "
        "which may have kept the search from the best point."
        f"\n  The commonest error ({times:,} calls): {gists[kinds.index(kind)]}"
        f"\n  {_where(records, names)}"
    )


def _gist(error: str) -> str:
    """The first line, and the last that the simulator printed."""
    first = error.partition("\n")[0]
    said = re.search(r"\n  end of std\w+:((?:\n    .*)+)", error)
    last = said[1].rpartition("\n")[2].strip() if said else ""
    return first if last in first else f"{first} It printed: {last}"


def _where(records: Sequence[Record], names: Sequence[str]) -> str:
    """The one limit on a variable, the draws or the seed that best parts the failed calls from the others."""
    columns: dict[str, list[float | str]] = {name: [r.x[i] for r in records] for i, name in enumerate(names)}
    columns |= {"the draws": [r.draws for r in records], "the seed": [r.seed for r in records]}
    failed = [record.error is not None for record in records]
    total, failures = len(failed), sum(failed)
    best, found = 15.0, ""  # a chi-square that the best of many cuts seldom reaches by chance
    for name, column in columns.items():
        for condition, size, inside in _cuts(name, column, failed):
            excess = inside - size * failures / total
            variance = size * (total - size) * failures * (total - failures) / total**3
            if excess > 0 and excess * excess > best * variance:
                best = excess * excess / variance
                others = 100 * (failures - inside) / (total - size)
                found = f"They lie where {condition}: {100 * inside / size:.0f} % of those calls failed, "
                found += f"and {others:.0f} % of the others"
                found += {
                    "the seed": ". Set blackbox.max_seed",
                    "the draws": ". See precision.min_draws_per_call and max_draws_per_call",
                }.get(name, "")
    return found or "They lie all over: no range of a variable, of the draws or of the seeds has more than its share"


def _cuts(name: str, column: Sequence[float | str], failed: Sequence[bool]) -> Iterator[tuple[str, int, int]]:
    """Conditions, with the number of calls that meet each, and of failed ones."""
    calls, failures = Counter(column), Counter(value for value, lost in zip(column, failed, strict=True) if lost)
    if any(isinstance(value, str) for value in calls):
        yield from ((f"{name} is {value}", calls[value], failures[value]) for value in calls if len(calls) > 1)
        return
    for relation, order in (("<=", sorted(calls)), (">=", sorted(calls, reverse=True))):
        size = inside = 0
        for value in order[:-1]:
            size, inside = size + calls[value], inside + failures[value]
            if failures[value]:
                yield f"{name} {relation} {value if isinstance(value, int) else format(value, '.6g')}", size, inside
