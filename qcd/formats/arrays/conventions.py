"""A plain array does not say how it is meant. These checks find where another reading fits too, or fits better."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.arrays.forms import FORMS, channel_in
from qcd.formats.arrays.parts import partners
from qcd.processes.noise.entries import MatrixEntries
from qcd.processes.noise.uncertainty import DEFAULT_TOL, Tolerance
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError, InvalidProcessError

_FORM_SIDE, _ORDER_SIDE = 1024, 256  # up to which the checks are made
_NOISE = 0.1  # the most that a measured channel is taken to be from physical


def on_forms(table: Array, dims: Dims, source: str) -> Iterator[str]:
    """Notes if the table is a channel in another form too. An error if it plainly is that, and no process matrix."""
    if dims.side > _FORM_SIDE or table.dtype.kind not in "iufc" or not (dims.inputs and dims.outputs):
        return
    for form, words in FORMS.items():
        try:
            channel = channel_in(form, table, dims, list(dims.sizes))
            if channel.validity(_NOISE, positivity=False).worst > _NOISE / 2:
                continue
        except InputError:
            continue
        if (defect := channel.validity(DEFAULT_TOL).worst) > _NOISE:
            continue
        advice = f"{source} looks like {words}. If it is one, read it with --form {form} (form=)."
        if _defect_as_a_process(table, dims) > min(_NOISE, 10 * defect):
            raise InputError(f"{advice} It is no process matrix.")
        if not np.allclose(channel.operator.on(dims.sizes).matrix, table, atol=_NOISE / 10):
            yield f"{advice} It was read as a process matrix, which gives other channels."


def on_orders(process: Process, source: str) -> Iterator[str]:
    """Notes if the systems may stand in another usual order, in which the answer differs."""
    dims, entries = process.dims, process._entries
    if dims.side > _ORDER_SIDE or (linear := entries.violations(1, positivity=False).linear) > _NOISE:
        return
    # Listing whole parties backwards is valid whenever they are alike, so it is no sign of anything.
    orders = [each for each in entries.other_orders(max(DEFAULT_TOL, 2 * linear)) if "," not in each]
    tol: Tolerance = None if linear <= process.uncertainty.error_bound else "auto"
    answers: dict[str, list[str]] = {}
    with contextlib.suppress(InvalidProcessError), warnings.catch_warnings(action="ignore"):
        for order in orders:
            other = Process(entries.matrix, dims, systems=order, uncertainty=entries.stated)
            answers.setdefault(_answer(other, tol), []).append(f"--systems {order}")
        if answers:
            answers.pop(_answer(process, tol), None)
    for answer, options in answers.items():
        yield f"{source} does not state its order of systems. With {' or '.join(options)} it is valid too: {answer}."


def on_halves(path: Path, other_half: str | None) -> Iterator[str]:
    """A note if only the real part was asked for."""
    beside = [path.with_stem(name) for name, _ in partners(path.stem) if len(name) > 2]
    options = [f"--imag {each.name}" for each in beside if each.is_file()]
    for option in [f"--imag-var {other_half}"] if other_half else options[:1]:
        yield f"This seems to be a real part alone, whose causal structure can differ from the whole. Add {option}."


def _answer(process: Process, tol: Tolerance) -> str:
    from qcd.discovery.algorithm import discover

    found = discover(process, tol)
    shown = ", ".join(f"{arrow.source} → {arrow.target}" for arrow in found.influences)
    return found.gist if found.arrows is not None or not shown else f"{found.gist}, with {shown}"


def _defect_as_a_process(table: Array, dims: Dims) -> float:
    """0 if its rounding explains it."""
    if table.shape != (dims.side, dims.side):
        return math.inf
    with contextlib.suppress(InvalidProcessError), warnings.catch_warnings(action="ignore"):
        Process(table, dims).validate()
        return 0.0
    return MatrixEntries(table + 0.0, dims, float(np.linalg.norm(table)), 0, None).violations(DEFAULT_TOL).worst
