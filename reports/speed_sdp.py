"""Speed of the order SDPs, beside one full-size cvxpy variable per order."""

import importlib
import sys
from functools import partial
from typing import Any

import loky
import numpy as np

import qcd
from qcd import generators
from reports.common import ROOT, peak_megabytes, table, timed

ACCURACY = 1e-7  # the baseline's own default
QUBITS = [(2, 2)] * 3


def against_baseline() -> str:
    title, folder = "## SDPs on three qubit parties", ROOT.parent / "shared" / "baselines"
    if not folder.is_dir():
        return f"{title}\n\nNot measured: the baseline, `../shared/baselines/plain_cvxpy.py`, is absent."
    sys.path.insert(0, str(folder))
    plain = importlib.import_module("plain_cvxpy")
    plain.robustness(generators.ocb().matrix, QUBITS[:2])  # so that no timed run pays for imports
    qcd.robustness(generators.ocb().process, solver="SCS")
    rows = []
    for name, rank in (("full-rank", None), ("unitary", 1)):
        cases = [generators.random_mixture(3, 3, chains=True, rank=rank, seed=seed) for seed in range(5)]
        rows.append(
            _row(f"Decomposition, 5 mixtures of {name} chains", [_decomposition(plain, case) for case in cases])
        )
    unordered = [generators.random_unordered(3, seed=seed) for seed in range(5)]
    rows.append(_row("White robustness, 5 random complex processes", [_robustness(plain, case) for case in unordered]))
    rows.append(_row("White robustness, Lugano", [_robustness(plain, generators.lugano())]))
    header = [
        "Problem",
        "Plain cvxpy, s",
        "Reduced cvxpy, s",
        "Splitting, s",
        "Speed-up (target ≥ 4)",
        "Least speed-up",
    ]
    return "\n\n".join(
        [
            title,
            f"Mean times, with every solver asked for {ACCURACY:g}. Ours include checking the certificates, and no "
            "Markovian terms are sought. The error of a decomposition is the larger of its relative residual and the "
            "relative norm of its terms' negative parts. That of a robustness is its distance from the farther of the "
            "bounds verified to 1e-9. The worst error is shown.",
            table([*header, "Error, plain", "Error, splitting"], rows),
        ]
    )


def markovian_terms() -> str:
    rows = []
    for parties, target in ((3, "about 5 s"), (4, "2 minutes, 4 GB")):
        with loky.ProcessPoolExecutor(1) as fresh:
            rows.append([parties, *fresh.submit(_three_chains, parties).result(), target])
    return "\n\n".join(
        [
            "## From a mixture to its DAGs",
            "`qcd.decompose` on ten mixtures of three full-rank chains on qubit parties, in a fresh process.",
            table(["Parties", "True DAGs", "Median, s", "Worst, s", "Peak resident MB", "Target"], rows),
        ]
    )


def _three_chains(parties: int) -> list[Any]:
    seconds, right = [], 0
    for seed in range(10):
        case = generators.random_mixture(parties, 3, chains=True, seed=seed)
        elapsed, result = timed(partial(qcd.decompose, case.process))
        seconds.append(elapsed)
        right += {t.discovery.arrows for t in result.terms} == {t.case.truth.arrows for t in case.truth.terms}
    return [f"{right} of 10", float(np.median(seconds)), max(seconds), peak_megabytes()]


def _decomposition(plain: Any, case: generators.Case) -> list[float]:
    def error(terms: list[np.ndarray]) -> float:
        negative = np.linalg.norm(np.minimum(np.linalg.eigvalsh(terms), 0))
        return float(max(np.linalg.norm(sum(terms) - case.matrix), negative) / np.linalg.norm(case.matrix))

    run = partial(qcd.decompose, case.process, ACCURACY, markovian=False)
    (slow, theirs), (fast, ours) = timed(partial(plain.decompose, case.matrix, QUBITS, ACCURACY)), timed(run)
    errors = error(list(theirs.values())), error([term.weight * term.process.matrix for term in ours.terms])
    return [slow, timed(partial(run, solver="SCS"))[0], fast, *errors]


def _robustness(plain: Any, case: generators.Case) -> list[float]:
    run = partial(qcd.robustness, case.process, accuracy=ACCURACY)
    (slow, theirs), (fast, ours) = timed(partial(plain.robustness, case.matrix, QUBITS, eps=ACCURACY)), timed(run)
    exact = run(accuracy=1e-9)
    errors = (max(abs(value - exact.lower), abs(value - exact.upper)) for value in (theirs, ours.robustness))
    return [slow, timed(partial(run, solver="SCS"))[0], fast, *errors]


def _row(name: str, runs: list[list[float]]) -> list[Any]:
    data = np.array(runs)
    means = data[:, :3].mean(axis=0).tolist()
    return [name, *means, means[0] / means[2], float(min(data[:, 0] / data[:, 2])), *data[:, 3:].max(axis=0).tolist()]
