import os

import numpy as np
import pytest
from blackbox.processes import alive, eventually, noted

from dpmads_cli.blackbox.call import Call
from dpmads_cli.blackbox.function import FunctionBlackbox, load_function
from dpmads_cli.errors import UsageError

CALL = Call(7, (0.5, 3), 0.25, 16, 99)


@pytest.mark.parametrize(
    ("function", "takes", "value"),
    [
        (lambda x: (2 * x).sum(), set(), 7),
        (lambda point, sigma: sigma, {"sigma"}, 0.25),
        (lambda x, seed, draws, /: seed - draws, {"seed", "draws"}, 83),
        (lambda x, other=1, *, draws=0, **more: draws + len(more), {"draws"}, 16),
        (lambda x: np.array([2], dtype=np.float32), set(), 2),
        (lambda x: [np.array(2.0)], set(), 2),
        (max, set(), 3),
    ],
)
def test_is_given_what_it_names(function, takes, value):
    simulator = FunctionBlackbox(function)
    assert (simulator.takes, simulator(CALL).values) == (takes, (value,))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: 1 / 0, "raised ZeroDivisionError: division by zero (" + __file__),
        (lambda x: exit(3), "SystemExit"),
        (lambda x: None, "returned None"),
        (lambda x: "12", "returned '12'"),
        (lambda x: (1j, 1), "returned (1j, 1)"),
        (lambda x: 1.0, "returned 1 number, but a sequence of 2"),
    ],
)
def test_failures(function, message):
    assert message in FunctionBlackbox(function, ["objective", "constraint"])(CALL).error


def test_a_parameter_that_cannot_be_filled():
    with pytest.raises(UsageError, match="'noise'"):
        FunctionBlackbox(lambda x, noise: 0)


def test_loads_files_and_modules(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder.parent)  # so that sys.path is restored
    (folder / "neighbour_of_a_model.py").write_text("def two(x): return 2")
    (folder / "json.py").write_text("from neighbour_of_a_model import two\nclass A:\n  f = staticmethod(two)")
    for spec in ("json.py:two", "json.py:A.f", "neighbour_of_a_model:two"):
        assert load_function(spec, folder)(0) == 2
    (folder / "json.py").unlink()


@pytest.mark.parametrize(
    ("spec", "source", "message"),
    [
        ("model.py", "", "file.py:function"),
        ("gone.py:f", "", "there is no file"),
        ("no_such_module:f", "", "No module named"),
        ("model.py:f", "def g(x): pass", "has no function f; it has g"),
        ("model.py:f", "\n1 / 0", "ZeroDivisionError.*model.py, line 2"),
        ("model.py:f", "def f(:", "SyntaxError.*line 1"),
        ("model.py:f", "raise SystemExit", "__main__"),
    ],
)
def test_load_faults(folder, spec, source, message):
    (folder / "model.py").write_text(source)
    with pytest.raises(UsageError, match=f"^problem.truth: .*{message}"):
        load_function(spec, folder, "problem.truth")


MODEL = """
import os, pathlib, signal, time
MODE = os.environ["MODEL_MODE"]
def f(x, seed):
    if seed == 1:
        (pathlib.Path(__file__).parent / "pids").write_text(str(os.getpid()))
        time.sleep(300)
    if seed == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    if seed == 3:
        raise ValueError(MODE)
    return os.getpid()
"""


def test_a_function_in_a_process_survives_hangs_and_crashes(blackbox, folder):
    (folder / "model.py").write_text(MODEL)
    simulator = blackbox(python="model.py:f", timeout=0.5, env={"MODEL_MODE": "fine"})
    assert "MODEL_MODE" not in os.environ
    assert "timed out" in simulator(CALL._replace(seed=1)).error
    eventually(lambda: not alive(noted(folder)))
    assert "SIGKILL" in simulator(CALL._replace(seed=2)).error
    (pid,) = simulator(CALL).values
    assert "ValueError: fine" in simulator(CALL._replace(seed=3)).error
    assert "raise ValueError(MODE)" in (folder / "failures/call-7-seed-3/traceback.txt").read_text()
    assert simulator(CALL).values == (pid,) != (os.getpid(),)
    simulator.close()
    assert not alive([str(int(pid))])
