"""Rounded and noisy matrices: how often the answer is right. It takes about three minutes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

import qcd
from qcd import generators
from qcd.datasets.families import draw_case
from qcd.generators import Case
from qcd.testing.answers import Answer
from reports.common import table, write_page

Method: TypeAlias = Callable[[Case], qcd.Discovery]

DRAWS, MIXTURES = 200, 40
FORMATS = ("%.3f", "%.4f", "%.6f", "%.4g", "%.5g", "%g")
NOISES = (1e-6, 1e-4, 1e-3, 1e-2, 3e-2, 1e-1, 3e-1)
FAMILIES = {"Markovian": "markovian", "Combs": "comb", "Mixtures": "mixture"}


def printed(matrix: np.ndarray, spec: str) -> np.ndarray:
    read = np.vectorize(lambda value: float(spec % value))
    return read(matrix.real) + 1j * read(matrix.imag)


def share_right(cases: list[Case], method: Method) -> str:
    return f"{np.mean([Answer.read(method(case), case.dims).is_right(case.truth) for case in cases]):.1%}"


def rounded(spec: str) -> Method:
    return lambda case: qcd.discover(qcd.Process(printed(case.matrix, spec), case.dims))


def noisy_methods(noise: float, rng: np.random.Generator) -> dict[str, Method]:
    def noisy(case: Case) -> qcd.Process:
        return generators.perturb(case.process, noise, seed=rng)

    def accepted(case: Case) -> qcd.Discovery:
        process = noisy(case)
        try:
            return qcd.discover(process)
        except qcd.InvalidProcessError as error:
            return qcd.discover(process, error.accepting_tol or 0.99)

    return {
        '`tol="auto"`': lambda case: qcd.discover(noisy(case), "auto"),
        "`nearest=True`": lambda case: qcd.discover(noisy(case), nearest=True),
        "Stated `uncertainty`": lambda case: qcd.discover(
            qcd.Process(noisy(case).matrix, case.dims, uncertainty=noise)
        ),
        "`accepting_tol`": accepted,
    }


def decompositions(noise: float, rng: np.random.Generator) -> list[int]:
    """How many noisy mixtures come back with their true DAGs, and how many are called no mixture."""
    true = refuted = 0
    for k in range(MIXTURES):
        case = generators.random_mixture(2 + k % 2, chains=True, seed=rng)
        result = qcd.decompose(generators.perturb(case.process, noise, seed=rng), nearest=True)
        true += {term.discovery.arrows for term in result.terms} == {t.case.truth.arrows for t in case.truth.terms}
        refuted += result.verdict == "not-a-mixture"
    return [true, refuted]


def main() -> None:
    rng = np.random.default_rng(0)
    settings = {"parties": [2, 3, 3, 4], "real": [False, False, True], "padded": 1}
    cases = {name: [draw_case(family, settings, rng)[0] for _ in range(DRAWS)] for name, family in FAMILIES.items()}
    some = [case for drawn in cases.values() for case in drawn[: DRAWS // 2]]
    rounding = [[f"`{spec}`", *(share_right(each, rounded(spec)) for each in cases.values())] for spec in FORMATS]
    noise = [[f"{n:g}", *(share_right(some, method) for method in noisy_methods(n, rng).values())] for n in NOISES]
    write_page(
        "noise",
        "Rounded and noisy matrices",
        "The draws are generic processes on two to four qubit parties, a third of them real. An answer is right if its "
        "verdict, layers and arrows all are.",
        "## Rounding",
        f"`qcd.discover` with no option, on {DRAWS} draws of each family. The target is 99% from four digits on.",
        table(["Format", *FAMILIES], rounding),
        "## Gaussian noise",
        f"{len(some)} draws, in equal parts from the three families, with `perturb` of this relative size. The last "
        "two columns know only a bound, so they lose weak effects sooner.",
        table(["Noise", *noisy_methods(0, rng)], noise),
        "## Noisy mixtures",
        f"`qcd.decompose` with `nearest=True`, on {MIXTURES} mixtures of two chains on two or three parties.",
        table(
            ["Noise", "With the true DAGs", "Called no mixture"],
            [[f"{level:g}", *decompositions(level, rng)] for level in (1e-4, 1e-2)],
        ),
    )


if __name__ == "__main__":
    main()
