"""Causal witnesses, which carry their own proof."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import check_same_systems
from qcd.discovery.settle import settle
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike, replacing
from qcd.formats.records.archive import open_archive, write_archive
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.noisy_estimate import NoisyEstimate
from qcd.processes.noise.uncertainty import Tolerance
from qcd.processes.process import check_process, dense
from qcd.sdp.classical.extension import Extension
from qcd.sdp.classical.steps import TimeSteps
from qcd.sdp.cones import Cone, conditions_of
from qcd.sdp.readout import Readout, bounded_readout, random_readout
from qcd.support.arrays import Array, hermitian_part
from qcd.support.errors import InputError

ROUNDING = 1e-13  # relative allowance for the rounding errors of a check


@dataclass(frozen=True, eq=False, repr=False)
class Witness:
    """An operator S with Tr[S W] ≥ 0 for every W in a cone. A negative value shows that a process lies outside.

    The proof is one positive matrix P per term, such that the list of the S - P is orthogonal to every list of terms
    that meets the cone's linear conditions. Then Tr[S Σ W_π] = Σ Tr[P_π W_π] ≥ 0. Under quantum control, the list has
    -P alone for each step that is not a final one. Against classical memory, `classical/extension.py` has the proof.
    """

    matrix: Array
    cone: Cone
    proofs: Array
    fitted: bool = False  # it was chosen on noisy data, whose noise it may follow
    cut: int = 0  # against classical memory: how many time steps are early

    @classmethod
    def certify(cls, guess: Array, proofs: Array, cone: Cone) -> "Witness":
        """Repair a guess: restore the orthogonality, then add the multiple of 1 that just makes each proof ≥ 0."""
        guess = hermitian_part(guess)
        proofs = hermitian_part(proofs + cone.project(_differences(guess, proofs, cone)))
        values = np.linalg.eigvalsh(proofs)
        shift = (ROUNDING * np.abs(values).max() - values.min()) * np.eye(len(guess))
        return cls(guess + conditions_of(cone).terms_per_order * shift, cone, proofs + shift)

    def __repr__(self) -> str:
        return f"Witness(dims='{self.cone.dims}', cone={self.cone.description!r})"

    def scaled(self, factor: float) -> "Witness":
        """The witness times a positive number, with its proof."""
        return replace(self, matrix=self.matrix * factor, proofs=self.proofs * factor)

    def evaluate(self, process: ProcessLike) -> float:
        """Tr[S W]."""
        check_process(process)
        check_same_systems("The witness is", self.cone.dims, process.dims)
        return float(np.vdot(self.matrix, process.matrix).real)

    def measure(self, process: ProcessLike, tol: Tolerance = None) -> Readout:
        """Tr[S W] with its error, and whether it is negative beyond that. `tol` is as in `qcd.discover`.

        >>> import qcd
        >>> ocb = qcd.generators.ocb().process
        >>> witness = qcd.robustness(ocb).witness
        >>> readout = witness.measure(qcd.generators.perturb(ocb, 0.05, seed=0), "auto")
        >>> round(readout.value, 1), round(readout.error, 2), readout.detected
        (-0.4, 0.01, True)
        """
        check_process(process)
        check_same_systems("The witness is", self.cone.dims, process.dims)
        whole = dense(process)
        uncertainty = settle(whole, tol).uncertainty
        if uncertainty.is_random:
            return random_readout(self.matrix, self.cone, NoisyEstimate.of(whole, uncertainty), self.fitted)
        return bounded_readout(self.matrix, self.cone, whole, uncertainty)

    def distance(self, process: ProcessLike) -> float:
        """A lower bound on the relative Frobenius distance of a process from the processes in the cone."""
        traceless = self.matrix - np.eye(len(self.matrix)) * self.matrix.trace() / len(self.matrix)
        leverage = float(np.linalg.norm(traceless) * np.linalg.norm(process.matrix))
        return max(0.0, -self.evaluate(process)) / (leverage or 1)

    def verify(self) -> bool:
        """Check the proof with NumPy alone."""
        slack = 10 * ROUNDING * np.linalg.norm(self.matrix)
        return bool(self._defect() <= slack and np.linalg.eigvalsh(hermitian_part(self.proofs)).min() >= -slack)

    def _defect(self) -> float:
        """How far the proofs are from their linear conditions."""
        if self.cone.kind != "classical":
            if self.proofs.shape != (len(self.cone.steps), *self.matrix.shape):
                return math.inf
            return np.linalg.norm(
                self.cone.project(_differences(self.matrix, self.proofs, self.cone)), axis=(1, 2)
            ).max()
        steps = TimeSteps(self.cone.dims, self.cone.orders[0])
        extension = Extension.at(steps.sizes, self.cut, copied=self.proofs.size > 3 * steps.side**2)
        if self.proofs.shape != (3, extension.side, extension.side):
            return math.inf
        return float(np.linalg.norm(extension.defect(steps.reduced(self.matrix), self.proofs)))

    def to_dict(self, process: ProcessLike) -> dict[str, Any]:
        """Its value on a process, and the distance that this shows, for JSON."""
        orders = None if self.cone.complete else [list(order) for order in self.cone.orders]
        return {
            "value": self.evaluate(process),
            "distance": self.distance(process),
            "cone": self.cone.kind,
            "orders": orders,
        }

    def save(self, path: PathLike) -> None:
        """Write the witness and its proof to an .npz file."""
        arrays: dict[str, npt.ArrayLike] = {
            "matrix": self.matrix,
            "proofs": self.proofs,
            "orders": self.cone.orders,
            "cone": self.cone.kind,
        }
        if self.fitted:
            arrays["fitted"] = np.array(True)
        if self.cut:
            arrays["cut"] = self.cut
        with replacing(path) as file:
            write_archive(file, "qcd-witness", self.cone.dims, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Witness":
        """Read a witness, and check its proof again."""
        with open_archive(existing_file(path)) as archive:
            archive.require("qcd-witness")
            dims, kind = archive.dims(), archive.text("cone")
            cone = Cone.of(dims, archive.array("orders").tolist(), kind)
            cut = int(archive.array("cut")) if "cut" in archive.headers else 0
            witness = cls(archive.array("matrix"), cone, archive.array("proofs"), "fitted" in archive.headers, cut)
            dims.check_shape(witness.matrix.shape, "The witness")
            if not witness.verify():
                raise InputError(f"The proof in {archive.path.name} does not hold, so its matrix is no witness.")
        return witness


def _differences(matrix: Array, proofs: Array, cone: Cone) -> Array:
    return np.multiply.outer(conditions_of(cone).is_final, matrix) - proofs
