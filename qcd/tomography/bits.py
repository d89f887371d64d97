"""Outcomes as strings of bits, such as "01"."""

import math
import re
from collections.abc import Mapping

import numpy as np

from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_choice

LEFT_TO_RIGHT, QISKIT = BIT_ORDERS = ("left-to-right", "qiskit")


def check_bit_order(order: str | None) -> None:
    if order is not None:
        check_choice("bit_order", order, BIT_ORDERS)


def is_from_qiskit(key: str) -> bool:
    """Only Qiskit puts spaces between registers, or writes a key as 0x3."""
    return " " in key.strip() or key.startswith("0x")


def outcomes_of(key: object, shape: tuple[int, ...], order: str) -> tuple[int, ...]:
    """Each party's outcome. Read from party 1's end, a party's first bit is its most significant."""
    width = math.prod(shape).bit_length() - 1
    if 2**width != math.prod(shape):
        raise InputError(f"Outcomes of shape {shape} cannot be strings of bits; got {key!r}.")
    bits = str(key).replace(" ", "")
    if re.fullmatch(r"0x[\da-f]{1,8}", bits):
        bits = f"{int(bits, 16):0{width}b}"
    if not isinstance(key, str) or not re.fullmatch(f"[01]{{{width}}}", bits):
        raise InputError(f"The outcomes must be strings of {width} bits; got {key!r}.")
    number = int((bits[::-1] if order == QISKIT else bits) or "0", 2)
    return tuple(map(int, np.unravel_index(number, shape)))


def from_keys(keyed: Mapping[str, object], shape: tuple[int, ...], order: str) -> Array:
    """The table of counts by their strings of bits. Those that are not listed did not occur."""
    table = np.zeros(shape)
    for key, count in keyed.items():
        if isinstance(count, bool) or not isinstance(count, (int, float, np.number)) or not 0 <= count < 2**53:
            raise InputError(f"The counts must be numbers, none negative; got {count!r:.40} for {key!r}.")
        table[outcomes_of(key, shape, order)] += count
    return table


def with_bits_reversed(table: Array) -> Array | None:
    """The table that the other order of bits gives; None if the outcomes are not bits."""
    width = table.size.bit_length() - 1
    return table.reshape((2,) * width).T.reshape(table.shape) if 2**width == table.size else None
