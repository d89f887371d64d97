"""An algorithm's answer, read strictly, and what it is compared with."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers
from qcd.discovery.result import HEADLINES, answer_dict
from qcd.generators.case import Truth
from qcd.support.arrays import Array

VERDICTS = tuple(HEADLINES)


class MalformedAnswerError(ValueError):
    """The answer does not follow the calling convention."""


@dataclass(frozen=True)
class Answer:
    verdict: str
    layers: Layers | None
    arrows: tuple[Arrow, ...] | None
    open: tuple[Wire, ...] | None = field(default=None, compare=False)  # these three are optional
    mechanisms: Mapping[int, Array] | None = field(default=None, compare=False, repr=False)
    terms: tuple[tuple[Arrow, ...] | None, ...] | None = field(default=None, compare=False, repr=False)  # their DAGs

    @classmethod
    def read(cls, raw: object, dims: Dims) -> "Answer":
        if hasattr(raw, "to_dict"):
            raw = {**raw.to_dict(), "mechanisms": getattr(raw, "mechanisms", None)}
        if not isinstance(raw, Mapping):
            raise MalformedAnswerError(f"expected a mapping with verdict, layers and arrows; got {reprlib.repr(raw)}")
        verdict = raw.get("verdict")
        if not isinstance(verdict, str) or verdict not in VERDICTS:
            raise MalformedAnswerError(f"verdict must be one of {', '.join(VERDICTS)}; got {reprlib.repr(verdict)}")
        layers = _field(raw, "layers", verdict != "unordered")
        arrows = _field(raw, "arrows", verdict == "markovian")
        return cls(
            verdict,
            None if layers is None else _layers(layers, dims),
            None if arrows is None else _arrows(arrows, dims),
            None if raw.get("open") is None else _open(_as_list(raw["open"], "open")),
            None if arrows is None or raw.get("mechanisms") is None else _mechanisms(raw["mechanisms"]),
            None if raw.get("terms") is None else _terms(raw["terms"], dims),
        )

    @classmethod
    def of(cls, truth: Truth) -> "Answer":
        return cls(truth.verdict, truth.layers, truth.arrows, truth.open)

    @property
    def optional_parts(self) -> set[str]:
        return {name for name in ("open", "mechanisms") if getattr(self, name) is not None}

    def to_dict(self) -> dict[str, Any]:
        answer = answer_dict(self.verdict, self.layers, self.arrows)
        if self.terms is not None:
            answer["terms"] = [{"arrows": None if dag is None else [a._asdict() for a in dag]} for dag in self.terms]
        return answer

    def has_right_order(self, truth: Truth) -> bool:
        """Any layering that the process respects is right."""
        if self.layers is None or truth.layers is None:
            return self.layers is None and truth.layers is None
        return truth.allows(self.layers)

    def is_right(self, truth: Truth) -> bool:
        return self.verdict == truth.verdict and self.arrows == truth.arrows and self.has_right_order(truth)

    def __str__(self) -> str:
        parts = [self.verdict]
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
        data = self.answer.to_dict() | {"seconds": self.seconds}
        if self.answer.open is not None:
            data["open"] = [wire._asdict() for wire in self.answer.open]
        if self.answer.mechanisms is not None:
            channels = self.answer.mechanisms.items()
            data["mechanisms"] = {p: {"real": choi.real.tolist(), "imag": choi.imag.tolist()} for p, choi in channels}
        return data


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


def _terms(raw: object, dims: Dims) -> tuple[tuple[Arrow, ...] | None, ...]:
    """The DAG of each term of a mixture, or None for a term that has none. `decompose` puts it under `discovery`."""
    dags = []
    for term in [raw] if isinstance(raw, Mapping) else _as_list(raw, "terms"):
        if not isinstance(term, Mapping) or "arrows" not in (fields := term.get("discovery", term)):
            raise MalformedAnswerError(f"each term needs its arrows; got {reprlib.repr(term)}")
        arrows = _with_lists_of_one(fields)["arrows"]
        dags.append(None if arrows is None else _arrows(_as_list(arrows, "a term's arrows"), dims))
    return tuple(dags)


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
    """An array, a `Channel`, or in JSON {"real": …, "imag": …}."""
    if isinstance(raw, Mapping):
        return np.atleast_2d(np.array(raw["real"], float) + 1j * np.array(raw.get("imag", 0), float))
    return np.atleast_2d(np.array(getattr(raw, "choi", raw), complex))
