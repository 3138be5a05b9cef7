"""What is run: sweeps, comparisons and plots, all through the `dpmads` command."""

import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

FIXED_SIGMA = {"norm2": 1e-10, "moustache": 1e-3}
MOST_CALLS = 6000  # the paper has no such limit; it ends the runs that crawl
DRAWS_PER_CALL = (1024, 10_000, 100_000)
# The paper asks for steps above 1, and does not give its table.
FASTER_UPDATE = "[[0.25, 2], [0.003, 1], [0, 0]]"

COMPARE = {
    "norm2": "--tolerance 1e-5 --tolerance 1e-10 --tolerance 1e-11 --budget 1e16 --budget 1e22 --budget 1e23",
    "moustache": "--tolerance 0.1 --tolerance 1e-3 --tolerance 1e-6 --budget 1e7 --budget 1e10 --budget inf",
    "assets": "--tolerance 0.1 --tolerance 0.05 --tolerance 0.02 --reference-sigma 1800",
}


def dpmads(*arguments):
    words = [str(argument) for argument in arguments]
    print("dpmads", shlex.join(words), flush=True)
    if status := subprocess.run([sys.executable, "-m", "dpmads_cli", *words], cwd=ROOT).returncode:
        sys.exit(status)


def sweeps(problem):
    """Each sweep's `--vary` options and `--set` options."""
    if problem in FIXED_SIGMA:
        common = [f"blackbox.python=../problems/{problem}.py:simulate", f"stop.max_evaluations={MOST_CALLS}"]
        return [
            (["algorithm.name=dpmads,mpmads,auto"], common),
            (["algorithm.name=mads,robust-mads"], [*common, f"algorithm.sigma={FIXED_SIGMA[problem]}"]),
        ]
    # As in the paper, the noise is stated, and a call has at least 1,024 draws.
    common = ["precision.sigma_per_draw=60000", "precision.min_draws_per_call=1024"]
    adaptive = [*common, "stop.max_draws=5e7"]
    draws = ",".join(map(str, DRAWS_PER_CALL))
    return [
        (["algorithm.name=dpmads"], [*adaptive, "algorithm.tau=0.4"]),
        (["algorithm.name=mpmads"], [*adaptive, f"algorithm.update_r={FASTER_UPDATE}"]),
        (["algorithm.name=auto"], adaptive),
        (
            ["algorithm.name=mads,robust-mads", f"algorithm.draws={draws}"],
            [*common, "stop.max_draws=1e8", f"stop.max_evaluations={MOST_CALLS}"],
        ),
    ]


def study(problem, folder, seeds, jobs):
    """Leaves the runs in `folder`/runs, and the comparison and a picture of the first seed's runs in `folder`."""
    runs = folder / "runs"
    for varied, settings in sweeps(problem):
        options = [*(f"--vary={option}" for option in varied), *(f"--set={option}" for option in settings)]
        options += [f"--jobs={jobs}"] if jobs else []
        dpmads("sweep", f"configs/{problem}.toml", *options, f"--seeds={seeds}", "-o", runs, "--resume")
    dpmads("compare", runs, *COMPARE[problem].split(), "-o", folder)
    robust = "robust-mads" if problem in FIXED_SIGMA else f"robust-mads_draws-{DRAWS_PER_CALL[-1]}"
    first = [runs / f"name-{name}_seed-1.json" for name in ("auto", "dpmads", "mpmads", robust)]
    dpmads("plot", *first, "-o", folder / "runs.png")
