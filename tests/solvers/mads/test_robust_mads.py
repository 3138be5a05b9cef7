"""The baseline that the paper's study leans on must be as strong as the one that the paper ran."""

from pathlib import Path

from dpmads_cli import run
from dpmads_cli.config.load import load_config

CONFIGS = Path(__file__).parents[3] / "configs"


def test_it_reaches_the_end_of_moustache(tmp_path):
    simulator = "blackbox.python=../problems/moustache.py:simulate"
    settings = [simulator, "algorithm.name=robust-mads", "algorithm.sigma=1e-3", "stop.max_evaluations=3000"]
    assert run(load_config(CONFIGS / "moustache.toml", settings, seed=1), output=tmp_path / "a.json").best.x[0] > 19.98
