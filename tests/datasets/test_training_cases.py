"""The decision tree's training cases are drawn once for each journal and dataset."""

import pytest

import qcd
from qcd.datasets import learning


@pytest.mark.parametrize("damage", [b"", b'{"cases": [[[1], "markovian"]], "format": "qcd-training", "version": 1}'])
def test_they_are_kept_and_drawn_again_only_if_damaged_or_of_another_set(damage, tmp_path, monkeypatch):
    draws, draw = [], learning._training_cases
    monkeypatch.setattr(learning, "_training_cases", lambda recipe: draws.append(recipe.seed) or draw(recipe))
    suites = [
        {"family": family, "count": 10, "parties": 2, "real": family == "comb"} for family in ("markovian", "comb")
    ]
    sets = [qcd.datasets.generate({"seed": seed, "suite": suites}, tmp_path / str(seed), jobs=1) for seed in (0, 5)]

    def learnt(dataset):
        scores = qcd.datasets.score(dataset, journal=tmp_path / "kept")
        return scores.tables["baseline: cheap features"]["overall"]["verdict"]["value"]

    assert (learnt(sets[0]), learnt(sets[0]), draws) == (1, 1, [0])  # being real gives the combs away
    (file,) = (tmp_path / "kept").glob("training-cases-*.json")
    file.write_bytes(damage)
    assert (learnt(sets[0]), learnt(sets[1]), draws) == (1, 1, [0, 0, 5])
