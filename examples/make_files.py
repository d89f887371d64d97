"""Writes the example files beside this script, and the pictures of the manual. Run it with qcd installed."""

import contextlib
import doctest
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

import qcd
from qcd import generators, tomography

FOLDER = Path(__file__).parent
PICTURES = FOLDER.parent / "docs" / "pictures"


def main():
    markovian = generators.causal_model("2:2x2,2:2,2:1", [(1, 1, 2), (1, 2, 3), (2, 1, 3)], seed=0)
    scipy.io.savemat(FOLDER / "W.mat", {"W": markovian.matrix}, do_compression=True)

    chain = generators.causal_model("1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)], seed=0)
    np.savetxt(FOLDER / "rounded.csv", chain.matrix, fmt="%.4f", delimiter=",")
    np.save(FOLDER / "noisy.npy", generators.perturb(chain.process, 0.02, seed=0).matrix)

    comb = generators.memory_chain(3, first_input=1, shuffle=False, seed=3)
    qcd.save(comb.process, FOLDER / "comb.npz")
    tomography.save_counts(tomography.simulate_counts(comb.process, 2000, seed=0), FOLDER / "counts.csv")

    dags = [[(1, 1, 2), (2, 1, 3)], [(3, 1, 2), (2, 1, 1)]]
    mixture = generators.mixture_model("2:2,2:2,2:2", dags, weights=[0.7, 0.3], seed=0)
    qcd.save(mixture.process, FOLDER / "mixture.npz")
    qcd.save(generators.quantum_switch().process, FOLDER / "switch.npz")

    draw(qcd.discover(markovian.process), "dag")
    named = qcd.Process(markovian.matrix, markovian.dims, names=["$A_1$", "$A_2$", "$B$"])
    draw(qcd.discover(named), "bare", bare=True, math_names=True)
    draw(qcd.hidden_causes(names_of("discover.md")["with_coin"]), "coin")
    draw(qcd.decompose(mixture.process), "mixture")
    draw(qcd.discover(generators.quantum_switch().process), "switch")
    draw(qcd.discover(generators.lugano().process, markov="cyclic"), "lugano")
    failures = qcd.testing.check(f"{FOLDER / 'faulty.py'}:discover", "minimal-dag").failures
    draw(failures[0], "failure")
    draw(qcd.reconstruct(names_of("device.md")["shots"]), "crosstalk")


def draw(result, name, **options):
    """Write one picture of the manual, at a resolution that makes its text as large as the page's."""
    qcd.draw(result, **options).savefig(PICTURES / f"{name}.png", dpi=170)


def names_of(tutorial):
    """What a tutorial's Python examples define."""
    text, names = (PICTURES.parent / "tutorials" / tutorial).read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(example.source for example in doctest.DocTestParser().get_examples(text)), names)
    return names


if __name__ == "__main__":
    main()
