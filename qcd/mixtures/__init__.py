"""Writing a process as a mixture of causal orders.

Markovian terms are sought first, by a least-squares fit. Where that fails, a semidefinite program (SDP) finds a mixture
of combs, or proves that there is none.
"""
