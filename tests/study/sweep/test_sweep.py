import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from dpmads_cli import load_result, run
from dpmads_cli.study.sweep.grid import plan

MODEL = """
import os, random
made = 0

def simulate(x, sigma, seed):
    global made
    made += 1  # a run that inherited this count from another would not repeat
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as calls:
        calls.write(".")
    return x @ x + made * 1e-9 + random.Random(seed).gauss(0, sigma)

def fails(x, sigma):
    raise RuntimeError("no licence")

def dies(x, sigma):
    os.kill(os.getpid(), 9)
"""
CONFIG = """
[blackbox]
python = "model:simulate"
[problem]
x0 = [2, 1]
[algorithm]
name = "dpmads"
[stop]
max_iterations = 3
"""
# With a file named `hang`, each run's fifth call waits for ever, in a child of the simulator.
SIMULATOR = """
echo . >>"count.$PPID"
if [ -e hang ] && [ "$(wc -l <"count.$PPID")" -ge 5 ]; then sleep 600 & echo "$PPID $$ $!" >>pids; wait; fi
echo "$1"
"""


@pytest.fixture(autouse=True)
def project(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "a.toml").write_text(CONFIG)


def findings(path):
    result = load_result(path)
    return result.best, result.cache


def calls(tmp_path):
    return (tmp_path / "calls").stat().st_size


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


def test_the_grid_splits_only_at_commas_outside_brackets_and_quotes(tmp_path):
    varied = ["problem.x0=[1, 2],[3,4]", "blackbox.command='a,b',./c/d"]
    runs = plan(tmp_path / "a.toml", varied, ["seed=7"], 2, Path("out"))
    assert [(r.document["seed"], r.document["problem"]["x0"], r.document["blackbox"]["command"]) for r in runs] == [
        (seed, x0, command) for seed in (7, 8) for x0 in ([1, 2], [3, 4]) for command in ("a,b", "./c/d")
    ]
    assert len({r.result for r in runs}) == 8
    assert {r.result.parent for r in runs} == {Path("out")}


def test_names_that_differ_only_in_case_get_different_files(tmp_path):
    runs = plan(tmp_path / "a.toml", ["blackbox.env.MODE=a,A"], [], 1, tmp_path)
    assert len({r.result.name.lower() for r in runs}) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary=algorithm.name"], "expected section.key=A,B,C"),
        (["--vary=problem.x0=[1,2"], "expected section.key=A,B,C"),
        (["--vary=algorithm.nme=auto"], "did you mean name?"),
        (["--vary=algorithm.name=auto,mads"], "The variant is algorithm.name=mads"),
        (["--vary=precision.theta=0.1,1e-1"], "are the same run"),
        (["--vary=seed=1,2"], "--seeds"),
        (["--vary=stop.confirm=0", "--vary=stop.confirm=0.1"], "twice"),
        (["--seeds=1000000"], "the limit is 100,000"),
        (["--resume", "--fresh"], "give one"),
        (["-o", "model.py"], "cannot make the folder"),
    ],
)
def test_bad_usage_is_refused_before_any_run(command, tmp_path, options, message):
    assert message in command("sweep", "a.toml", *options, status=2).stderr
    assert not (tmp_path / "results").exists()


def test_runs_repeat_from_their_toml_and_resume_makes_no_call_twice(command, dpmads, tmp_path):
    sweep = ["sweep", "a.toml", "--vary=algorithm.name=dpmads,mpmads", "--seeds=2", "-o", "o ut", "--jobs=1"]
    assert "4 of 4 runs" in command(*sweep).stderr
    files = sorted((tmp_path / "o ut").glob("*.json"))
    assert [file.stem for file in files] == [f"name-{a}_seed-{s}" for a in ("dpmads", "mpmads") for s in (1, 2)]
    before = list(map(findings, files))
    assert len(set(map(repr, before))) == 4

    (tmp_path / "far").mkdir()
    dpmads("run", files[3].with_suffix(".toml"), cwd=tmp_path / "far")
    assert findings(tmp_path / "far" / "results" / files[3].name) == before[3]

    assert "--resume" in command(*sweep, status=2).stderr
    assert "theta was 0.1" in command(*sweep, "--resume", "--set=precision.theta=0.2", status=2).stderr
    made, untouched = calls(tmp_path), files[3].stat().st_mtime_ns
    files[0].unlink()
    files[1].write_text("{")
    assert f"{files[1].name}: is damaged" in command(*sweep, "--resume").stderr
    assert (list(map(findings, files)), calls(tmp_path)) == (before, made)
    assert files[3].stat().st_mtime_ns == untouched


def test_a_raised_budget_goes_on_and_fresh_keeps_backups(command, tmp_path):
    result = tmp_path / "results" / "a" / "seed-1.json"
    command("sweep", "a.toml")
    command("sweep", "a.toml", "--resume", "--set=stop.max_iterations=5")
    totals = load_result(result).totals
    assert (totals.iterations, totals.evaluations) == (5, calls(tmp_path))
    command("sweep", "a.toml", "--fresh")
    assert load_result(result).totals.iterations == 3
    assert load_result(f"{result}.~2~").totals == totals


def test_failed_runs_do_not_stop_the_others(command, tmp_path):
    varied = "--vary=blackbox.python=model:dies,model:fails,model:simulate"
    errors = command("sweep", "a.toml", varied, "--jobs=1", "-o", "out", status=1).stderr
    assert "SIGKILL" in errors and "no licence" in errors and "2 of 3 runs failed" in errors
    done = command("compare", "out", "--json")
    assert len(json.loads(done.stdout)["runs"]) == 1
    assert done.stderr.count("is missing") == 2


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_sweep_leaves_nothing_running_and_resumes(command, tmp_path, number, status):
    (tmp_path / "sim.sh").write_text(SIMULATOR)
    (tmp_path / "hang").touch()
    simulator = '--set=blackbox.command=["sh", "sim.sh", "{x}", "{sigma}"]'
    sweep = ["sweep", "a.toml", simulator, "--seeds=3", "--jobs=2", "-o", "out"]
    pids = tmp_path / "pids"
    with subprocess.Popen(["dpmads", *sweep], stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 6)  # two runs at once
        finally:
            os.killpg(process.pid, number)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == status and "Traceback" not in errors
    wait_until(lambda: not any(map(running, pids.read_text().split())))

    (tmp_path / "hang").unlink()
    command(*sweep, "--resume", "--jobs=1")
    results = sorted((tmp_path / "out").glob("*.json"))
    launched = sum(len(file.read_text().split()) for file in tmp_path.glob("count.*"))
    assert launched == sum(load_result(file).totals.evaluations for file in results) + 2
    unbroken = run(results[0].with_suffix(".toml"), warn=print)
    assert (unbroken.best, unbroken.cache) == findings(results[0])


def test_a_sweep_on_a_cluster_gives_the_local_results(command, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "sim.sh").write_text('echo "$PPID" >>parents; echo "$1"')
    simulator = '--set=blackbox.command=["sh", "sim.sh", "{x}", "{sigma}"]'
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        command("sweep", "a.toml", simulator, f"--set=cluster.scheduler={cluster.scheduler_address}", "-o", "out")
    assert set((tmp_path / "parents").read_text().split()) == {str(os.getpid())}  # the Dask worker is in this process
    command("sweep", "a.toml", simulator, "-o", "local")
    assert findings(tmp_path / "out" / "seed-1.json") == findings(tmp_path / "local" / "seed-1.json")
