"""Files of every released format version keep opening. Add a folder for a new version; never remake an old one."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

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


SECOND = STORED.with_name("version-2")


@pytest.mark.parametrize("name", ["process.npz", "process.mat", "process.csv", "network.npz"])
def test_version_2_keeps_the_uncertainty_and_how_far_it_is_known(name):
    process = qcd.load(SECOND / name)
    assert np.array_equal(process.matrix, np.outer([1, 0, 0, 1j], [1, 0, 0, -1j]))
    assert (process.uncertainty.size, process.uncertainty.reliability) == (0.01, "rough")


def test_version_2_of_a_witness_was_fitted():
    assert qcd.Witness.load(SECOND / "witness.npz").fitted


@pytest.mark.parametrize(("uncertainty", "version"), [(None, 1), (0.01, 2)])
def test_only_what_a_reader_of_version_1_would_misread_gets_version_2(tmp_path, uncertainty, version):
    process = qcd.Process(qcd.generators.ocb().matrix, "2:2,2:2", uncertainty=uncertainty)
    for name in ("W.npz", "W.mat", "W.csv"):
        qcd.save(process, tmp_path / name)
    assert np.load(tmp_path / "W.npz")["version"] == scipy.io.loadmat(tmp_path / "W.mat")["qcd_version"] == version
    assert (tmp_path / "W.csv").read_text().startswith(f"# qcd-process {version} ")


def test_new_columns_of_a_report_go_last(tmp_path):
    scores = qcd.datasets.score(qcd.datasets.Dataset(STORED / "dataset"), answers=[STORED / "answers.jsonl"])
    qcd.write_report(scores, tmp_path)
    metrics = ["correct", "verdict", "order", "exact_dag", "precision", "recall", "terms", "shd", "seconds"]
    figures = ",".join(f"{each},{each}_low,{each}_high" for each in metrics)
    assert (tmp_path / "summary.csv").read_text().startswith(f"algorithm,by,group,cases,unanswered,{figures},version")
    assert (
        (tmp_path / "results.csv")
        .read_text()
        .startswith(
            "algorithm,id,suite,family,parties,noise,correct,verdict,order,exact_dag,shd,precision,recall,seconds,"
            "true_verdict,found_verdict,terms,error,version"
        )
    )
