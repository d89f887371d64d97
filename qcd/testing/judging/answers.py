"""Reading what a discovery algorithm returns, and comparing it with the truth about a generated process.

By the *calling convention* an algorithm returns a mapping such as {"verdict": "markovian", "layers": [[1], [2]],
"arrows": [{"source": 1, "subsystem": 1, "target": 2}]}. *Layers* are groups of parties in causal order. An *arrow*
leads from an output subsystem of one party to the input of another. Parties and subsystems count from 1. An answer that
departs from the convention is *malformed*, and the functions that read it raise `MalformedAnswerError`.
"""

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

# "markovian", "ordered" and "unordered". Each verdict claims more than the one before: a memory, then a lack of order.
VERDICTS = tuple(HEADLINES)

# The verdicts of an algorithm that tests whether W is a mixture of fixed causal orders. Each is read as this value of
# the answer's key "mixture".
_MIXTURE_VERDICTS = {"mixture": True, "not-a-mixture": False, "inconclusive": None}


class MalformedAnswerError(ValueError):
    """The answer does not follow the calling convention."""

    def without_value(self) -> str:
        """The message without the offending value, so that answers which break the same rule share it."""
        return str(self)


class _WrongValueError(MalformedAnswerError):
    """A malformed answer whose message states the rule and then quotes the value that breaks it."""

    def __init__(self, rule: str, value: object) -> None:
        """`rule` is a sentence such as "layers must be a list". A long `value` is abbreviated."""
        self._rule, self._quoted = rule, reprlib.repr(value)
        super().__init__(f"{rule}; got {self._quoted}")

    def without_value(self) -> str:
        """The message with "…" in place of the quoted value, as in "layers must be a list…".

        In the rare case that the quoted value has several lines, only its first line is replaced.
        """
        _, newline, further_lines = self._quoted.partition("\n")
        return f"{self._rule}…{newline}{further_lines}"


class ClaimedTerm(NamedTuple):
    """One term q W_k of a mixture, as an algorithm claims it. Each part is None if the algorithm did not give it.

    The parts are the arrows of the term's DAG, its weight q, its parties from first to last, and its matrix W_k.
    """

    arrows: tuple[Arrow, ...] | None
    weight: float | None
    order: tuple[int, ...] | None
    matrix: Array | None


