"""The noise of a process: how it is described, how it is found from the entries, and how much is allowed for.

- `uncertainty` defines the record of a matrix's error, and `choose_uncertainty` has the rules that pick one. Start
  there.
- `rounding` bounds the error from the digits of the entries.
- `measure_noise` estimates the error from the terms that no valid process has.
- `projected_noise` estimates the error of a matrix that someone has already made physical.
- `entries` applies these three to a dense matrix or to a network of channels.
- `noisy_estimate` gives error bars, and draws errors at random.
"""
