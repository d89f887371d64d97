"""Randomised shots: the settings are drawn for every run or circuit, so that few runs show every small marginal."""
