"""Build real blackboxes in a temporary folder."""

import pytest

from dpmads_cli.blackbox.simulator import Stoppable
from dpmads_cli.config.load import parse_config
from dpmads_cli.runner.build_blackbox import build_blackbox


@pytest.fixture
def folder(tmp_path):
    """The config's folder, with every character that trips a shell."""
    path = tmp_path / """it's "a" $HOME `é` \\ {x} (1)"""
    path.mkdir()
    return path.resolve()


@pytest.fixture
def script(folder):
    def write(name, body, first_line="#!/bin/sh\n"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(first_line + body + "\n")
        (folder / name).chmod(0o755)

    return write


@pytest.fixture
def configure(folder):
    def make(names=("x1", "x2"), cluster=None, **keys):
        document = {
            "blackbox": keys,
            "problem": {"x0": [1] * len(names), "names": list(names)},
            "stop": {"max_draws": 9},
        }
        return parse_config(document | ({"cluster": cluster} if cluster else {}), folder)

    return make


@pytest.fixture
def blackbox(configure, folder):
    """`blackbox(command=..., ...)` takes the keys of [blackbox]."""
    made = []

    def make(**keys):
        made.append(build_blackbox(configure(**keys), failures=folder / "failures"))
        return made[-1]

    yield make
    for each in made:
        if isinstance(each, Stoppable):
            each.close()
