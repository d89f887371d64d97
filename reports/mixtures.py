"""How often `decompose` gets from a mixture back to its DAGs. It takes five minutes."""

import itertools
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import qcd
from properties.oracles import decomposition_defect
from qcd import generators
from reports.common import table, timed, write_page

# The ways in which a decomposition can compare with the truth. Each is a column of the table.
OUTCOMES = ("True DAGs", "Another exact one, no larger", "Missed", "False certificate")
# Kinds of channel that are not generic, so that some of the process's terms vanish or cancel.
TEXTBOOK = ["identity", "pauli", "clifford", "classical", "xor", "unitary"]


class KnownMixture(NamedTuple):
    """A mixture with its truth: the DAG of each term, and the weight of the white noise that was added."""

    process: qcd.Process
    dags: list[Any]  # the arrows of each term, or None for a comb
    noise: float = 0.0


def from_case(case: generators.Case) -> KnownMixture:
    """The matrix of a generated mixture, with the true arrows of each term."""
    return KnownMixture(qcd.Process(case.matrix, case.dims), [term.case.truth.arrows for term in case.truth.terms])


def generic(seed: int, **options: Any) -> KnownMixture:
    """A random mixture. A quarter of the seeds give two parties, and the others three.

    Half give three terms and half two, except that two parties have only two chains.
    """
    parties = 3 if seed % 4 else 2
    terms = 2 if options.get("chains") and parties == 2 else 2 + seed // 4 % 2
    return from_case(generators.random_mixture(parties, terms, seed=seed, **options))


def chains(parties: int, terms: int, seed: int, **options: Any) -> KnownMixture:
    """A random mixture of chains, each of which passes through all the parties in its own order."""
    return from_case(generators.random_mixture(parties, terms, chains=True, seed=seed, **options))


