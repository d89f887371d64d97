"""Files of every released format version keep opening. Add a folder for a new version; never remake an old one."""

from pathlib import Path

import numpy as np
import pytest

import qcd

STORED = Path(__file__).parent / "version-1"


@pytest.mark.parametrize("name", ["process.npz", "process.mat", "process.csv", "network.npz"])
def test_processes(name):
    process = qcd.load(STORED / name)
    assert np.array_equal(process.matrix, np.outer([1, 0, 0, 1j], [1, 0, 0, -1j]))
    assert (str(process.dims), process.dims.names) == ("1:2,2:1", None if name == "process.csv" else ("A", "B"))


def test_a_witness():
    assert qcd.Witness.load(STORED / "witness.npz").evaluate(qcd.generators.ocb().process) == pytest.approx(1 - 2**0.5)


def test_counts():
    counts = qcd.tomography.load_counts(STORED / "counts.csv")
    assert {key: row.tolist() for key, row in counts.table.items()} == {("x",): [6, 4], ("own",): [1, 9]}
    assert np.array_equal(counts.instrument(1, "own"), [np.diag([1, 0]), np.diag([0, 1])])


def test_a_counterexample():
    assert qcd.testing.replay(qcd.testing.literal, STORED / "counterexample.npz").passed


def test_a_recipe_a_dataset_and_answers():
    dataset = qcd.datasets.Dataset(STORED / "dataset")
    case = dataset[0].case
    assert dataset.recipe == qcd.datasets.Recipe.of(STORED / "recipe.toml")
    assert np.allclose(sum(term.weight * term.case.matrix for term in case.truth.terms), case.matrix)
    scores = qcd.datasets.score(dataset, answers=[STORED / "answers.jsonl"])
    assert scores.tables["answers.jsonl"]["overall"]["correct"]["value"] == 1


def test_an_experiment():
    from qiskit.primitives import BitArray, DataBin, SamplerPubResult

    def read_as(index, bits):
        return SamplerPubResult(DataBin(**{f"qcd_c34e35922ca1_{index}": BitArray.from_samples([bits], 2)}))

    shots = qcd.tomography.Experiment.load(STORED / "experiment.npz").shots([read_as(0, "01"), read_as(1, "00")])
    assert (shots.prepared.tolist(), shots.measured.tolist()) == ([[3, 1], [0, 0]], [[5, 3], [1, 1]])


def test_a_witness_of_quantum_memory():
    witness = qcd.Witness.load(STORED / "classical-witness.npz")
    assert (witness.cone.kind, witness.cut) == ("classical", 1)
    assert witness.evaluate(qcd.Process(np.eye(8) / 4, "2:2,2:1")) == pytest.approx(1)
