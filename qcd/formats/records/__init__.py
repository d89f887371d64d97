"""What qcd stores beside a matrix or in place of one.

That is the version of the format, the dimensions, the uncertainty, the known causal structure of a generated process,
and results.
"""
