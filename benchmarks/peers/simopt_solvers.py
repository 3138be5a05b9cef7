"""SimOpt's own solvers, with their defaults, run as its experiments run them."""

from collections.abc import Sequence

from benchmarks.suites import Problem, simopt


def solve(solver_label: str, problem: Problem, common_random_numbers: bool, seed: int) -> tuple[Sequence[float], int]:
    """The last point that macroreplication `seed` recommends within the budget, and the replications it spent."""
    from simopt.directory import solver_directory

    source = simopt.native(problem.name.partition("/")[2])
    solver = solver_directory[solver_label](fixed_factors={"crn_across_solns": common_random_numbers})
    inputs = source.model.n_rngs
    rngs = [simopt.MRG32k3a(s_ss_sss_index=[seed + 2, substream, 0]) for substream in range(inputs + 3)]
    solver.solution_progenitor_rngs = rngs[:inputs]
    solver.attach_rngs(rngs[inputs:])
    steps = solver.run(source)
    x = steps["solution"][steps["budget"] <= problem.budget].iloc[-1]
    return problem.rounded(x), solver.budget.used  # random search draws fractions for some whole variables
