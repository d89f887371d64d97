"""The paper's tests, taken literally and written in plain NumPy. It shares no code with `qcd.discover`."""

import math
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

System: TypeAlias = tuple[int, int]  # (party, 0) is an input, and (party, k) an output subsystem


class Reference:
    """Each stage is a method, so that a variant of the algorithm can replace one."""

    def __init__(
        self, matrix: npt.ArrayLike, dims: Sequence[tuple[int, int | Sequence[int]]], tol: float = 1e-6
    ) -> None:
        self.matrix = np.asarray(matrix, dtype=complex if np.iscomplexobj(matrix) else float)
        self.tol = tol
        self.parties = range(1, len(dims) + 1)
        self.sizes: dict[System, int] = {}
        for party, (input_size, outputs) in enumerate(dims, 1):
            for k, size in enumerate([input_size, *np.atleast_1d(outputs).tolist()]):
                self.sizes[party, k] = size
        self.systems = [system for system, size in self.sizes.items() if size > 1]

    def answer(self) -> dict[str, Any]:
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
        return [system for system in self.systems if system[1] and self.is_idle(self.matrix, self.systems, system)]

    def layers(self, matrix: np.ndarray, systems: list[System]) -> list[list[int]] | None:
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
        """X feeds A if the process is idle on X once A's input is traced out."""
        arrows = []
        for target in (party for party, k in systems if k == 0):
            rest = [system for system in systems if system != (target, 0)]
            reduced = self.marginal(matrix, systems, rest)
            arrows += [(party, k, target) for party, k in rest if k and self.is_idle(reduced, rest, (party, k))]
        return sorted(arrows)

    def is_markovian(self, matrix: np.ndarray, systems: list[System], arrows: list[tuple[int, int, int]]) -> bool:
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
        blocks = self._around(matrix, systems, system)
        replaced = np.einsum("akbckd,ij->aibcjd", blocks, np.eye(self.sizes[system]) / self.sizes[system])
        return self.are_close(matrix, replaced.reshape(matrix.shape))

    def are_close(self, matrix: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.linalg.norm(matrix - other) <= self.tol * np.linalg.norm(matrix))

    def marginal(self, matrix: np.ndarray, systems: list[System], kept: Collection[System]) -> np.ndarray:
        for system in [each for each in systems if each not in kept]:
            side = len(matrix) // self.sizes[system]
            matrix = np.einsum("akbckd->abcd", self._around(matrix, systems, system)).reshape(side, side)
            systems = [each for each in systems if each != system]
        return matrix

    def _around(self, matrix: np.ndarray, systems: list[System], system: System) -> np.ndarray:
        before = math.prod(self.sizes[each] for each in systems[: systems.index(system)])
        return matrix.reshape(2 * [before, self.sizes[system], len(matrix) // before // self.sizes[system]])
