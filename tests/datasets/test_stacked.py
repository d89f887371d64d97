"""The stacked HDF5 export, and datasets from before a recipe grew."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import qcd
from qcd import datasets

SUITES = [
    {"family": "markovian", "count": 10, "parties": [2, 3], "padded": 1, "real": [False, True]},
    {"family": "comb", "count": 10, "parties": 2, "padded": 1},
    {"family": "unordered", "count": 5, "parties": 2, "padded": 1},
    {"family": "textbook", "count": 6, "comb": "ghz"},  # six times the same matrix
]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return datasets.generate({"suite": SUITES}, tmp_path_factory.mktemp("set"), jobs=1)


def rows(path):
    with h5py.File(path) as file:
        for group in file.values():
            arrays = {name: each.asstr()[:] if each.dtype == object else each[:] for name, each in group.items()}
            for values in zip(*arrays.values(), strict=True):
                yield dict(zip(arrays, values)) | {"dims": group.attrs["dims"]}


def test_each_row_is_a_case_with_its_truth_and_no_matrix_repeats(dataset, cli):
    cli("export", dataset.folder, "--format", "hdf5", "--out", "set.h5", "--labels", "memory,robustness")
    found = list(rows("set.h5"))
    assert len(found) == 26
    for row in found:
        case = dataset[row["id"]].case
        assert (row["dims"], row["verdict"]) == (str(case.dims), case.truth.verdict)
        assert np.array_equal(row["matrix"], case.matrix)
        assert {tuple(arrow) for arrow in np.argwhere(row["arrows"]) + 1} == set(case.truth.signalling)
        assert {tuple(edge) for edge in np.argwhere(row["adjacency"]) + 1} == {
            arrow[::2] for arrow in case.truth.signalling
        }
        assert row["robustness_lower"] <= row["robustness"] <= row["robustness_upper"] < row["robustness_lower"] + 1e-5
        assert row["robustness"] == 0 or row["verdict"] == "unordered"
        assert str(np.sign(row["relative_entropy"])) == {"markovian": "0.0", "ordered": "1.0"}.get(
            row["verdict"], "nan"
        )
        assert row["suite"] != "textbook" or row["relative_entropy"] == pytest.approx(3 * np.log(2))
    assert sorted(row["verdict"] for row in found if row["split"] == "test") == [
        *["markovian"] * 2,
        *["ordered"] * 2,
        "unordered",
    ]


def test_the_seed_fixes_the_split_and_the_rows_are_shuffled(dataset, tmp_path):
    def order(seed):
        path = datasets.export(dataset, tmp_path / "set.h5", format="hdf5", seed=seed, test_share=0.5)
        return [(row["id"], row["split"], row["verdict"]) for row in rows(path) if row["dims"] == "2:2,2:2"]

    first = order(1)
    assert first == order(1)
    assert set(first) != set(order(2))
    verdicts = [verdict for *_, verdict in first]
    assert sum(map(str.__ne__, verdicts, verdicts[1:])) > 5


def test_a_blind_export_has_no_labels(dataset, tmp_path):
    path = datasets.export(dataset, tmp_path / "set.h5", format="hdf5", blind=True)
    assert {name for row in rows(path) for name in row} == {"id", "matrix", "dims"}


def test_what_cannot_be_stacked_is_refused_and_nothing_is_lost(dataset, cli):
    Path("notes.h5").write_text("mine")
    export = ("export", dataset.folder, "--format", "hdf5", "--out")
    assert "left untouched" in cli.error(*export, "notes.h5")
    assert "one of memory, robustness" in cli.error(*export, "a.h5", "--labels", "negativity")
    assert "--test-share must be" in cli.error(*export, "a.h5", "--test-share", 2)
    assert "go with --format hdf5" in cli.error("export", dataset.folder, "--out", "a", "--labels", "memory")
    for suite, cause in (
        ({"shots": 50}, "has shots"),
        ({"parties": 20, "network": True, "max_parents": 1}, "up to 4096×4096"),
    ):
        other = datasets.generate({"suite": [{"family": "markovian", "count": 1, **suite}]}, cause, jobs=1)
        with pytest.raises(qcd.InputError, match=cause):
            datasets.export(other, "a.h5", format="hdf5")
    assert (Path("notes.h5").read_text(), Path("a.h5").exists()) == ("mine", False)


def test_a_challenge_from_before_its_last_suites_is_repaired_as_it_is(cli):
    recipe = datasets.Recipe.of("challenge").shrunk(1)
    old = datasets.generate(replace(recipe, suites=recipe.suites[:12]), "old", jobs=1)
    old[0].path("inputs").unlink()
    again = cli.json("generate", "challenge", "--count", 1, "--out", "old", "--jobs", 1)
    assert (again["checksums"], again["cases"], old.verify()) == (old.manifest["checksums"], len(old), [])
    assert len(old) < len(recipe)


def test_the_tutorials_dataset_does_not_leak(tmp_path):
    dataset = datasets.generate(Path(__file__).parents[2] / "examples/recipe.toml", tmp_path / "set", jobs=1)
    assert datasets.score(dataset).tables["baseline: cheap features"]["overall"]["verdict"]["value"] < 0.6
