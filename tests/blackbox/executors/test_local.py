import threading
from contextlib import closing

import pytest
from blackbox.processes import STUBBORN, alive, eventually, noted

from dpmads_cli.blackbox.call import Call
from dpmads_cli.blackbox.executors.local import LocalExecutor
from dpmads_cli.blackbox.function import FunctionBlackbox
from dpmads_cli.errors import DpmadsError


def calls(count):
    return [Call(number, (number, 0), 1.0, 1, number + 1) for number in range(count)]


def values(simulator, workers, count):
    found = {}
    with closing(LocalExecutor(simulator, workers)) as executor:
        executor.run(
            calls(count), lambda call, outcome: found.update({call.number: outcome.error or outcome.values[0]})
        )
    return [found[number] for number in range(count)]


@pytest.mark.parametrize("workers", [1, 4])
def test_all_workers_are_busy_and_no_call_is_taken_early(workers):
    together = threading.Barrier(workers, timeout=30)
    ended, in_flight = [], []

    def offered():
        for call in calls(3 * workers):
            in_flight.append(call.number + 1 - len(ended))
            yield call

    with closing(LocalExecutor(FunctionBlackbox(lambda x: together.wait()), workers)) as executor:
        executor.run([], None)
        executor.run(offered(), lambda _, outcome: ended.append(outcome.error))
    assert ended == [None] * 3 * workers
    assert max(in_flight) == workers


def test_four_workers_each_write_out_txt(blackbox):
    # Each reads its file back only when all four have written theirs.
    command = (
        "echo {x1} > out.txt; echo >> {config_dir}/n; while [ $(wc -l < {config_dir}/n) -lt 4 ]; do sleep 0.01; done"
    )
    assert values(blackbox(command=command, output_file="out.txt", timeout=30), 4, 12) == list(range(12))


def test_functions_of_several_workers_run_in_several_processes(blackbox, folder):
    (folder / "model.py").write_text(
        "import os, pathlib, time\nhere = pathlib.Path(__file__).parent\ndef f(x):\n"
        "    (here / f'{x[0]}.here').touch()\n"
        "    while len(list(here.glob('*.here'))) < 2: time.sleep(0.01)\n"
        "    return os.getpid()"
    )
    assert len(set(values(blackbox(python="model.py:f", workers=2), 2, 6))) == 2


def test_an_exception_ends_the_calls_in_flight_unreported(blackbox, script, folder, monkeypatch):
    monkeypatch.setattr("dpmads_cli.blackbox.launch.supervisor.GRACE_SECONDS", 0.05)
    script("sim", f"[ $2 = 0 ] && echo 1 && exit\n{STUBBORN}")
    reported = []

    def finished(call, _):
        reported.append(call.number)
        eventually(lambda: len(noted(folder)) == 4)
        raise OSError("disk full")

    simulator = blackbox(command="./sim . {x}")
    with closing(LocalExecutor(simulator, 3)) as executor, pytest.raises(OSError, match="disk full"):
        executor.run(calls(9), finished)
    eventually(lambda: not alive(noted(folder)))
    assert (reported, len(noted(folder))) == ([0], 4)
    assert not (folder / "failures").exists()
    assert values(simulator, 2, 1) == [1]


def test_more_workers_than_the_machine_allows(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(DpmadsError, match=r"blackbox\.workers.* not 10,000"):
        values(FunctionBlackbox(lambda x: 0.0), 10_000, 1)
