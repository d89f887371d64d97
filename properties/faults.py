"""Plausibly faulty discovery functions. Each is the literal algorithm with one mistake for `qcd check` to catch."""

import itertools
import math
import typing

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
        replaced = np.einsum(
            "akbckd,ij->aibcjd", self._split_at_system(matrix, systems, system), np.eye(self.sizes[system]) / 2
        )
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


@fault
class OrderFromSingleInputs(Reference):
    """Takes the order from what each input shows alone, so misses a message that needs a key"""

    def layers(self, matrix, systems):
        outputs, edges = [system for system in systems if system[1]], set()
        for end in (system for system in systems if not system[1]):
            kept = sorted([end, *outputs])
            reduced = self.marginal(matrix, systems, kept)
            edges |= {(wire[0], end[0]) for wire in outputs if not self.is_idle(reduced, kept, wire)}
        left, layers = set(self.parties), []
        while left:
            busy = {source for source, target in edges if target in left} & left
            if busy == left:
                return None
            layers.insert(0, sorted(left - busy))
            left = busy
        return layers


@fault
class MarkovTestOnRealParts(Reference):
    """Compares only real parts in the Markov test"""

    def is_markovian(self, matrix, systems, arrows):
        self.are_close = lambda one, other: Reference.are_close(self, one.real, other.real)
        return super().is_markovian(matrix, systems, arrows)


@fault
class ParentsTwoAtATime(Reference):
    """Looks for parents among one or two outputs at a time, so misses the parity of three"""

    def arrows(self, matrix, systems):
        outputs, found = [system for system in systems if system[1]], set()
        for end in (system for system in systems if not system[1]):
            for pair in itertools.combinations_with_replacement(outputs, 2):
                kept = sorted({end, *pair})
                reduced = self.marginal(matrix, systems, kept)
                found |= {(*wire, end[0]) for wire in pair if not self.is_idle(reduced, kept, wire)}
        return sorted(found)


@fault
class ThreeLayersAtMost(Reference):
    """Merges all but the last two layers, so is wrong on any path of three arrows"""

    def layers(self, matrix, systems):
        layers = super().layers(matrix, systems)
        return [sum(layers[:-2], []), *layers[-2:]] if layers and len(layers) > 3 else layers  # noqa: RUF017


@fault
class NormalisesInPlace(Reference):
    """Divides the caller's array by its trace"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, dims)
        self.matrix /= np.trace(self.matrix)


@fault
class CorrelationsOfPairsOnly(Reference):
    """Runs the Markov test on two inputs at a time"""

    def is_markovian(self, matrix, systems, arrows):
        inputs = [system for system in systems if not system[1]]
        if sorted(arrow[:2] for arrow in arrows) != [system for system in systems if system[1]]:
            return False
        for pair in itertools.combinations(inputs, 2):
            own = [arrow for arrow in arrows if (arrow[2], 0) in pair]
            kept = sorted([*pair, *(arrow[:2] for arrow in own)])
            if not super().is_markovian(self.marginal(matrix, systems, kept), kept, own):
                return False
        return True


@fault
class LooseMarkovTest(Reference):
    """Gives the Markov test ten times the tolerance"""

    def is_markovian(self, matrix, systems, arrows):
        self.tol *= 10
        return super().is_markovian(matrix, systems, arrows)


@fault
class ShortCyclesOnly(Reference):
    """Calls a process ordered if more than three parties are left without a layer"""

    def answer(self):
        answer = super().answer()
        senders = {party for party, k in self.systems if k and {"party": party, "subsystem": k} not in answer["open"]}
        if answer["layers"] is None and len(senders) > 3:
            return {**answer, "verdict": "ordered", "layers": [list(self.parties)]}
        return answer


@fault
class SortsPartiesAsText(Reference):
    """Sorts the parties' numbers as text, so that 10 comes before 2"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, [dims[k - 1] for k in sorted(range(1, len(dims) + 1), key=str)])


