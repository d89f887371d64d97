"""A plausible wrong argument of a public function gets an InputError that says what to pass."""

import numpy as np
import pytest

import qcd

PROCESS = qcd.generators.ocb().process


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qcd.discover("W.npz"), r"qcd\.load"),
        (lambda: qcd.load(PROCESS.matrix), "name of a file"),
        (lambda: qcd.save(PROCESS, None), "name of a file"),
        (lambda: qcd.probabilities(PROCESS.matrix, []), r"qcd\.Process"),
        (lambda: qcd.probabilities(PROCESS, None), "one instrument for each party"),
        (lambda: qcd.Operator(np.eye(4), [2, 2]), "with their dimensions"),
        (lambda: qcd.Process(PROCESS.matrix, PROCESS.dims, names=2), "names as a list"),
        (lambda: qcd.Process(PROCESS.matrix, PROCESS.dims, systems=2), "order of the systems"),
        (lambda: qcd.nearest(PROCESS, 1), "list of the parties"),
        (lambda: qcd.Network(PROCESS, PROCESS.dims), r"qcd\.Channel"),
        (lambda: qcd.generators.causal_model("2:2,2:1", (1, 1, 2)), "An arrow is"),
        (lambda: qcd.datasets.Dataset(None), "name of a file"),
    ],
)
def test_the_error_says_what_to_pass(call, words):
    with pytest.raises(qcd.InputError, match=words):
        call()
