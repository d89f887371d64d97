"""Causal discovery: open subsystems, order, arrows, the Markov test and hidden causes."""