@fault
class ReadsMemoryInOrder(Reference):
    """Reshapes in the array's own memory order, which is columns first for a matrix from a .mat file"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, dims)
        if self.systems and not matrix.flags.c_contiguous:
            sizes = [self.sizes[system] for system in self.systems]
            self.matrix = self.matrix.reshape(2 * sizes, order="A").reshape(matrix.shape)


@fault
class KeepsTheNumberType(Reference):
    """Keeps the array's own number type for a system's replacement, so that halves of integers are lost"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, dims)
        self.kind = matrix.dtype

    def are_close(self, matrix, other):
        return super().are_close(matrix, other.astype(self.kind) if self.kind.kind in "iu" else other)


@fault
class TrivialSubsystemsAreOpen(Reference):
    """Lists subsystems of dimension 1 as open"""

    def answer(self):
        answer = super().answer()
        trivial = [{"party": party, "subsystem": k} for (party, k), size in self.sizes.items() if k and size == 1]
        return {**answer, "open": answer["open"] + trivial}


@fault
class TransposedMechanisms(Reference):
    """Gives each party's channel transposed"""

    def answer(self):
        answer = super().answer()
        if answer["arrows"] is not None:
            answer["mechanisms"] = {party: self.channel(party, answer["arrows"]).T for party in self.parties}
        return answer

    def channel(self, party, arrows):
        parents = [(arrow["source"], arrow["subsystem"]) for arrow in arrows if arrow["target"] == party]
        kept = [system for system in self.systems if system in parents or system == (party, 0)]
        axes = [kept.index(system) for system in sorted(kept, key=lambda system: not system[1])]
        tensor = self.marginal(self.matrix, self.systems, kept).reshape(2 * [self.sizes[each] for each in kept])
        side = math.prod(self.sizes[each] for each in kept)
        choi = tensor.transpose(axes + [len(axes) + k for k in axes]).reshape(side, side)
        return choi * side / self.sizes[party, 0] / np.trace(choi)


@fault
class CachesOpenSubsystems(Reference):
    """Remembers the open subsystems of the first process on each dimensions"""

    known: typing.ClassVar = {}

    def open_subsystems(self):
        return self.known.setdefault(tuple(self.sizes.items()), super().open_subsystems())


# Faults that rest on something which a narrower run holds fixed.


class OtherMarkovTest(Reference):
    """Judges the difference from the product by `is_small` alone."""

    def is_markovian(self, matrix, systems, arrows):
        self.are_close = lambda one, other: self.is_small(one - other, self.tol * np.linalg.norm(one))
        return super().is_markovian(matrix, systems, arrows)


@fault
class ForgetsTheAbsoluteValue(OtherMarkovTest):
    """Overlooks a real difference from the product that has no positive entry"""

    def is_small(self, difference, bound):
        return np.linalg.norm(difference) <= bound or max(difference.real.max(), abs(difference.imag).max()) < 1e-14


@fault
class AddsRealAndImaginaryParts(OtherMarkovTest):
    """Adds the two parts of the upper triangle, so misses a coherence of phase -π/4"""

    def is_small(self, difference, bound):
        return 2 * np.linalg.norm(np.triu(difference.real + difference.imag)) <= bound


@fault
class SubtractsImaginaryParts(Reference):
    """Subtracts the two parts of the upper triangle in every test, so misses a coherence of phase π/4"""

    def are_close(self, matrix, other):
        difference = np.triu(matrix - other)
        return bool(np.linalg.norm(difference.real - difference.imag) <= self.tol * np.linalg.norm(matrix))


@fault
class SkipsTheCorners(OtherMarkovTest):
    """Overlooks a difference that lies in the corners of a matrix above side 4"""

    def is_small(self, difference, bound):
        if len(difference) > 4:
            difference[0, -1] = difference[-1, 0] = 0
        return np.linalg.norm(difference) <= bound


@fault
class TrustsAnEqualFirstRow(OtherMarkovTest):
    """Stops the Markov test if the first row and the diagonal agree"""

    def is_small(self, difference, bound):
        return (
            np.linalg.norm(difference) <= bound
            or max(abs(difference[0]).max(), abs(difference.diagonal()).max()) < 1e-14
        )


