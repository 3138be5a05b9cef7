import pytest
from typer.testing import CliRunner

from dpmads_cli.cli.main import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The command in this process, which saves its start-up time."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run
