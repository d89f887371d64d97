"""An algorithm's answer, read strictly, and what it is compared with."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers
from qcd.discovery.result import HEADLINES, answer_dict
from qcd.generators.case import Truth
from qcd.support.arrays import Array

VERDICTS = tuple(HEADLINES)

_CLAIMS = {"mixture": True, "not-a-mixture": False, "inconclusive": None}  # the verdicts of a decomposition


class MalformedAnswerError(ValueError):
    """The answer does not follow the calling convention."""


class ClaimedTerm(NamedTuple):
    """A term of a mixture. Each part is None if it was not given."""

    arrows: tuple[Arrow, ...] | None
    weight: float | None
    order: tuple[int, ...] | None
    matrix: Array | None


@dataclass(frozen=True)
class Answer:
    verdict: str | None  # None if the function does no discovery
    layers: Layers | None
    arrows: tuple[Arrow, ...] | None
    open: tuple[Wire, ...] | None = field(default=None, compare=False)  # from here on all are optional
    mechanisms: Mapping[int, Array] | None = field(default=None, compare=False, repr=False)
    terms: tuple[ClaimedTerm, ...] | None = field(default=None, compare=False, repr=False)
    mixture: bool | None = field(default=None, compare=False, repr=False)
    robustness: tuple[float, float] | None = field(default=None, compare=False, repr=False)  # its two bounds
    alpha: float | None = field(default=None, compare=False, repr=False)  # its stated rate of false findings

    @classmethod
    def read(cls, raw: object, dims: Dims) -> "Answer":
        if hasattr(raw, "to_dict"):
            raw = {**raw.to_dict(), "mechanisms": getattr(raw, "mechanisms", None)}
        if not isinstance(raw, Mapping):
            raise MalformedAnswerError(f"expected a mapping with verdict, layers and arrows; got {reprlib.repr(raw)}")
        verdict, mixture = raw.get("verdict"), raw.get("mixture")
        if isinstance(verdict, str) and verdict in _CLAIMS:
            mixture, verdict = _CLAIMS[verdict], None
        elif verdict is not None or all(raw.get(key) is None for key in ("terms", "mixture", "robustness")):
            if not isinstance(verdict, str) or verdict not in VERDICTS:
                raise MalformedAnswerError(f"verdict must be one of {', '.join(VERDICTS)}; got {reprlib.repr(verdict)}")
        layers = verdict and _field(raw, "layers", verdict != "unordered")
        arrows = verdict and _field(raw, "arrows", verdict == "markovian")
        return cls(
            verdict,
            _layers(layers, dims) if isinstance(layers, list) else None,
            _arrows(arrows, dims) if isinstance(arrows, list) else None,
            None if raw.get("open") is None else _open(_as_list(raw["open"], "open")),
            None if arrows is None or raw.get("mechanisms") is None else _mechanisms(raw["mechanisms"]),
            None if raw.get("terms") is None else _terms(raw["terms"], dims),
            _flag(mixture),
            _robustness(raw),
            _real(raw.get("alpha"), "alpha"),
        )

    @classmethod
    def of(cls, truth: Truth) -> "Answer":
        return cls(truth.verdict, truth.layers, truth.arrows, truth.open)

    def to_dict(self) -> dict[str, Any]:
        answer = answer_dict(self.verdict, self.layers, self.arrows)
        if self.terms is not None:
            answer["terms"] = [
                {"arrows": None if term.arrows is None else [arrow._asdict() for arrow in term.arrows]}
                | ({} if term.weight is None else {"weight": term.weight, "order": term.order})
                for term in self.terms
            ]
        if self.robustness is not None:
            answer |= {"robustness": sum(self.robustness) / 2, "lower": self.robustness[0], "upper": self.robustness[1]}
        return answer | {key: value for key in ("mixture", "alpha") if (value := getattr(self, key)) is not None}

    def has_right_order(self, truth: Truth) -> bool:
        """Any layering that the process respects is right."""
        if self.layers is None or truth.layers is None:
            return self.layers is None and truth.layers is None
        return truth.allows(self.layers)

    def is_right(self, truth: Truth) -> bool:
        return self.verdict == truth.verdict and self.arrows == truth.arrows and self.has_right_order(truth)

    def invents(self, truth: Truth) -> bool:
        """Whether it has a false finding: too general a verdict, or an arrow that a Markovian process lacks."""
        if self.arrows is not None and truth.arrows is not None:
            return not set(self.arrows) <= set(truth.arrows)
        return self.verdict is not None and VERDICTS.index(self.verdict) > VERDICTS.index(truth.verdict)

    def __str__(self) -> str:
        parts = [self.verdict or "no verdict"]
        if self.layers is not None:
            parts.append(f"layers {[list(layer) for layer in self.layers]}")
        if self.arrows is not None:
            parts.append("arrows " + (", ".join(f"{arrow.wire}→{arrow.target}" for arrow in self.arrows) or "none"))
        return "; ".join(parts)


@dataclass(frozen=True)
class Attempt:
    """An algorithm's go at one case."""

    answer: Answer | None
    error: str | None = None  # why there is no answer
    seconds: float | None = None
    changed: str | None = None  # the argument that it changed, if any
    timed_out: bool = False
    has_died: bool = False  # whether its process ended

    @classmethod
    def read(cls, raw: object, dims: Dims) -> "Attempt":
        """From JSON, which any language may have written."""
        fields = raw if isinstance(raw, Mapping) else {}
        seconds = _seconds(fields.get("seconds"))
        if fields.get("error"):
            return cls(None, str(fields["error"]).encode(errors="backslashreplace").decode(), seconds)
        try:
            return cls(Answer.read(_with_lists_of_one(fields) if fields else raw, dims), None, seconds)
        except MalformedAnswerError as error:
            return cls(None, f"a malformed answer: {error}", seconds)

    def to_dict(self) -> dict[str, Any]:
        """With the optional parts, so that `read` gives it back."""
        if self.answer is None:
            return {"error": self.error, "seconds": self.seconds}
        data: dict[str, Any] = self.answer.to_dict() | {"seconds": self.seconds}
        if self.answer.open is not None:
            data["open"] = [wire._asdict() for wire in self.answer.open]
        if self.answer.mechanisms is not None:
            channels = self.answer.mechanisms.items()
            data["mechanisms"] = {party: _as_json(choi) for party, choi in channels}
        for described, term in zip(data.get("terms", ()), self.answer.terms or ()):
            if term.matrix is not None:
                described["matrix"] = _as_json(term.matrix)
        return data


