"""How often `decompose` gets from a mixture back to its DAGs."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

import qcd
from properties.oracles import decomposition_defect
from qcd import generators
from reports.common import table, timed, write_page

CASES = 100
OUTCOMES = ("True DAGs", "Another exact one, no larger", "Missed", "False certificate")


def draw(seed: int, chains: bool) -> generators.Case:
    """A quarter of the cases have two parties. Half have three terms, except that two parties have only two chains."""
    parties = 3 if seed % 4 else 2
    return generators.random_mixture(
        parties, 2 if chains and parties == 2 else 2 + seed // 4 % 2, chains=chains, seed=seed
    )


def show(terms: Iterable[tuple[float, Any]]) -> str:
    return " + ".join(
        f"{weight:.3f}·({', '.join(f'{a.wire}→{a.target}' for a in dag) or 'no arrows'})" for weight, dag in terms
    )


def main() -> None:
    rows, others = [], []
    for name, chains in (("General DAGs", False), ("Chains", True)):
        counts, seconds, residuals = Counter[str](), [], []
        for seed in range(CASES):
            case = draw(seed, chains)
            elapsed, result = timed(partial(qcd.decompose, case.process))
            true = [(term.weight, term.case.truth.arrows) for term in case.truth.terms]
            found = [(term.weight, term.discovery.arrows) for term in result.terms]
            defect = decomposition_defect(result, case.matrix) if result.terms else 0.0
            if result.verdict == "not-a-mixture" or defect >= 1e-6:
                outcome = "False certificate"
            elif not result.markovian or len(found) > len(true):
                outcome = "Missed"
            elif Counter(dag for _, dag in found) == Counter(dag for _, dag in true):
                outcome = "True DAGs"
            else:
                outcome = "Another exact one, no larger"
                others.append([name, seed, f"`{case.dims}`", show(true), show(found), float(defect)])
            counts[outcome] += 1
            seconds.append(elapsed)
            residuals.append(float(defect))
        rows.append([name, *(counts[key] for key in OUTCOMES), max(residuals), float(np.median(seconds)), max(seconds)])
    write_page(
        "mixtures",
        "From mixtures to their DAGs",
        f"{CASES} seeded mixtures of each kind: two or three Markovian processes on two or three parties, with "
        "full-rank complex channels. General DAGs have divided outputs and sides up to 512. Each answer is checked by "
        "the plain definitions in `properties/oracles.py`: the defect is the worst of the residual and of any term's "
        "failure to be a normalised positive comb. The target is 95 with the true DAGs and no false certificate.",
        table(["Mixtures", *OUTCOMES, "Worst defect", "Median, s", "Worst, s"], rows),
        *(
            [
                "These have another exact decomposition:",
                table(["Kind", "Seed", "Dimensions", "Mixed", "Found", "Defect"], others),
            ]
            if others
            else []
        ),
    )


if __name__ == "__main__":
    main()
