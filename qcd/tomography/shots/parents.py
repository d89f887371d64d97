"""The search for each input's parents: test every output against what the parents so far leave unexplained.

A *parent* of an input is another party's output that influences it, and the input is then a *child* of that output. The
part of the input's outcomes that a fit on its parents leaves unexplained is its *residuals*.

The *features* of a prepared state are its Bloch vector, scaled to mean 0 and a variance of at most 1. The test of an
output, `influences.influence_p_values`, asks whether its features are correlated with the input's residuals.
"""

from collections.abc import Callable, Mapping, Sequence

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.discovery.wording import describe_system
from qcd.support.threads import in_parallel
from qcd.tomography.shots.features import Features
from qcd.tomography.shots.influences import influence_p_values
from qcd.tomography.shots.randomness import REFUSAL_LEVEL, refuse
from qcd.tomography.shots.residuals import Residuals

# Bonferroni's rule counts each output twice: it is tested before the parents are known, and after. Any further
# rounds of the search are not counted.
_ROUNDS = 2
_THREADED_ENTRIES = 2**23  # with fewer entries in the matrix of features, threads cost more than they gain


class ParentSearch:
    """The parents of every input. The search runs when the object is made, and goes on if `add` brings new parents.

    Attributes:
        found: For each input, its parents with their p-values, the most significant of each round first. The p-values
            allow for the number of tests, and so are to be compared with `alpha`.
        residuals: For each input, what its parents leave unexplained.
        level: The significance level of the test of one output against one input.
    """

    def __init__(
        self,
        dims: Dims,
        outputs: Features,
        residuals_of: Callable[[Wire, Sequence[Wire]], Residuals],
        alpha: float,
        share: float,
    ) -> None:
        """Search with `influence_p_values`, spending the fraction `share` of the overall significance level `alpha`.

        `outputs` has the features of the prepared states, and `residuals_of(input, parents)` fits an input.
        """
        self._dims, self._outputs, self._residuals_of, self._share = dims, outputs, residuals_of, share
        self._tests = _ROUNDS * max(1, len(dims.inputs) * len(dims.outputs))
        self.level = alpha * share / self._tests
        self.found: dict[Wire, dict[Wire, float]] = {wire: {} for wire in dims.inputs}
        residuals = in_parallel(self._search, dims.inputs, outputs.values.size >= _THREADED_ENTRIES)
        self.residuals = dict(zip(dims.inputs, residuals))

    @property
    def influences(self) -> dict[Arrow, float]:
        """The arrow from each parent to its child's party, with its p-value, in sorted order."""
        found = ((parent.to(wire.party), p) for wire, known in self.found.items() for parent, p in known.items())
        return dict(sorted(found))

    @property
    def outputs_with_child(self) -> set[Wire]:
        """The outputs that were found to influence some input."""
        return {parent for known in self.found.values() for parent in known}

    def share_a_parent(self, one: Wire, other: Wire) -> bool:
        """Whether some output was found to influence both of these inputs."""
        return not self.found[one].keys().isdisjoint(self.found[other])

    def add(self, wire: Wire, outputs: Mapping[Wire, float], *, first: bool = False) -> None:
        """Record the `outputs`, which another test has found, as parents of the input `wire`, and resume its search.

        The fit of an input has room for only a few parents, and takes them from the start of its list. With `first`,
        the `outputs` go to the start. A known parent keeps its p-value, and nothing happens if all are known.
        """
        known = self.found[wire]
        new = {output: p for output, p in outputs.items() if output not in known}
        if new:
            self.found[wire] = {**outputs, **known} if first else {**known, **new}
            self.residuals[wire] = self._search(wire, self.residuals[wire])

    def _search(self, wire: Wire, before: Residuals | None = None) -> Residuals:
        """Add to `found` the outputs that influence the input `wire`, and return its final residuals.

        Each round fits the input on its parents so far, and adds the outputs whose p-value is below `level`. The search
        ends when a fit uses the same parents as the fit `before` it. A party's own output cannot influence its input,
        so the shots are refused as not random if the two plainly go together.
        """
        known = self.found[wire]
        while True:
            residuals = self._residuals_of(wire, list(known))
            if not self._outputs.wires or (before is not None and before.conditioned_on == residuals.conditioned_on):
                return residuals
            before, p_values = residuals, influence_p_values(residuals, self._outputs, self.level)
            for output in sorted(p_values, key=p_values.__getitem__):
                if output.party == wire.party and p_values[output] < REFUSAL_LEVEL / self._tests:
                    refuse(f"the state of {describe_system(self._dims, output)} follows that party's own outcome")
                if output.party != wire.party and p_values[output] < self.level:
                    known.setdefault(output, p_values[output] * self._tests / self._share)