@dataclass(frozen=True)
class Answer:
    """An algorithm's answer in a standard form. Two answers are equal if their verdicts, layers and arrows are.

    - `verdict` is "markovian", "ordered" or "unordered". It is None if the answer is about mixtures only.
    - `layers` is None unless the verdict is "markovian" or "ordered", and `arrows` is None unless it is "markovian".

    The other parts are optional, and are None if the algorithm did not give them:

    - `open` lists the output subsystems that influence nothing.
    - `mechanisms` has, for each party, the Choi matrix of the channel into that party.
    - `terms` is a decomposition into causally ordered processes, and `mixture` says whether there is one.
    - `robustness` is a lower and an upper bound on the least r ≥ 0 for which (W + r N)/(1 + r) is a mixture of fixed
      causal orders, where N is the white-noise process.
    - `alpha` is the algorithm's stated probability of claiming an arrow, a memory or a lack of order that is not there.
    """

    verdict: str | None
    layers: Layers | None
    arrows: tuple[Arrow, ...] | None
    open: tuple[Wire, ...] | None = field(default=None, compare=False)
    mechanisms: Mapping[int, Array] | None = field(default=None, compare=False, repr=False)
    terms: tuple[ClaimedTerm, ...] | None = field(default=None, compare=False, repr=False)
    mixture: bool | None = field(default=None, compare=False, repr=False)
    robustness: tuple[float, float] | None = field(default=None, compare=False, repr=False)
    alpha: float | None = field(default=None, compare=False, repr=False)

    @classmethod
    def read(cls, raw: object, dims: Dims) -> "Answer":
        """The answer in what an algorithm returned for a process with these dimensions.

        `raw` is a mapping, or a result that has `to_dict`. The verdicts "mixture", "not-a-mixture" and "inconclusive"
        are read as values of `mixture`. An answer may lack a verdict if it has `terms`, `mixture` or `robustness`.
        """
        if hasattr(raw, "to_dict"):
            raw = {**raw.to_dict(), "mechanisms": getattr(raw, "mechanisms", None)}
        if not isinstance(raw, Mapping):
            raise _WrongValueError("expected a mapping with verdict, layers and arrows", raw)
        verdict, mixture = raw.get("verdict"), raw.get("mixture")
        is_about_mixtures = any(raw.get(key) is not None for key in ("terms", "mixture", "robustness"))
        if isinstance(verdict, str) and verdict in _MIXTURE_VERDICTS:
            mixture, verdict = _MIXTURE_VERDICTS[verdict], None
        elif verdict is not None or not is_about_mixtures:
            if not isinstance(verdict, str) or verdict not in VERDICTS:
                raise _WrongValueError(f"verdict must be one of {', '.join(VERDICTS)}", verdict)
        layers = arrows = None
        if verdict is not None:
            layers = _list_for_verdict(raw, "layers", is_required=verdict != "unordered")
            arrows = _list_for_verdict(raw, "arrows", is_required=verdict == "markovian")
        return cls(
            verdict,
            None if layers is None else _read_layers(layers, dims),
            None if arrows is None else _read_arrows(arrows, dims),
            None if raw.get("open") is None else _read_open_subsystems(_as_list(raw["open"], "open")),
            None if arrows is None or raw.get("mechanisms") is None else _read_channels(raw["mechanisms"]),
            None if raw.get("terms") is None else _read_terms(raw["terms"], dims),
            _read_mixture_claim(mixture),
            _read_robustness(raw),
            _read_real(raw.get("alpha"), "alpha"),
        )

    @classmethod
    def of(cls, truth: Truth) -> "Answer":
        """The right answer for a generated process: its true verdict, layers, arrows and open subsystems."""
        return cls(truth.verdict, truth.layers, truth.arrows, truth.open)

    def to_dict(self) -> dict[str, Any]:
        """The answer as JSON for a report. The open subsystems and all matrices are left out.

        The key "robustness" is the midpoint of the bounds "lower" and "upper".
        """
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
        """Whether the layers are right. Any layers are right in which no party signals to its own or an earlier layer.

        For a process without a causal order, the answer must have no layers.
        """
        if self.layers is None or truth.layers is None:
            return self.layers is None and truth.layers is None
        return truth.allows(self.layers)

    def is_right(self, truth: Truth) -> bool:
        """Whether the verdict, the arrows and the layers are all right. The optional parts are not looked at."""
        return self.verdict == truth.verdict and self.arrows == truth.arrows and self.has_right_order(truth)

    def has_false_finding(self, truth: Truth) -> bool:
        """Whether the answer claims an effect that the process lacks. To overlook an effect is no false finding.

        If both the answer and the truth are Markovian, a false finding is an arrow that is not in the true DAG.
        Otherwise it is a verdict that comes after the true one in the list "markovian", "ordered", "unordered".
        """
        if self.arrows is not None and truth.arrows is not None:
            return not set(self.arrows) <= set(truth.arrows)
        return self.verdict is not None and VERDICTS.index(self.verdict) > VERDICTS.index(truth.verdict)


