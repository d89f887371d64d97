import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qcd.cli.app import app

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the folder of outside data, ../shared, is absent")
    return SHARED


def pytest_generate_tests(metafunc):
    """A test that takes `expected` runs once for each entry of the outside data that has the key it is marked with."""
    if "expected" in metafunc.fixturenames:
        path, key = SHARED / "data" / "expected.json", metafunc.definition.get_closest_marker("entries").args[0]
        entries = [entry for entry in json.loads(path.read_text()) if key in entry] if path.exists() else [{}]
        metafunc.parametrize("expected", entries, ids=lambda entry: entry.get("var", entry.get("file")))


class Cli:
    def __call__(self, *arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, *arguments, status=0):
        return json.loads(self(*arguments, "--json", status=status).stdout)

    def error(self, *arguments):
        result = self(*arguments, status=2)
        assert not result.stdout
        return result.stderr

    def entry(self, command, shared, entry, *arguments):
        options = [part for key in ("var", "dims") if key in entry for part in (f"--{key}", entry[key])]
        return self.json(command, shared / "data" / entry["file"], *options, *arguments)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return Cli()
