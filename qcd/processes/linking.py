"""The link product as users call it: of operators, of channels, or of one of each."""

from typing import overload

from qcd.algebra import operator
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel
from qcd.support.errors import InputError


@overload
def link(first: Channel, second: Channel) -> Channel: ...
@overload
def link(first: Operator, second: Operator | Channel) -> Operator: ...
@overload
def link(first: Channel, second: Operator) -> Operator: ...
def link(first: Operator | Channel, second: Operator | Channel) -> Operator | Channel:
    """The link product Tr_S[first^(T_S) second] over the shared systems S. It composes Choi matrices.

    Args:
        first, second: Each is an `Operator` or a `Channel`. Systems are shared if they have the same name, as "1o" and
            `Wire(1, 1)` do. If none is shared, the result is the tensor product.

    Returns:
        For two channels, the `Channel` in which one feeds the other. Otherwise an `Operator` on the systems that are
        not shared, with those of `first` in front.

    >>> flip = Channel.from_kraus([[0, 1], [1, 0]], {"a": 2}, {"b": 2})
    >>> link(Channel.from_state([1, 0], {"a": 2}), flip).choi
    array([[0., 0.],
           [0., 1.]])
    """
    product = operator.link(_as_operator(first), _as_operator(second))
    if not (isinstance(first, Channel) and isinstance(second, Channel)):
        return product
    _check_one_feeds_the_other(first, second)
    sources, targets = (
        {label: size for label, size in systems.items() if label in product.systems}
        for systems in ({**first.sources, **second.sources}, {**first.targets, **second.targets})
    )
    return Channel(product.on(sources | targets).matrix, sources, targets)


def _as_operator(given: object) -> Operator:
    """An operator itself, or a channel's Choi matrix. Anything else is an InputError that says what to pass."""
    if isinstance(given, Channel):
        return given.operator
    if isinstance(given, Operator):
        return given
    advice = "Name the systems of a matrix as in qcd.Operator(matrix, {'a': 2, 'b': 2})."
    if hasattr(given, "marginal"):
        advice = "qcd.intervene inserts operations into a process, and process.marginal(systems) gives an Operator."
    raise InputError(f"qcd.link takes a qcd.Operator or a qcd.Channel; got {type(given).__name__}. {advice}")


def _check_one_feeds_the_other(first: Channel, second: Channel) -> None:
    """Raise InputError unless all shared systems pass from one channel to the other, so that the link is a channel."""
    for verb, ours, theirs in (("read", first.sources, second.sources), ("write", first.targets, second.targets)):
        if both := [str(label) for label in ours if label in theirs]:
            raise InputError(
                f"{first} and {second} both {verb} {', '.join(both)}. To compose them, name the targets of one as the "
                "sources of the other, with channel.renamed."
            )
    if first.targets.keys() & second.sources.keys() and second.targets.keys() & first.sources.keys():
        raise InputError(
            f"{first} and {second} feed each other in a loop, which need not give a channel. "
            "qcd.link(first.operator, second.operator) gives the link product as an Operator."
        )