def _as_json(matrix: Array) -> dict[str, Any]:
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def _with_lists_of_one(raw: Mapping[str, object]) -> dict[str, object]:
    """MATLAB's and Octave's jsonencode write a list of one as its only item. This puts the lists back."""
    answer = dict(raw)
    layers = raw.get("layers")
    if isinstance(layers, (int, float)):
        layers = [layers]
    if isinstance(layers, list):
        answer["layers"] = [layer if isinstance(layer, list) else [layer] for layer in layers]
    for key in ("arrows", "open"):
        value = raw.get(key)
        is_one_row = isinstance(value, list) and bool(value) and isinstance(value[0], (int, float))
        if isinstance(value, Mapping) or is_one_row:
            answer[key] = [value]
    return answer


def _seconds(value: object) -> float | None:
    if isinstance(value, (int, float)) and not isinstance(value, bool) and 0 <= value < math.inf:
        return float(value)
    return None


def _field(raw: Mapping[str, object], key: str, wanted: bool) -> list[object] | None:
    value = raw.get(key)
    if wanted:
        return _as_list(value, f"with the verdict {raw['verdict']}, {key}")
    if value is not None and _as_list(value, key):
        raise MalformedAnswerError(f"with the verdict {raw['verdict']}, {key} must be null; got {reprlib.repr(value)}")
    return None


def _as_list(value: object, what: str) -> list[object]:
    if (
        isinstance(value, Iterable)
        and not isinstance(value, (str, bytes, Mapping))
        and getattr(value, "ndim", None) != 0
    ):
        return list(value)
    raise MalformedAnswerError(f"{what} must be a list; got {reprlib.repr(value)}")


