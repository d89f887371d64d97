"""Parties, processes and the tensor algebra that everything else is written in."""
