"""A day at a clinic, as a SimPy model: how to staff it, how many seats to rent, when to book, and whom to see first.

Patients pass a desk, a nurse and a doctor. Some are booked and others walk in, mostly in the morning. One who finds
every seat taken goes away. One draw is one day, and `simulate` returns each day's figures, not their means.
"""

import random
from collections.abc import Generator, Sequence
from typing import Any

try:
    import simpy
except ImportError:
    raise ImportError("the clinic example needs SimPy. Install it with: pip install simpy") from None

HALF_DAY = 240.0  # minutes
WALK_INS = (36, 12)  # on average, in the morning and in the afternoon
MINUTES = (5.0, 14.0, 18.0)  # on average, at the desk, with the nurse and with the doctor
URGENT_SHARE, URGENT_WEIGHT = 0.2, 4.0
IN_TIME = 30.0  # minutes of waiting in all


def arrivals(booked: Sequence[int], rng: random.Random) -> list[float]:
    times = []
    for half, (count, walk_ins) in enumerate(zip(booked, WALK_INS, strict=True)):
        times += [(half + slot / count) * HALF_DAY for slot in range(count)]
        share = 0.0
        while (share := share + rng.expovariate(walk_ins)) < 1:
            times.append((half + share) * HALF_DAY)
    return times


def day(x: Sequence[Any], rng: random.Random) -> tuple[float, float]:
    """The hours waited, an urgent patient's counting fourfold; and the share of patients who were served in time."""
    *staff, seats, morning, afternoon, rule = x
    clock = simpy.Environment()
    stations = [simpy.PriorityResource(clock, count) for count in staff]
    waits: list[tuple[float, bool]] = []

    def patient(arrival: float, urgent: bool, needs: list[float]) -> Generator[simpy.Event, None, None]:
        yield clock.timeout(arrival)
        if sum(len(station.queue) for station in stations) >= seats:
            return
        for station, need in zip(stations, needs, strict=True):
            with station.request({"fifo": 0, "triage": -urgent, "shortest": round(need)}[rule]) as turn:
                yield turn
                yield clock.timeout(need)
        waits.append((clock.now - arrival - sum(needs), urgent))

    times = arrivals((morning, afternoon), rng)
    for arrival in times:
        clock.process(patient(arrival, rng.random() < URGENT_SHARE, [rng.expovariate(1 / mean) for mean in MINUTES]))
    clock.run()
    hours = sum(wait * (URGENT_WEIGHT if urgent else 1) for wait, urgent in waits) / 60
    return hours, sum(wait <= IN_TIME for wait, _ in waits) / len(times)


def simulate(x: Sequence[Any], draws: int, seed: int) -> dict[str, Sequence[float]]:
    rng = random.Random(seed)
    waiting, served = zip(*(day(x, rng) for _ in range(draws)), strict=True)
    return {"waiting": waiting, "served": served}
