"""The paper's claims, each as (claim, what we measure, whether it holds)."""

import math

from benchmarks.paper.experiments import DRAWS_PER_CALL
from benchmarks.paper.measured import TITLES, figure

ABOUT = 3  # the paper's round figures are read from log plots, so they hold within this factor
PAPERS_THREE = ("dpmads", "mpmads", "robust-mads")
SOLVED = {"norm2": 1e-10, "moustache": 1e-3, "assets": 0.05}  # tolerances; on Moustache, 1e-3 is the value -19.98


def about(ours, theirs):
    return theirs / ABOUT <= ours <= theirs * ABOUT


def medians(samples):
    return "median " + ", ".join(f"{TITLES[name]} {figure(sample.median)}" for name, sample in samples.items())


def times(more, fewer):
    """The ratio of two median costs, in words."""
    if math.isinf(more.median) or math.isinf(fewer.median):
        return f"median {figure(more.median)} against {figure(fewer.median)}"
    return f"{figure(more.median / fewer.median)} times ({figure(more.median)} against {figure(fewer.median)})"


def norm2_claims(runs):
    ends = {name: runs.distance(name) for name in PAPERS_THREE}
    closer = max(ends["dpmads"].median, ends["mpmads"].median) < ends["robust-mads"].median
    yield "DpMads and MpMads end closer to the optimum than Robust-MADS", medians(ends), closer

    dp, mp = runs("dpmads", "draws"), runs("mpmads", "draws")
    within = min(dp) >= 1e21 / ABOUT and max(dp) <= 1e23 * ABOUT
    yield (
        "Every DpMads run converges within about 1e21 to 1e23 draws",
        f"{figure(min(dp))} to {figure(max(dp))}",
        within,
    )
    yield "Some MpMads runs need up to 1e28 draws", f"at most {figure(max(mp))}", about(max(mp), 1e28)

    robust = runs.cost("robust-mads", 1e-11)
    yield (
        "Robust-MADS always reaches 1e-10, after about 3.8e22 draws",
        f"{robust.reached} runs reach 1.2e-10; median {figure(robust.median)}",
        math.isfinite(max(robust)) and about(robust.median, 3.8e22),
    )
    costs = {name: runs.cost(name, SOLVED["norm2"]) for name in PAPERS_THREE}
    counts = (f"{TITLES[name]} {sum(c <= 1e23 for c in cost)} of {len(cost)}" for name, cost in costs.items())
    enough = max(map(max, costs.values())) <= 1e23 * ABOUT
    yield "With 1e23 draws all three converge", "at 1.2e-9 by then: " + ", ".join(counts), enough
    for tolerance in (1e-10, 1e-11):
        costs = {name: runs.cost(name, tolerance) for name in PAPERS_THREE}
        cheapest = costs["dpmads"].median < min(costs["mpmads"].median, costs["robust-mads"].median)
        yield f"DpMads is the cheapest of the three at tolerance {tolerance:g}", medians(costs), cheapest


def moustache_claims(runs):
    dp, mp = (runs.cost(name, SOLVED["moustache"]) for name in ("dpmads", "mpmads"))
    yield "DpMads solves it every time", f"{dp.reached} runs reach -19.98", math.isfinite(max(dp))
    yield "1e7 draws are always enough for that", f"at most {figure(max(dp))}", max(dp) <= 1e7 * ABOUT
    most = max(runs("dpmads", "draws"))
    yield "A whole DpMads run takes up to 1e11 draws", f"up to {figure(most)}", most <= 1e11 * ABOUT
    yield "MpMads needs 10 to 1,000 times more", times(mp, dp), 10 <= mp.median / dp.median <= 1000

    fine = [runs.cost(name, 1e-6) for name in ("dpmads", "mpmads")]
    yield (
        "Both reach tolerance 1e-6 every time",
        f"DpMads {fine[0].reached}, MpMads {fine[1].reached}",
        math.isfinite(max(map(max, fine))),
    )
    loose, tight = (runs.cost("robust-mads", tolerance).median for tolerance in (0.1, 1e-3))
    yield (
        "Robust-MADS costs the same whatever the tolerance",
        f"median {figure(loose)} at 0.1, {figure(tight)} at 1e-3",
        math.isfinite(tight) and about(tight, loose),
    )
    ends = {name: runs.distance(name) for name in PAPERS_THREE}
    closest = ends["robust-mads"].median < min(ends["dpmads"].median, ends["mpmads"].median)
    yield "Smoothing takes Robust-MADS closest to the optimum", medians(ends), closest


def asset_claims(runs):
    few, many = DRAWS_PER_CALL[0], DRAWS_PER_CALL[-1]
    for draws, theirs in ((few, 3000), (many, 270)):
        excess = runs.excess(f"mads draws={draws}").median
        claim = f"MADS at {draws:,} draws a call reports about {theirs:,} too much"
        yield claim, f"median {figure(excess)} too much", about(excess, theirs)

    excesses = [runs.excess(f"robust-mads draws={draws}").median for draws in DRAWS_PER_CALL]
    yield (
        f"Robust-MADS' smoothed value is right to about 100 from {few:,} draws a call on",
        f"median errors of {', '.join(map(figure, excesses))}",
        max(map(abs, excesses)) <= 100 * ABOUT,
    )
    dp, mp = (runs.cost(name, SOLVED["assets"]) for name in ("dpmads", "mpmads"))
    yield "DpMads is near the optimum after about 1e6 draws", f"median {figure(dp.median)}", about(dp.median, 1e6)
    yield "MpMads gets there later", medians({"dpmads": dp, "mpmads": mp}), mp.median > dp.median

    robust = {draws: runs.cost(f"robust-mads draws={draws}", SOLVED["assets"]) for draws in DRAWS_PER_CALL}
    best = min(robust, key=lambda draws: robust[draws].median)
    for claim, draws in (
        (
            f"**Robust-MADS needs 100 times DpMads' draws**, at the {many:,} draws a call that the paper settles on",
            many,
        ),
        (f"The same, at its cheapest setting here ({best:,} draws a call)", best),
    ):
        measured = f"{times(robust[draws], dp)}; {robust[draws].reached} runs get there"
        yield claim, measured, robust[draws].median / dp.median >= 100 / ABOUT
