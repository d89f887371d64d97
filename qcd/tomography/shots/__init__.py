"""Randomised shots: the settings are drawn for every run or circuit, so that few runs show every small marginal.

The data are in `table`, the states and bases in `frames`, and the simulator in `sampling`. `randomness` checks that the
settings were random. `effects` runs the statistical tests if every shot has settings of its own, and `circuit_effects`
runs them if the settings repeat, as on a device. `reconstruction` turns their findings into a verdict.
"""
