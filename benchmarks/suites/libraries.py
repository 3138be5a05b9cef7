"""Small models on simulation libraries. The figures of each model are ours; the simulation is the library's."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.suites import fresh
from benchmarks.suites.base import Point, Problem


@dataclass(frozen=True)
class Model:
    """`draw` takes a point and a seed, and returns a cost and one constraint."""

    draw: Callable[[Point, int], tuple[float, float]]
    x0: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    integer: tuple[bool, ...]
    budget: int


def clinic(x: Point, seed: int) -> tuple[float, float]:
    """Staff three stations for a 90-minute session, so that 85 % of patients wait under 10 minutes in all."""
    import ciw

    desks, nurses, doctors = (round(value) for value in x)
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.45), None, None],
        service_distributions=[ciw.dists.Exponential(1 / 4), ciw.dists.Gamma(2, 4), ciw.dists.Lognormal(2.4, 0.6)],
        routing=[[0.0, 0.7, 0.3], [0.0, 0.0, 0.5], [0.0, 0.0, 0.0]],
        number_of_servers=[desks, nurses, doctors],
    )
    session, closing = ciw.Simulation(network), 90
    session.simulate_until_max_time(closing)
    waits = []
    for patient in session.get_all_individuals():
        queueing = patient.arrival_date is not False and patient.service_start_date is False
        waits.append(sum(r.waiting_time for r in patient.data_records) + queueing * (closing - patient.arrival_date))
    return 20.0 * desks + 35 * nurses + 90 * doctors, 0.85 - float(np.mean(np.less(waits, 10)))


def depot(x: Point, seed: int) -> tuple[float, float]:
    """Stock a depot and its shop for 20 days at the least holding cost, with a stockout in at most 1 run of 5."""
    from stockpyl.sim import simulation
    from stockpyl.supply_chain_network import serial_system

    network = serial_system(
        num_nodes=2,
        node_order_in_system=[0, 1],
        local_holding_cost=[1, 3],
        stockout_cost=0,
        shipment_lead_time=[3, 1],
        demand_type="P",
        mean=12,
        policy_type="BS",
        base_stock_level=[round(value) for value in x],
    )
    days = 20
    cost = simulation(network, days, rand_seed=seed, progress_bar=False, consistency_checks="N")
    short = any(day.backorders > 0 for day in network.nodes_by_index[1].state_vars[:days])
    return cost / days, short - 0.2


def outbreak(x: Point, seed: int) -> tuple[float, float]:
    """Vaccinate, cut contacts and isolate cases in a home of 120, so that over 15 fall ill at most 1 time in 10."""
    import gillespy2

    doses, distancing, isolation = round(x[0]), float(x[1]), float(x[2])
    residents, first, days = 120, 3, 60
    model = gillespy2.Model(name="outbreak")
    counts = {"S": residents - first - doses, "I": first}
    model.add_species([gillespy2.Species(name=name, initial_value=count) for name, count in counts.items()])
    rates = {"spread": 0.6 * (1 - distancing) / residents, "removal": 0.2 + isolation}
    model.add_parameter([gillespy2.Parameter(name=name, expression=rate) for name, rate in rates.items()])
    model.add_reaction(gillespy2.Reaction(name="infect", reactants={"S": 1, "I": 1}, products={"I": 2}, rate="spread"))
    model.add_reaction(gillespy2.Reaction(name="remove", reactants={"I": 1}, products={}, rate="removal"))
    model.timespan(np.array([0.0, days]))
    ill = residents - doses - gillespy2.NumPySSASolver(model=model).run(seed=seed)["S"][-1]
    return float(doses + 200 * distancing**2 + 150 * isolation + 2 * ill), float(ill > 15) - 0.1


MODELS = {
    "ciw-clinic": Model(clinic, (7, 8, 9), (1, 1, 1), (12, 12, 12), (True,) * 3, 1000),
    "stockpyl-depot": Model(depot, (80, 50), (0, 0), (150, 100), (True,) * 2, 400),
    "gillespy2-outbreak": Model(outbreak, (10, 0.1, 0.05), (0, 0, 0), (110, 0.9, 0.6), (True, False, False), 1000),
}


def _simulate(model: Model, x: Point, draws: float, seed: int) -> tuple[float, ...]:
    seeds = random.Random(seed)
    return tuple(np.mean([model.draw(x, seeds.randrange(1, 2**31)) for _ in range(round(draws))], axis=0).tolist())


def make(name: str, model: Model) -> Problem:
    simulator = partial(_simulate, model)
    objective, constraint = fresh.truth(simulator, 2, model.budget // 2)
    return Problem(
        name=name,
        x0=tuple(map(float, model.x0)),
        lower=tuple(map(float, model.lower)),
        upper=tuple(map(float, model.upper)),
        integer=model.integer,
        objective=objective,
        constraints=(constraint,),
        noise=None,
        optimum=None,
        budget=model.budget,
        simulator=simulator,
    )
