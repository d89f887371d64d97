"""Plausibly faulty discovery functions. Each is the literal algorithm with one mistake for `qcd check` to catch."""

import math

import numpy as np

from qcd.testing.reference import Reference

FAULTS = {}


def fault(variant):
    def function(matrix, dims):
        return variant(matrix, dims).answer()

    function.__name__ = function.__qualname__ = variant.__name__
    function.__doc__ = variant.__doc__
    FAULTS[variant.__name__] = function
    return function


@fault
class SkipsMarkovTest(Reference):
    """Calls every ordered process Markovian"""

    def is_markovian(self, matrix, systems, arrows):
        return True


@fault
class CountsArrowsOnly(Reference):
    """Checks that each subsystem feeds one party, but never compares W with the product"""

    def is_markovian(self, matrix, systems, arrows):
        return sorted(arrow[:2] for arrow in arrows) == [system for system in systems if system[1]]


@fault
class KeepsOpenSubsystems(Reference):
    """Does not trace out open subsystems"""

    def open_subsystems(self):
        return []


@fault
class OpenOnlyIfWhole(Reference):
    """Finds open outputs, but not an open subsystem beside one that is used"""

    def open_subsystems(self):
        idle = super().open_subsystems()
        used = {party for party, k in self.systems if k and (party, k) not in idle}
        return [system for system in idle if system[0] not in used]


@fault
class PairwiseMarginals(Reference):
    """Looks for each arrow in the marginal of its two ends alone"""

    def arrows(self, matrix, systems):
        pairs = [sorted([wire, end]) for wire in systems if wire[1] for end in systems if not end[1]]
        found = [(pair, max(pair, key=lambda s: s[1]), min(pair, key=lambda s: s[1])) for pair in pairs]
        return [
            (*wire, end[0])
            for pair, wire, end in found
            if not self.is_idle(self.marginal(matrix, systems, pair), pair, wire)
        ]


@fault
class AbsoluteTolerance(Reference):
    """Compares entries with 1e-4"""

    def are_close(self, matrix, other):
        return bool(np.abs(matrix - other).max() <= 1e-4)


@fault
class NoRoomForNoise(Reference):
    """Uses a tolerance of 1e-10"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, dims, tol=1e-10)


@fault
class ComparesSquaredNorms(Reference):
    """Compares the squared distance with the tolerance"""

    def are_close(self, matrix, other):
        return bool(np.linalg.norm(matrix - other) ** 2 <= self.tol * np.linalg.norm(matrix) ** 2)


@fault
class DropsImaginaryParts(Reference):
    """Takes the real part of W"""

    def __init__(self, matrix, dims):
        super().__init__(matrix.real, dims)


@fault
class DiagonalOnly(Reference):
    """Treats the process as classical"""

    def __init__(self, matrix, dims):
        super().__init__(np.diag(np.diag(matrix)), dims)


@fault
class AssumesQubits(Reference):
    """Divides by 2 instead of the dimension when it replaces a system"""

    def is_idle(self, matrix, systems, system):
        replaced = np.einsum("akbckd,ij->aibcjd", self._around(matrix, systems, system), np.eye(self.sizes[system]) / 2)
        return self.are_close(matrix, replaced.reshape(matrix.shape))


@fault
class DimensionOneIsAnArrow(Reference):
    """Gives a trivial subsystem of a party that signals an arrow too"""

    def answer(self):
        answer = super().answer()
        for (party, k), size in self.sizes.items():
            sent = [arrow for arrow in answer["arrows"] or [] if arrow["source"] == party]
            if k and size == 1 and sent:
                answer["arrows"].append({**sent[0], "subsystem": k})
        return answer


@fault
class NumberingIsOrder(Reference):
    """Lets a party signal only to those with higher numbers"""

    def layers(self, matrix, systems):
        for party in reversed(self.parties):
            if any(k and not self.is_idle(matrix, systems, (party, k)) for owner, k in systems if owner == party):
                return None
            kept = [system for system in systems if system[0] != party]
            matrix, systems = self.marginal(matrix, systems, kept), kept
        return [[party] for party in self.parties]


@fault
class LayersLatestFirst(Reference):
    """Lists the layers in the order it finds them"""

    def layers(self, matrix, systems):
        layers = super().layers(matrix, systems)
        return layers and layers[::-1]


@fault
class AlwaysOrdered(Reference):
    """Puts the parties that get no layer into one"""

    def layers(self, matrix, systems):
        return super().layers(matrix, systems) or [list(self.parties)]


@fault
class MissesSecondaryArrows(Reference):
    """Reports arrows between neighbouring layers only"""

    def answer(self):
        answer = super().answer()
        depth = {party: k for k, layer in enumerate(answer["layers"] or []) for party in layer}
        if answer["arrows"]:
            answer["arrows"] = [a for a in answer["arrows"] if depth[a["target"]] - depth[a["source"]] == 1]
        return answer


@fault
class MissesParallelArrows(Reference):
    """Keeps one arrow for each pair of parties"""

    def answer(self):
        answer = super().answer()
        if answer["arrows"]:
            answer["arrows"] = list({(a["source"], a["target"]): a for a in answer["arrows"]}.values())
        return answer


@fault
class RenumbersSubsystems(Reference):
    """Numbers subsystems after the open ones are gone"""

    def answer(self):
        answer = super().answer()
        for arrow in answer["arrows"] or []:
            earlier = [
                o for o in answer["open"] if o["party"] == arrow["source"] and o["subsystem"] < arrow["subsystem"]
            ]
            arrow["subsystem"] -= len(earlier)
        return answer


@fault
class InputsBeforeOutputs(Reference):
    """Reads the matrix as all inputs, then all outputs"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, dims)
        assumed = sorted(self.systems, key=lambda system: system[1] > 0)
        axes = [assumed.index(system) for system in self.systems]
        tensor = self.matrix.reshape(2 * [self.sizes[system] for system in assumed])
        self.matrix = tensor.transpose(axes + [len(axes) + k for k in axes]).reshape(
            2 * [math.prod(self.sizes.values())]
        )
