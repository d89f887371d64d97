"""A discovery function with a deliberate fault, to show what `qcd check examples/faulty.py:discover` reports.

It drops the imaginary part of the matrix, as a program that was only ever tried on real matrices might.
"""

import discover as complete


def discover(matrix, dims):
    return complete.discover(matrix.real, dims)
