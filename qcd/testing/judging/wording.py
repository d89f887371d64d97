"""An algorithm's answer, its mistakes and its error messages in words, as `check` and `score` print them."""

import textwrap
from collections.abc import Iterable

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.discovery.wording import format_layers
from qcd.generators.case import Case
from qcd.support.summary import sentences, shortened
from qcd.testing.judging.answers import Answer

# Each verdict of the calling convention, as an adjective for a process.
VERDICT_WORDS = {
    "markovian": "Markovian",
    "ordered": "causally ordered, not Markovian",
    "unordered": "not causally ordered",
}
_LINE_WIDTH = 90  # characters of an error message on one line, which leaves room for a label
_LONGEST_MESSAGE = 800  # characters of an error message that are shown


def describe_answer(answer: Answer, dims: Dims) -> str:
    """The verdict, the order and the arrows in one line, such as "Markovian; order A ≺ B; arrow A → B"."""
    parts = ["no verdict" if answer.verdict is None else VERDICT_WORDS[answer.verdict]]
    if answer.layers is not None and len(dims) > 1:
        is_one_layer = sum(map(bool, answer.layers)) == 1
        parts.append("no party before another" if is_one_layer else f"order {format_layers(dims, answer.layers)}")
    if answer.arrows is not None:
        parts.append(_describe_arrows(answer.arrows, dims) if answer.arrows else "no arrows")
    return "; ".join(parts)


def describe_outputs(outputs: Iterable[Wire], dims: Dims) -> str:
    """Output subsystems under their parties' names, such as "A's output, B's output subsystem 2", or "none"."""
    return ", ".join(shortened([_describe_output(output, dims) for output in outputs])) or "none"


def differences(answer: Answer, case: Case) -> list[str]:
    """One sentence for each way in which the verdict, the order or the arrows are wrong. A right answer has none."""
    truth, dims = case.truth, case.dims
    if answer.verdict is None:
        return ["The answer has no verdict."]
    if truth.layers is None:
        return [] if answer.layers is None else ["The answer claims a causal order, but the process has none."]
    if answer.layers is None:
        return ["The answer finds no causal order, but the process has one."]
    found = []
    if truth.arrows is None and answer.arrows is not None:
        found.append("The answer misses the memory: no product of independent channels gives this process.")
    if truth.arrows is not None and answer.arrows is None:
        found.append("The answer claims a memory, but the process is a product of independent channels.")
    if not answer.has_right_order(truth):
        found.append("The process signals against the order that the answer gives.")
    if truth.arrows is not None and answer.arrows is not None:
        if missing := sorted(set(truth.arrows) - set(answer.arrows)):
            found.append(f"The answer misses the {_describe_arrows(missing, dims)}.")
        if false := sorted(set(answer.arrows) - set(truth.arrows)):
            found.append(f"The answer has the false {_describe_arrows(false, dims)}.")
    return found


def message_lines(message: str) -> list[str]:
    """An error message for printing: each sentence starts a line, and lines break only between words.

    A message of over 800 characters loses its middle, since the cause tends to come first and the advice last.
    """
    text = " ".join(message.split())
    if len(text) > _LONGEST_MESSAGE:
        start, end = text[: _LONGEST_MESSAGE // 2], text[-_LONGEST_MESSAGE // 2 :]
        text = f"{start.rsplit(' ', 1)[0]} […] {end.split(' ', 1)[-1]}"
    return [
        line
        for sentence in sentences(text)
        for line in textwrap.wrap(sentence, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    ] or [""]


def _describe_arrows(arrows: Iterable[Arrow], dims: Dims) -> str:
    """Arrows with their noun: "arrow A → B", or "arrows A → B, B → C (from B's output subsystem 2)"."""
    texts = []
    for arrow in arrows:
        origin = f" (from {_describe_output(arrow.wire, dims)})" if len(dims.party(arrow.source).outputs) > 1 else ""
        texts.append(f"{dims.name(arrow.source)} → {dims.name(arrow.target)}{origin}")
    return f"{'arrow' if len(texts) == 1 else 'arrows'} {', '.join(shortened(texts))}"


def _describe_output(output: Wire, dims: Dims) -> str:
    """One output, as in "A's output subsystem 2". An answer may also name an output that does not exist."""
    if output not in dims.all_sizes or output.is_input:
        return f"subsystem {output.subsystem} of party {output.party} (no such output)"
    is_divided = len(dims.party(output.party).outputs) > 1
    return f"{dims.name(output.party)}'s output" + (f" subsystem {output.subsystem}" if is_divided else "")
