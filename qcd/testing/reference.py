"""The algorithm of Giarmatzi and Costa, taken literally and written in plain NumPy.

It is an independent check of `qcd.discover`, and so shares no code with the rest of qcd.

Write _X W for W with the system X traced out and replaced by 1/d. W is *idle* on X if _X W = W. In the methods,
`matrix` is W or a marginal of W, and `systems` lists the systems that it acts on, in the order of the tensor product.
An *arrow* is a triple of the source party, its output subsystem, and the target party.

An output subsystem is *open* if W is idle on it, so that it influences nothing. The *layers* are groups of parties from
earliest to latest, such that no party signals to its own group or an earlier one.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

System: TypeAlias = tuple[int, int]  # (party, 0) is an input, and (party, k) an output subsystem


class Reference:
    """The paper's algorithm for one process matrix, which is taken to be valid. `answer` runs it.

    Each stage is a method, so that a variant of the algorithm can replace one stage.
    """

    def __init__(
        self, matrix: npt.ArrayLike, dims: Sequence[tuple[int, int | Sequence[int]]], tol: float = 1e-6
    ) -> None:
        """`dims` has a pair (input, output subsystems) for each party, and `tol` is as in `are_close`.

        Systems of dimension 1 are left out of `self.systems`.
        """
        self.matrix = np.asarray(matrix, dtype=complex if np.iscomplexobj(matrix) else float)
        self.tol = tol
        self.parties = range(1, len(dims) + 1)
        self.sizes: dict[System, int] = {}
        for party, (input_size, outputs) in enumerate(dims, 1):
            for k, size in enumerate([input_size, *np.atleast_1d(outputs).tolist()]):
                self.sizes[party, k] = size
        self.systems = [system for system, size in self.sizes.items() if size > 1]

    def answer(self) -> dict[str, Any]:
        """Run the stages, and return a mapping with "verdict", "layers", "arrows" and "open".

        The open subsystems are traced out first. The verdict is "unordered" if there are no layers, "markovian" if W is
        the product of the channels along its arrows, and otherwise "ordered".
        """
        idle = self.open_subsystems()
        systems = [system for system in self.systems if system not in idle]
        matrix = self.marginal(self.matrix, self.systems, systems)
        layers = self.layers(matrix, systems)
        arrows = self.arrows(matrix, systems) if layers else []
        markovian = bool(layers) and self.is_markovian(matrix, systems, arrows)
        return {
            "verdict": "markovian" if markovian else "ordered" if layers else "unordered",
            "layers": layers,
            "arrows": [dict(zip(("source", "subsystem", "target"), arrow)) for arrow in arrows] if markovian else None,
            "open": [{"party": party, "subsystem": k} for party, k in idle],
        }

    def open_subsystems(self) -> list[System]:
        """The output subsystems X on which W is idle, _X W = W. They influence nothing."""
        return [system for system in self.systems if system[1] and self.is_idle(self.matrix, self.systems, system)]

    def layers(self, matrix: np.ndarray, systems: list[System]) -> list[list[int]] | None:
        """The parties in groups from earliest to latest, or None if the process has no causal order.

        The parties on all of whose outputs the matrix is idle form the last layer. They are traced out, and the step is
        repeated on the rest. If at some step no party qualifies, there is no order.
        """
        left = list(self.parties)
        layers: list[list[int]] = []
        while left:
            busy = {party for party, k in systems if k and not self.is_idle(matrix, systems, (party, k))}
            if not (last := [party for party in left if party not in busy]):
                return None
            layers.insert(0, last)
            left, kept = sorted(busy), [system for system in systems if system[0] in busy]
            matrix, systems = self.marginal(matrix, systems, kept), kept
        return layers

    def arrows(self, matrix: np.ndarray, systems: list[System]) -> list[tuple[int, int, int]]:
        """The arrows, sorted. The output subsystem X feeds party A if the matrix is idle on X once A's input is traced
        out.

        The open subsystems must have been traced out already, or they would seem to feed every party.
        """
        arrows = []
        for target in (party for party, k in systems if k == 0):
            rest = [system for system in systems if system != (target, 0)]
            reduced = self.marginal(matrix, systems, rest)
            arrows += [(party, k, target) for party, k in rest if k and self.is_idle(reduced, rest, (party, k))]
        return sorted(arrows)

    def is_markovian(self, matrix: np.ndarray, systems: list[System], arrows: list[tuple[int, int, int]]) -> bool:
        """Whether W = ⊗_A T_A, where the channel T_A is the marginal on A's input and on the subsystems that feed A.

        The product is scaled to the trace of W. The answer is False unless every output subsystem has exactly one
        arrow.
        """
        if sorted(arrow[:2] for arrow in arrows) != [system for system in systems if system[1]]:
            return False  # some subsystem feeds two parties, or none
        product: np.ndarray = np.ones((1, 1))
        order: list[System] = []
        for target in self.parties:
            family = [system for system in systems if system == (target, 0) or (*system, target) in arrows]
            channel = self.marginal(matrix, systems, family)
            product, order = np.kron(product, channel / np.trace(channel)), order + family
        axes = [order.index(system) for system in systems]
        product = product.reshape(2 * [self.sizes[system] for system in order])
        product = product.transpose(axes + [len(axes) + axis for axis in axes]).reshape(matrix.shape)
        return self.are_close(matrix, product * np.trace(matrix))

    def is_idle(self, matrix: np.ndarray, systems: list[System], system: System) -> bool:
        """Whether the matrix M is the identity on this system X, that is, M = Tr_X M ⊗ 1/d to within the tolerance."""
        blocks = self._split_at_system(matrix, systems, system)
        replaced = np.einsum("akbckd,ij->aibcjd", blocks, np.eye(self.sizes[system]) / self.sizes[system])
        return self.are_close(matrix, replaced.reshape(matrix.shape))

    def are_close(self, matrix: np.ndarray, other: np.ndarray) -> bool:
        """Whether ‖matrix - other‖ ≤ tol · ‖matrix‖, in the Frobenius norm."""
        return bool(np.linalg.norm(matrix - other) <= self.tol * np.linalg.norm(matrix))

    def marginal(self, matrix: np.ndarray, systems: list[System], kept: Collection[System]) -> np.ndarray:
        """The partial trace of the matrix over its systems that are not in `kept`. The others keep their order."""
        for system in [each for each in systems if each not in kept]:
            side = len(matrix) // self.sizes[system]
            matrix = np.einsum("akbckd->abcd", self._split_at_system(matrix, systems, system)).reshape(side, side)
            systems = [each for each in systems if each != system]
        return matrix

    def _split_at_system(self, matrix: np.ndarray, systems: list[System], system: System) -> np.ndarray:
        """The matrix as an array with six indices, which single out one system.

        The row index is split into three: the systems before this one, this system, and the systems after it. The
        column index is split in the same way.
        """
        before = math.prod(self.sizes[each] for each in systems[: systems.index(system)])
        return matrix.reshape(2 * [before, self.sizes[system], len(matrix) // before // self.sizes[system]])
