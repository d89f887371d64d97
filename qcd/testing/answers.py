"""An algorithm's answer, read strictly, and what it is compared with."""

import numbers
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qcd.algebra.dims import Arrow, Dims
from qcd.algebra.graph import Layers, edges_of, respects
from qcd.discovery.result import HEADLINES, answer_dict
from qcd.generators.case import Truth

VERDICTS = tuple(HEADLINES)


class MalformedAnswerError(ValueError):
    """The answer does not follow the calling convention."""


@dataclass(frozen=True)
class Answer:
    verdict: str
    layers: Layers | None
    arrows: tuple[Arrow, ...] | None

    @classmethod
    def read(cls, raw: object, dims: Dims) -> "Answer":
        raw = raw.to_dict() if hasattr(raw, "to_dict") else raw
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
        )

    @classmethod
    def of(cls, truth: Truth) -> "Answer":
        return cls(truth.verdict, truth.layers, truth.arrows)

    def to_dict(self) -> dict[str, Any]:
        return answer_dict(self.verdict, self.layers, self.arrows)

    def has_right_order(self, truth: Truth) -> bool:
        """Any layering that the process respects is right."""
        if self.layers is None or truth.layers is None:
            return self.layers is None and truth.layers is None
        return respects(self.layers, edges_of(truth.signalling))

    def is_right(self, truth: Truth) -> bool:
        return self.verdict == truth.verdict and self.arrows == truth.arrows and self.has_right_order(truth)

    def __str__(self) -> str:
        parts = [self.verdict]
        if self.layers is not None:
            parts.append(f"layers {[list(layer) for layer in self.layers]}")
        if self.arrows is not None:
            parts.append("arrows " + (", ".join(f"{arrow.wire}→{arrow.target}" for arrow in self.arrows) or "none"))
        return "; ".join(parts)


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
        values = [each.get(key) for key in Arrow._fields] if isinstance(each, Mapping) else _as_list(each, "an arrow")
        if len(values) != 3 or any(value is None for value in values):
            raise MalformedAnswerError(f"an arrow needs source, subsystem and target; got {reprlib.repr(each)}")
        arrow = Arrow(*map(_number, values))
        if arrow.subsystem < 1 or arrow.wire not in dims.all_sizes or arrow.target not in dims.numbers:
            raise MalformedAnswerError(f"{arrow} does not exist; parties and subsystems count from 1")
        arrows.append(arrow)
    if len(set(arrows)) < len(arrows):
        raise MalformedAnswerError("an arrow is listed twice")
    return tuple(sorted(arrows))