def unequal_weights(seed: int) -> KnownMixture:
    """Two chains with the weights 0.9999 and 0.0001, on two or three parties."""
    return chains(2 + seed % 2, 2, seed, weights=[0.9999, 0.0001], rank=[None, 1][seed // 2 % 2], margin=1e-6)


def stochastic(seed: int) -> KnownMixture:
    """Six classical chains on three parties. The diagonal of a random channel is a random stochastic matrix."""
    process, dags, _ = chains(3, 6, seed)
    return KnownMixture(qcd.Process(np.diag(process.matrix.diagonal().real), process.dims), dags)


def noisy(seed: int) -> KnownMixture:
    """Six chains on three parties, mixed with white noise of weight 0.01, 0.1, 0.2 or 0.5."""
    options: list[dict[str, Any]] = [{}, {"rank": 1}, {"kind": "classical"}]
    process, dags, _ = chains(3, 6, seed, **options[seed % 3])
    noise = [0.01, 0.1, 0.2, 0.5][seed % 4]
    return KnownMixture(qcd.Process(generators.white_noise(process, noise).matrix, process.dims), dags, noise)


def beside_combs(markovian: int, combs: int, seed: int) -> KnownMixture:
    """A mixture of `markovian` Markovian chains and `combs` non-Markovian combs, all in different orders."""
    rng = np.random.default_rng(seed)
    parties, count = 2 if markovian + combs == 2 and seed % 4 == 0 else 3, markovian + combs
    cases = []
    for k, order in enumerate(rng.permutation(list(itertools.permutations(range(1, parties + 1))))[:count].tolist()):
        model = generators.causal_model if k < markovian else generators.hidden_model
        arrows = [(source, 1, target) for source, target in itertools.pairwise(order)]
        cases.append(model([(2, 2)] * parties, arrows, rank=[None, 1][seed // 4 % 2], seed=rng))
    weights = 0.2 / count + 0.8 * rng.dirichlet(np.ones(count))
    matrix = np.tensordot(weights, [case.matrix for case in cases], 1)
    return KnownMixture(qcd.Process(matrix, cases[0].dims), [case.truth.arrows for case in cases])


# The rows of the table: for each, the number of cases and the function that draws a case from a seed.
KINDS: dict[str, tuple[int, Callable[[int], KnownMixture]]] = {
    "General DAGs": (100, generic),
    "Chains": (100, partial(generic, chains=True)),
    "Textbook gates": (100, partial(generic, kind=TEXTBOOK, cyclic=True, max_side=256)),
    "Weights 0.9999 and 0.0001": (100, unequal_weights),
    "Six orders, classical functions": (100, partial(chains, 3, 6, kind="classical")),
    "Six orders, stochastic matrices": (100, stochastic),
    "Six orders and white noise": (100, noisy),
    "Three chains on five parties": (10, partial(chains, 5, 3)),
    "Three chains on six parties": (3, partial(chains, 6, 3)),
    "A chain and a comb": (40, partial(beside_combs, 1, 1)),
    "Two chains and a comb": (20, partial(beside_combs, 2, 1)),
    "A chain and two combs": (20, partial(beside_combs, 1, 2)),
}


def outcome(mixed: KnownMixture, result: Any, defect: float) -> str:
    """Which of `OUTCOMES` describes the result of `decompose`, whose terms miss the definitions by `defect`."""
    found = [term.discovery.arrows for term in result.terms if not term.is_white_noise]
    is_comparable = result.markovian == (None not in mixed.dags) and bool(result.white_noise) >= bool(mixed.noise)
    is_disproved = result.fewest_terms and is_comparable and len(found) > len(mixed.dags)
    if result.verdict == "not-a-mixture" or defect >= 1e-6 or is_disproved:
        return "False certificate"
    if None in mixed.dags:  # how the rest is split into combs is not identified
        if set(mixed.dags) - {None} <= set(found):
            return "True DAGs"
        has_rival = len(found) < len(mixed.dags) or result._has_rival_dags
        return "Another exact one, no larger" if has_rival else "Missed"
    if not result.markovian or len(found) > len(mixed.dags):
        return "Missed"
    if Counter(found) == Counter(mixed.dags) and bool(result.white_noise) == bool(mixed.noise):
        return "True DAGs"
    return "Another exact one, no larger"


def recovery() -> str:
    """The table of how often each kind of mixture gives back its true DAGs, what is proved, and how long that takes."""
    rows = []
    for name, (count, draw) in KINDS.items():
        counts, seconds, defects = Counter[str](), [], []
        for seed in range(count):
            mixed = draw(seed)
            elapsed, result = timed(partial(qcd.decompose, mixed.process, time_limit=120))
            seconds.append(elapsed)
            defects.append(float(decomposition_defect(result, mixed.process.matrix)) if result.terms else 0.0)
            counts[outcome(mixed, result, defects[-1])] += 1
            counts.update(least=result.fewest_terms, unique=result.unique_dags)
        numbers = [max(defects), float(np.median(seconds)), max(seconds)]
        rows.append([name, count, *(counts[key] for key in (*OUTCOMES, "least", "unique")), *numbers])
    header = ["Mixtures", "Cases", *OUTCOMES, "Proved least", "Proved unique", "Worst defect", "Median, s", "Worst, s"]
    return table(header, rows)


def search_in_vain() -> str:
    """The table of the time that the search for Markovian terms adds on mixtures of combs, where it finds nothing."""
    rows = []
    for parties, terms, rank, count in (
        (2, 2, None, 20),
        (3, 2, None, 20),
        (3, 3, None, 20),
        (3, 3, 1, 6),
        (4, 3, None, 6),
    ):
        runs = []
        for seed in range(count):
            process = chains(parties, terms, seed, of="comb", rank=rank).process
            runs.append([timed(partial(qcd.decompose, process, markovian=wanted))[0] for wanted in (False, True)])
        plain, default = np.transpose(runs)
        numbers = [plain.mean(), default.mean(), default.sum() / plain.sum(), (default - plain).max()]
        rows.append([parties, terms, "pure" if rank else "full-rank", count, *numbers])
    header = [
        "Parties",
        "Combs",
        "Channels",
        "Cases",
        "`--combs`, s",
        "Default, s",
        "Ratio (target 2)",
        "Most extra, s",
    ]
    return table(header, rows)


def main() -> None:
    """Run both experiments, and write the report's page."""
    qcd.decompose(generators.ocb().process)  # so that no timed run pays for imports
    write_page(
        "mixtures",
        "Mixtures",
        "## From a mixture to its DAGs",
        "The mixtures are seeded, on qubit parties. Unless the name says otherwise they have two or three terms on two "
        "or three parties, and general DAGs have divided outputs and sides up to 512. Each answer is checked by the "
        "plain definitions in `properties/oracles.py`. The defect is the worst of the residual and of any term's "
        "failure to be a normalised positive comb. A certificate is false if the defect reaches 1e-6, if a mixture is "
        "refuted, or if more terms than were mixed are proved least. Where combs were mixed in, every Markovian term "
        "must come back as its DAG, and another exact one has fewer terms, or as many with another DAG. The target is "
        "95% with the true DAGs, and no false certificate.",
        recovery(),
        "## What the search costs where it finds nothing",
        "Mean times on mixtures of combs, with and without the search for Markovian terms.",
        search_in_vain(),
    )


if __name__ == "__main__":
    main()
