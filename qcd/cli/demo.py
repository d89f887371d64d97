"""A tour that needs no input."""

from typing import Annotated

from typer import Option

import qcd
from qcd.cli.output import CommandOutput


def demo(seed: Annotated[int, Option(help="The seed of the processes.")] = 0) -> CommandOutput:
    """Generate, discover, decompose and check, with no input."""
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
        "The paper's example, a 4096×4096 matrix with random channels": discovery,
        "Three parties who meet one environment": f"{hidden.discovery.summary()[0]}\n{hidden}",
        "A mixture of three random chains": decomposition,
    }
    texts = [
        f"== {title}\n{result}\nThis {'matches' if right else 'DOES NOT match'} how the process was built."
        for (title, result), right in zip(sections.items(), matches)
    ]
    texts.append(f"== The conformance laws\n{report.summary()[0] if report.passed else report}")
    texts.append("Next, on a file of yours: qcd discover FILE --dims 2:2,2:2")
    passed = all(matches) and report.passed
    data = {
        "discover": discovery.to_dict(),
        "hidden_causes": hidden.to_dict(),
        "decompose": decomposition.to_dict(),
        "check": report.to_dict(),
        "passed": passed,
    }
    return CommandOutput("\n\n".join(texts), data, status=0 if passed else 1)
