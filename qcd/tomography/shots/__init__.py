"""Randomised shots: every setting is drawn afresh in every run, so that few runs show every small marginal."""
