from pathlib import Path

import pytest

from qcd import datasets


@pytest.fixture(scope="session")
def recipes():
    return Path(__file__).resolve().parents[2] / "generators"


@pytest.fixture(scope="session")
def smoke(recipes, tmp_path_factory):
    return datasets.generate(recipes / "smoke.toml", tmp_path_factory.mktemp("smoke"), jobs=1)
