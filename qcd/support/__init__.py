"""Errors, limits, seeds, threads, numerics and text summaries. There is no physics here."""