@dataclass(frozen=True)
class Attempt:
    """The result of calling an algorithm once: its answer, or the reason why there is none."""

    answer: Answer | None
    error: str | None = None  # why there is no answer
    seconds: float | None = None  # how long the call took
    changed: str | None = None  # the argument that the algorithm changed, if any, in words such as "the matrix"
    timed_out: bool = False  # whether the call passed its time limit
    has_crashed: bool = False  # whether the algorithm's process ended during the call
    # For a malformed answer, `error` without the offending value that it quotes, so that like errors can be grouped.
    general_error: str | None = field(default=None, compare=False)

    @classmethod
    def malformed(cls, error: MalformedAnswerError, seconds: float | None = None) -> "Attempt":
        """The result of a call whose answer does not follow the calling convention."""
        full, general = (f"a malformed answer: {text}" for text in (str(error), error.without_value()))
        return cls(None, _encodable(full), seconds, general_error=_encodable(general))

    @classmethod
    def read(cls, raw: object, dims: Dims) -> "Attempt":
        """The result that a program in any language wrote as JSON: an answer, or {"error": …}.

        Either may have the key "seconds". A malformed answer raises nothing here, and becomes the `error` of the
        result.
        """
        fields = raw if isinstance(raw, Mapping) else {}
        seconds = _read_seconds(fields.get("seconds"))
        if fields.get("error"):
            return cls(None, _encodable(str(fields["error"])), seconds)
        try:
            return cls(Answer.read(_with_lists_of_one(fields) if fields else raw, dims), None, seconds)
        except MalformedAnswerError as error:
            return cls.malformed(error, seconds)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON, including the open subsystems and all matrices, so that `read` gives it back."""
        if self.answer is None:
            return {"error": self.error, "seconds": self.seconds}
        data: dict[str, Any] = self.answer.to_dict() | {"seconds": self.seconds}
        if self.answer.open is not None:
            data["open"] = [wire._asdict() for wire in self.answer.open]
        if self.answer.mechanisms is not None:
            channels = self.answer.mechanisms.items()
            data["mechanisms"] = {party: _matrix_as_json(choi) for party, choi in channels}
        for described, term in zip(data.get("terms", ()), self.answer.terms or ()):
            if term.matrix is not None:
                described["matrix"] = _matrix_as_json(term.matrix)
        return data


def _encodable(text: str) -> str:
    """The text with a backslash escape for each character that UTF-8 cannot hold, such as a lone surrogate."""
    return text.encode(errors="backslashreplace").decode()


def _matrix_as_json(matrix: Array) -> dict[str, Any]:
    """A complex matrix as {"real": rows, "imag": rows}, since JSON has no complex numbers."""
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def _with_lists_of_one(raw: Mapping[str, object]) -> dict[str, object]:
    """A copy of an answer with its lists of one item restored in "layers", "arrows" and "open".

    MATLAB's and Octave's jsonencode write a list of one as its only item. For example, the layers [2, [1, 3]] become
    [[2], [1, 3]], and the arrows [1, 1, 2] become [[1, 1, 2]].
    """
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


def _read_seconds(value: object) -> float | None:
    """The running time that a program reported, or None unless it is a finite number that is not negative."""
    if isinstance(value, (int, float)) and not isinstance(value, bool) and 0 <= value < math.inf:
        return float(value)
    return None


def _list_for_verdict(raw: Mapping[str, object], key: str, is_required: bool) -> list[object] | None:
    """The answer's "layers" or "arrows" as a list if the verdict requires them, and otherwise None.

    If the verdict does not require them, they must be absent, null or empty.
    """
    value = raw.get(key)
    if is_required:
        return _as_list(value, f"with the verdict {raw['verdict']}, {key}")
    if value is not None and _as_list(value, key):
        raise _WrongValueError(f"with the verdict {raw['verdict']}, {key} must be null", value)
    return None


def _as_list(value: object, what: str) -> list[object]:
    """The items of a list, tuple, array or other iterable. A string, a mapping or a scalar is malformed.

    `what` names the value in the error message.
    """
    if (
        isinstance(value, Iterable)
        and not isinstance(value, (str, bytes, Mapping))
        and getattr(value, "ndim", None) != 0
    ):
        return list(value)
    raise _WrongValueError(f"{what} must be a list", value)


def _read_integer(value: object) -> int:
    """The number of a party or subsystem. A float such as 2.0 is accepted, and a boolean is not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise _WrongValueError("parties and subsystems are whole numbers", value)
    return int(value)  # type: ignore[call-overload]


def _read_layers(raw: list[object], dims: Dims) -> Layers:
    """The layers, with the parties of each layer sorted. Every party must be in exactly one layer."""
    layers = tuple(tuple(sorted(map(_read_integer, _as_list(layer, "each layer")))) for layer in raw)
    if sorted(party for layer in layers for party in layer) != list(dims.numbers):
        raise _WrongValueError(f"layers must hold each of the parties 1 to {len(dims)} once", raw)
    return layers


def _read_arrows(raw: list[object], dims: Dims) -> tuple[Arrow, ...]:
    """The arrows, sorted. Each must lead from an existing output subsystem to an existing party, and be listed once."""
    arrows = []
    for each in raw:
        arrow = Arrow(*_read_named_integers(each, Arrow._fields, "an arrow"))
        if arrow.subsystem < 1 or arrow.wire not in dims.all_sizes or arrow.target not in dims.numbers:
            raise MalformedAnswerError(f"{arrow} does not exist; parties and subsystems count from 1")
        arrows.append(arrow)
    if len(set(arrows)) < len(arrows):
        raise MalformedAnswerError("an arrow is listed twice")
    return tuple(sorted(arrows))


