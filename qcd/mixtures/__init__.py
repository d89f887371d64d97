"""Decomposing a mixture of orders: the search for Markovian terms, their fit, and the SDP where those fail."""
