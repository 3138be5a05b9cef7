from dpmads_cli.solvers.dpmads import DpMads, Search
from dpmads_cli.solvers.precision import Rho, UpdateR


def Auto(cache, ranking, outlook, frame_size, rng):
    return DpMads(
        cache,
        ranking,
        lambda: Rho(cache.noise[0].per_draw / outlook().fewest_draws ** 0.5),
        UpdateR(False),
        Search(),
        frame_size,
        rng,
    )