def _read_terms(raw: object, dims: Dims) -> tuple[ClaimedTerm, ...]:
    """The terms of a claimed mixture, from a list of mappings or from a single mapping.

    Each term must have its arrows or its weight. Its order, if given, must list every party once, and its matrix must
    have as many entries as W. Whether the terms are right is for `mixture_laws.py` to judge.
    """
    terms = []
    for term in [raw] if isinstance(raw, Mapping) else _as_list(raw, "terms"):
        # `qcd.decompose` puts a term's arrows under its key "discovery".
        fields = {**term, **(term.get("discovery") or {})} if isinstance(term, Mapping) else {}
        if not fields.keys() & {"arrows", "weight"}:
            raise _WrongValueError("each term needs its arrows or its weight", term)
        arrows, order, matrix = _with_lists_of_one(fields).get("arrows"), fields.get("order"), fields.get("matrix")
        parties = None if order is None else tuple(map(_read_integer, np.ravel(order).tolist()))
        if parties is not None and sorted(parties) != list(dims.numbers):
            raise _WrongValueError("a term's order must hold each party once", order)
        try:
            matrix = None if matrix is None else _read_matrix(matrix).reshape(dims.side, dims.side)
        except (TypeError, ValueError, KeyError):
            raise MalformedAnswerError(f"a term's matrix must be {dims.side}×{dims.side}") from None
        dag = None if arrows is None else _read_arrows(_as_list(arrows, "a term's arrows"), dims)
        terms.append(ClaimedTerm(dag, _read_real(fields.get("weight"), "a term's weight"), parties, matrix))
    return tuple(terms)


def _read_real(value: object, what: str) -> float | None:
    """A finite real number as a float, or None if it was not given. `what` names it in the error message."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise _WrongValueError(f"{what} must be a finite real number", value)
    return float(value)


def _read_mixture_claim(value: object) -> bool | None:
    """The value of the key "mixture": True, False, or None if the algorithm makes no claim."""
    if value is not None and not isinstance(value, (bool, np.bool_)):
        raise _WrongValueError("mixture must be true, false or null", value)
    return None if value is None else bool(value)


def _read_robustness(raw: Mapping[str, object]) -> tuple[float, float] | None:
    """The lower and the upper bound on the robustness, or None if the answer has no key "robustness".

    A bound that is not given is taken to be the value itself. The value must lie between the bounds, to within 1e-9.
    """
    value, lower, upper = (_read_real(raw.get(key), key) for key in ("robustness", "lower", "upper"))
    if value is None:
        return None
    lower = value if lower is None else lower
    upper = value if upper is None else upper
    if not lower - 1e-9 <= value <= upper + 1e-9:
        raise MalformedAnswerError(f"the robustness {value:g} is not between its bounds {lower:g} and {upper:g}")
    return lower, upper


def _read_open_subsystems(raw: list[object]) -> tuple[Wire, ...]:
    """The output subsystems that the answer calls open, sorted. Each is given by its party and its subsystem."""
    return tuple(sorted(Wire(*_read_named_integers(each, Wire._fields, "an open subsystem")) for each in raw))


def _read_named_integers(raw: object, fields: tuple[str, ...], what: str) -> list[int]:
    """The integers called `fields`, from a mapping with these keys or from a list that has them in this order.

    For an arrow, {"source": 1, "subsystem": 1, "target": 2} and (1, 1, 2) both give [1, 1, 2].
    """
    values = [raw.get(key) for key in fields] if isinstance(raw, Mapping) else _as_list(raw, what)
    if len(values) != len(fields) or any(value is None for value in values):
        raise _WrongValueError(f"{what} needs {', '.join(fields[:-1])} and {fields[-1]}", raw)
    return [_read_integer(value) for value in values]


def _read_channels(raw: object) -> dict[int, Array]:
    """The Choi matrix of the channel into each party, by the party's number.

    `raw` is a mapping from party to matrix, or a list in the order of the parties. A single matrix in the JSON form
    {"real": …, "imag": …} is read as a list of one, and so as party 1's channel. A party whose entry is None is left
    out.
    """
    if isinstance(raw, Mapping) and "real" in raw:
        raw = [raw]
    try:
        items = raw.items() if isinstance(raw, Mapping) else enumerate(_as_list(raw, "mechanisms"), 1)
        return {int(party): _read_matrix(each) for party, each in items if each is not None}
    except (TypeError, ValueError, KeyError):
        raise _WrongValueError("mechanisms must give each party a matrix", raw) from None


def _read_matrix(raw: object) -> Array:
    """A complex matrix, from an array, a `Channel`, a `Process`, or the JSON form {"real": …, "imag": …}."""
    if isinstance(raw, Mapping):
        return np.atleast_2d(np.array(raw["real"], float) + 1j * np.array(raw.get("imag", 0), float))
    return np.atleast_2d(np.array(getattr(raw, "choi", getattr(raw, "matrix", raw)), complex))
