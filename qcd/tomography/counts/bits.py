"""The keys of counts: strings of bits such as "01", integers, or lists with each party's outcome.

A *setting* names one instrument for each party, and a *key* names one combination of the parties' outcomes. The `shape`
of a setting says how many outcomes each party has.
"""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_choice
from qcd.support.summary import counted

# The two orders of the bits in a key: party 1's outcome comes first, or it comes last, as in Qiskit.
LEFT_TO_RIGHT, QISKIT = BIT_ORDERS = ("left-to-right", "qiskit")


def check_bit_order(order: str | None) -> None:
    """Raise an `InputError` unless the order is "left-to-right", "qiskit" or None."""
    if order is not None:
        check_choice("bit_order", order, BIT_ORDERS)


def is_from_qiskit(key: str) -> bool:
    """Whether a key has a form that only Qiskit writes: with spaces between registers, as "0 1", or as "0x3"."""
    return (" " in key.strip() and "," not in key) or key.startswith("0x")


def outcomes_of(key: object, shape: tuple[int, ...], order: str | None) -> tuple[int, ...]:
    """Each party's outcome, as a key names it.

    For the shape (4, 2) and the order "left-to-right", the key "100" gives party 1 the bits 10, which are its outcome
    2, and party 2 the outcome 0. In Qiskit's order the whole string is reversed first, and then read in the same way.

    If no `order` is given, a list starts with party 1, and bits are in Qiskit's order, with party 1 last. An integer
    stands for its bits, unless no order is given and only one party has several outcomes: then it is that outcome.

    >>> outcomes_of("01", (2, 2), None), outcomes_of("01", (2, 2), "left-to-right"), outcomes_of("(0, 1)", (2, 2), None)
    ((1, 0), (0, 1), (0, 1))
    """
    if isinstance(key, str) and re.fullmatch(r"\s*[(\[]?[\d\s,]*+[)\]]?\s*", key) and re.search(r"[,(\[]", key):
        key = tuple(int(number[:18]) for number in re.findall(r"\d+", key))
    measuring_parties = [size for size in shape if size > 1]
    if _is_whole(key) and order is None and len(measuring_parties) == 1:
        key = (key,)
    if isinstance(key, tuple):
        return _outcomes_of_list(key, shape, order)
    width = math.prod(shape).bit_length() - 1
    if _is_whole(key):
        key = f"{key:0{width}b}"
    if 2**width != math.prod(shape):
        raise InputError(f"Outcomes of shape {shape} cannot be strings of bits; got {key!r}.")
    bits = str(key).replace(" ", "")
    if re.fullmatch(r"0x[\da-f]{1,8}", bits):
        bits = f"{int(bits, 16):0{width}b}"
    if not isinstance(key, str) or not re.fullmatch(f"[01]{{{width}}}", bits):
        raise InputError(f"The outcomes must be strings of {counted(width, 'bit', 'bits')}; got {key!r}.")
    number = int((bits[::-1] if order != LEFT_TO_RIGHT else bits) or "0", 2)
    return tuple(map(int, np.unravel_index(number, shape)))


def _outcomes_of_list(key: tuple[Any, ...], shape: tuple[int, ...], order: str | None) -> tuple[int, ...]:
    """Each party's outcome, from a key that is a list of numbers. In Qiskit's order the list is read backwards.

    The list may have an entry for each party, for each party that has several outcomes, or for each bit. The first of
    these forms that fits is taken.
    """
    several = tuple(size for size in shape if size > 1)
    bits = (2,) * (math.prod(shape).bit_length() - 1)
    forms = [shape, several]
    if math.prod(bits) == math.prod(shape):
        forms.append(bits)
    for sizes in forms:
        entries = key[::-1] if order == QISKIT else key
        if len(key) == len(sizes) and all(_is_whole(k) and 0 <= k < size for k, size in zip(entries, sizes)):
            return tuple(map(int, np.unravel_index(np.ravel_multi_index(entries, sizes) if sizes else 0, shape)))
    raise InputError(f"The outcomes {key!r:.60} do not fit: the parties have {shape} outcomes, which count from 0.")


def _is_whole(value: object) -> bool:
    """Whether a value is an integer of Python or NumPy, and not True or False."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def from_keys(keyed: Mapping[Any, object], shape: tuple[int, ...], order: str | None) -> Array:
    """The array of one setting's counts, with an axis for each party, from a mapping of keys to counts.

    An outcome that no key names has the count 0, and keys that name the same outcome are added up.
    """
    table = np.zeros(shape)
    for key, count in keyed.items():
        if isinstance(count, bool) or not isinstance(count, (int, float, np.number)) or not 0 <= count < 2**53:
            raise InputError(f"The counts must be numbers, none negative; got {count!r:.40} for {key!r}.")
        table[outcomes_of(key, shape, order)] += count
    return table


def with_bits_reversed(table: Array) -> Array | None:
    """The counts as they would be had every key's bits been read in the opposite order.

    The result is None if the number of outcomes is no power of 2, so that the outcomes are not bits.
    """
    width = table.size.bit_length() - 1
    return table.reshape((2,) * width).T.reshape(table.shape) if 2**width == table.size else None
