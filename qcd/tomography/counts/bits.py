"""The keys of counts: strings of bits such as "01", integers, or lists with each party's outcome."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_choice

LEFT_TO_RIGHT, QISKIT = BIT_ORDERS = ("left-to-right", "qiskit")


def check_bit_order(order: str | None) -> None:
    if order is not None:
        check_choice("bit_order", order, BIT_ORDERS)


def is_from_qiskit(key: str) -> bool:
    """Only Qiskit puts spaces between registers, or writes a key as 0x3."""
    return (" " in key.strip() and "," not in key) or key.startswith("0x")


def outcomes_of(key: object, shape: tuple[int, ...], order: str | None) -> tuple[int, ...]:
    """Each party's outcome. Read from party 1's end, a party's first bit is its most significant.

    If no `order` is given, lists start with party 1, and bits are in Qiskit's order.
    """
    if isinstance(key, str) and re.fullmatch(r"\s*[(\[]?[\d\s,]*+[)\]]?\s*", key) and re.search(r"[,(\[]", key):
        key = tuple(int(number[:18]) for number in re.findall(r"\d+", key))
    if _is_whole(key) and order is None and sum(size > 1 for size in shape) == 1:
        key = (key,)
    if isinstance(key, tuple):
        return _listed(key, shape, order)
    width = math.prod(shape).bit_length() - 1
    if _is_whole(key):
        key = f"{key:0{width}b}"
    if 2**width != math.prod(shape):
        raise InputError(f"Outcomes of shape {shape} cannot be strings of bits; got {key!r}.")
    bits = str(key).replace(" ", "")
    if re.fullmatch(r"0x[\da-f]{1,8}", bits):
        bits = f"{int(bits, 16):0{width}b}"
    if not isinstance(key, str) or not re.fullmatch(f"[01]{{{width}}}", bits):
        raise InputError(f"The outcomes must be strings of {width} bits; got {key!r}.")
    number = int((bits[::-1] if order != LEFT_TO_RIGHT else bits) or "0", 2)
    return tuple(map(int, np.unravel_index(number, shape)))


def _listed(key: tuple[Any, ...], shape: tuple[int, ...], order: str | None) -> tuple[int, ...]:
    """One entry for each party, for each that has several outcomes, or for each bit."""
    several = tuple(size for size in shape if size > 1)
    bits = (2,) * (math.prod(shape).bit_length() - 1)
    for sizes in (shape, several, bits) if math.prod(bits) == math.prod(shape) else (shape, several):
        entries = key[::-1] if order == QISKIT else key
        if len(key) == len(sizes) and all(_is_whole(k) and 0 <= k < size for k, size in zip(entries, sizes)):
            return tuple(map(int, np.unravel_index(np.ravel_multi_index(entries, sizes) if sizes else 0, shape)))
    raise InputError(f"The outcomes {key!r:.60} do not fit: the parties have {shape} outcomes, which count from 0.")


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def from_keys(keyed: Mapping[Any, object], shape: tuple[int, ...], order: str | None) -> Array:
    """The table of counts by their keys. Those that are not listed did not occur."""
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