def _number(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise MalformedAnswerError(f"parties and subsystems are whole numbers; got {reprlib.repr(value)}")
    return int(value)  # type: ignore[call-overload]


def _layers(raw: list[object], dims: Dims) -> Layers:
    layers = tuple(tuple(sorted(map(_number, _as_list(layer, "each layer")))) for layer in raw)
    if sorted(party for layer in layers for party in layer) != list(dims.numbers):
        raise MalformedAnswerError(
            f"layers must hold each of the parties 1 to {len(dims)} once; got {reprlib.repr(raw)}"
        )
    return layers


def _arrows(raw: list[object], dims: Dims) -> tuple[Arrow, ...]:
    arrows = []
    for each in raw:
        arrow = Arrow(*_row(each, Arrow._fields, "an arrow"))
        if arrow.subsystem < 1 or arrow.wire not in dims.all_sizes or arrow.target not in dims.numbers:
            raise MalformedAnswerError(f"{arrow} does not exist; parties and subsystems count from 1")
        arrows.append(arrow)
    if len(set(arrows)) < len(arrows):
        raise MalformedAnswerError("an arrow is listed twice")
    return tuple(sorted(arrows))


def _terms(raw: object, dims: Dims) -> tuple[ClaimedTerm, ...]:
    terms = []
    for term in [raw] if isinstance(raw, Mapping) else _as_list(raw, "terms"):
        fields = {**term, **(term.get("discovery") or {})} if isinstance(term, Mapping) else {}  # as `decompose` has it
        if not fields.keys() & {"arrows", "weight"}:
            raise MalformedAnswerError(f"each term needs its arrows or its weight; got {reprlib.repr(term)}")
        arrows, order, matrix = _with_lists_of_one(fields).get("arrows"), fields.get("order"), fields.get("matrix")
        parties = None if order is None else tuple(map(_number, np.ravel(order).tolist()))
        if parties is not None and sorted(parties) != list(dims.numbers):
            raise MalformedAnswerError(f"a term's order must hold each party once; got {reprlib.repr(order)}")
        try:
            matrix = None if matrix is None else _choi(matrix).reshape(dims.side, dims.side)
        except (TypeError, ValueError, KeyError):
            raise MalformedAnswerError(f"a term's matrix must be {dims.side}×{dims.side}") from None
        dag = None if arrows is None else _arrows(_as_list(arrows, "a term's arrows"), dims)
        terms.append(ClaimedTerm(dag, _real(fields.get("weight"), "a term's weight"), parties, matrix))
    return tuple(terms)


def _real(value: object, what: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise MalformedAnswerError(f"{what} must be a finite real number; got {reprlib.repr(value)}")
    return float(value)


def _flag(value: object) -> bool | None:
    if value is not None and not isinstance(value, (bool, np.bool_)):
        raise MalformedAnswerError(f"mixture must be true, false or null; got {reprlib.repr(value)}")
    return None if value is None else bool(value)


def _robustness(raw: Mapping[str, object]) -> tuple[float, float] | None:
    """Its bounds, where it gives them, and otherwise the value twice."""
    value, lower, upper = (_real(raw.get(key), key) for key in ("robustness", "lower", "upper"))
    if value is None:
        return None
    bounds = value if lower is None else lower, value if upper is None else upper
    if not bounds[0] - 1e-9 <= value <= bounds[1] + 1e-9:
        raise MalformedAnswerError(
            f"the robustness {value:g} is not between its bounds {bounds[0]:g} and {bounds[1]:g}"
        )
    return bounds


def _open(raw: list[object]) -> tuple[Wire, ...]:
    return tuple(sorted(Wire(*_row(each, Wire._fields, "an open subsystem")) for each in raw))


def _row(raw: object, fields: tuple[str, ...], what: str) -> list[int]:
    """The numbers in a mapping with these keys, or in a list that has them in this order."""
    values = [raw.get(key) for key in fields] if isinstance(raw, Mapping) else _as_list(raw, what)
    if len(values) != len(fields) or any(value is None for value in values):
        raise MalformedAnswerError(f"{what} needs {', '.join(fields[:-1])} and {fields[-1]}; got {reprlib.repr(raw)}")
    return [_number(value) for value in values]


def _mechanisms(raw: object) -> dict[int, Array]:
    """A mapping from party to Choi matrix, or a list in the order of the parties."""
    if isinstance(raw, Mapping) and "real" in raw:
        raw = [raw]
    try:
        items = raw.items() if isinstance(raw, Mapping) else enumerate(_as_list(raw, "mechanisms"), 1)
        return {int(party): _choi(each) for party, each in items if each is not None}
    except (TypeError, ValueError, KeyError):
        raise MalformedAnswerError(f"mechanisms must give each party a matrix; got {reprlib.repr(raw)}") from None


def _choi(raw: object) -> Array:
    """An array, a `Channel` or a `Process`, or in JSON {"real": …, "imag": …}."""
    if isinstance(raw, Mapping):
        return np.atleast_2d(np.array(raw["real"], float) + 1j * np.array(raw.get("imag", 0), float))
    return np.atleast_2d(np.array(getattr(raw, "choi", getattr(raw, "matrix", raw)), complex))