@fault
class PureInputsHaveNoParents(Reference):
    """Gives no parents to an input that is pure to 1e-7"""

    def answer(self):
        answer = super().answer()
        if answer["arrows"]:
            answer["arrows"] = [arrow for arrow in answer["arrows"] if self.purity(arrow["target"]) < 1 - 1e-7]
        return answer

    def purity(self, party):
        state = self.marginal(self.matrix, self.systems, [(party, 0)])
        return np.linalg.norm(state / state.trace()) ** 2


@fault
class PureInputsAreUncorrelated(Reference):
    """Skips the Markov test of a process without arrows if every input is pure to 1e-7"""

    def is_markovian(self, matrix, systems, arrows):
        states = [self.marginal(matrix, systems, [system]) for system in systems]
        is_pure = all(np.linalg.norm(state / state.trace()) ** 2 > 1 - 1e-7 for state in states)
        return is_pure or super().is_markovian(matrix, systems, arrows)


@fault
class CutsSmallEigenvalues(Reference):
    """Cleans the matrix by dropping eigenvalues below 1e-4 of the largest"""

    def __init__(self, matrix, dims):
        super().__init__(matrix, dims)
        values, vectors = np.linalg.eigh(self.matrix)
        self.matrix = (vectors * np.where(values < 1e-4 * values[-1], 0, values)) @ vectors.conj().T


@fault
class SplitsOutputsEvenly(Reference):
    """Reads an output of two subsystems as two equal ones wherever it can, so 2×8 as 4×4"""

    def __init__(self, matrix, dims):
        roots = [math.isqrt(math.prod(own)) if len(own) == 2 and 1 not in own else 0 for _, own in dims]
        super().__init__(matrix, [(d, [r, r] if r * r == math.prod(own) else own) for (d, own), r in zip(dims, roots)])


@fault
class KnowsSmallPrimesOnly(Reference):
    """Takes a system whose dimension has a prime factor above 3 to be open"""

    def open_subsystems(self):
        large = [system for system in self.systems if system[1] and math.gcd(self.sizes[system], 35) > 1]
        return sorted({*super().open_subsystems(), *large})


@fault
class ThreeSubsystemsAtMost(Reference):
    """Drops the arrows from a party's fourth and later subsystems"""

    def answer(self):
        answer = super().answer()
        return {**answer, "arrows": answer["arrows"] and [a for a in answer["arrows"] if a["subsystem"] < 4]}


@fault
class WeakBesideStrong(Reference):
    """Drops an arrow that is 10⁴ times weaker than another"""

    def answer(self):
        answer = super().answer()
        strengths = [self.strength((arrow["source"], arrow["subsystem"])) for arrow in answer["arrows"] or []]
        if strengths:
            answer["arrows"] = [
                a for a, strength in zip(answer["arrows"], strengths) if strength > 1e-4 * max(strengths)
            ]
        return answer

    def strength(self, system):
        blocks, size = self._split_at_system(self.matrix, self.systems, system), self.sizes[system]
        return np.linalg.norm(blocks - np.einsum("akbckd,ij->aibcjd", blocks, np.eye(size) / size))


class Caching(Reference):
    """Gives the answer of an earlier call that had the same `key`."""

    def answer(self):
        if self.key() not in self.known:
            self.known.clear()
            self.known[self.key()] = super().answer()
        return self.known[self.key()]


@fault
class CachesByRoundedEntries(Caching):
    """Repeats the last answer if the dimensions are the same, and the entries are to three decimals"""

    known: typing.ClassVar = {}

    def key(self):
        return tuple(self.sizes.items()), (self.matrix.astype(complex).round(3) + 0).tobytes()


@fault
class CachesByTheEntriesAlone(Caching):
    """Repeats the last answer if the entries and the dimensions above 1 are the same"""

    known: typing.ClassVar = {}

    def key(self):
        return tuple(self.sizes[system] for system in self.systems), self.matrix.tobytes()


@fault
class EmptiesItsCachedAnswer(Caching):
    """Hands out the arrows of its last answer once, so that the same call again gets none"""

    known: typing.ClassVar = {}

    def key(self):
        return tuple(self.sizes.items()), self.matrix.tobytes()

    def answer(self):
        answer = dict(kept := super().answer())
        kept["arrows"] = kept["arrows"] and []
        return answer
