"""A tour that needs no input."""

from typing import Annotated

import qcd
from qcd.cli.help import under
from qcd.cli.options import Verbose
from qcd.cli.output import CommandOutput


def demo(
    seed: Annotated[int, under("The examples", "The seed of the random processes.", "N")] = 0, verbose: Verbose = False
) -> CommandOutput:
    """See what qcd does, on three random processes. It needs no input."""
    generators = qcd.generators
    example, comb = generators.paper_example(seed=seed), generators.memory_chain(3, seed=seed)
    mixture = generators.random_mixture(3, 3, chains=True, seed=seed)
    discovery, hidden = qcd.discover(example.dense), qcd.hidden_causes(comb.dense)
    decomposition, report = (
        qcd.decompose(mixture.process),
        qcd.testing.check("qcd:discover", examples=15, max_side=32, seed=seed),
    )
    found_dags = {term.discovery.arrows for term in decomposition.terms}
    matches = [
        discovery.arrows == example.truth.arrows,
        hidden.groups == comb.truth.hidden_groups,
        found_dags == {term.case.truth.arrows for term in mixture.truth.terms},
    ]
    sections = {
        "Giarmatzi and Costa's example: four parties, a 4096×4096 matrix": discovery.text(verbose=verbose),
        "Three parties who interact in turn with one environment": hidden.text(verbose=verbose),
        "A probabilistic mixture of three causal orders": decomposition.text(verbose=verbose),
    }
    texts = [
        f"== {title}\n{result}\nThis {'matches' if right else 'DOES NOT match'} how the process was built."
        for (title, result), right in zip(sections.items(), matches)
    ]
    checked = report.text(verbose=verbose) if verbose or not report.passed else report.summary()[0]
    texts.append(
        "== A test of qcd's own algorithm on random processes\n"
        f"A law is one requirement, such as that a change of basis leaves the answer the same.\n{checked}"
    )
    texts.append(
        "Next, on a file of yours: qcd discover FILE --dims 2:2,2:2\n"
        "There 2:2,2:2 stands for two parties, each with an input and an output of dimension 2."
    )
    passed = all(matches) and report.passed
    data = {
        "discover": discovery.to_dict(),
        "hidden_causes": hidden.to_dict(),
        "decompose": decomposition.to_dict(),
        "check": report.to_dict(),
        "passed": passed,
    }
    return CommandOutput("\n\n".join(texts), data, status=0 if passed else 1)
