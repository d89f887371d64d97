"""The search for each input's parents: test every output against what the parents so far leave unexplained."""

from collections.abc import Callable, Mapping, Sequence

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.support.threads import in_parallel
from qcd.tomography.shots.pairwise import Features, influence_p_values
from qcd.tomography.shots.randomness import PLAINLY, refuse
from qcd.tomography.shots.residuals import Residuals

_ROUNDS = 2  # an output is tested before the parents are known, and after
_THREADED_ENTRIES = 2**23  # with fewer features, threads cost more than they gain


class Parents:
    """The outputs that influence each input, the clearest first, and what they leave unexplained."""

    def __init__(
        self,
        dims: Dims,
        outputs: Features,
        residuals_of: Callable[[Wire, Sequence[Wire]], Residuals],
        alpha: float,
        share: float,
    ) -> None:
        """The search takes this `share` of the significance level."""
        self._outputs, self._residuals_of, self._share = outputs, residuals_of, share
        self._tests = _ROUNDS * max(1, len(dims.inputs) * len(dims.outputs))
        self.level = alpha * share / self._tests
        self.found: dict[Wire, dict[Wire, float]] = {wire: {} for wire in dims.inputs}
        grown = in_parallel(self._grow, dims.inputs, outputs.values.size >= _THREADED_ENTRIES)
        self.residuals = dict(zip(dims.inputs, grown))

    @property
    def influences(self) -> dict[Arrow, float]:
        found = ((parent.to(wire.party), p) for wire, known in self.found.items() for parent, p in known.items())
        return dict(sorted(found))

    @property
    def used(self) -> set[Wire]:
        """The outputs that have a child."""
        return {parent for known in self.found.values() for parent in known}

    def are_shared(self, one: Wire, other: Wire) -> bool:
        return not self.found[one].keys().isdisjoint(self.found[other])

    def add(self, wire: Wire, outputs: Mapping[Wire, float], *, first: bool = False) -> None:
        """Take in parents that another test has found, and search on."""
        known = self.found[wire]
        if not outputs.keys() <= known.keys():
            self.found[wire] = {**outputs, **known} if first else {**known, **outputs, **known}
            self.residuals[wire] = self._grow(wire, self.residuals[wire])

    def _grow(self, wire: Wire, before: Residuals | None = None) -> Residuals:
        """Test every output given the parents so far, until that changes nothing."""
        known = self.found[wire]
        while True:
            residuals = self._residuals_of(wire, list(known))
            if not self._outputs.wires or (before is not None and before.context == residuals.context):
                return residuals
            before, p_values = residuals, influence_p_values(residuals, self._outputs, self.level)
            for output in sorted(p_values, key=p_values.__getitem__):
                if output.party == wire.party and p_values[output] < PLAINLY / self._tests:
                    refuse(f"the state of {output} follows the outcome at {wire}")
                if output.party != wire.party and p_values[output] < self.level:
                    known.setdefault(output, p_values[output] * self._tests / self._share)
