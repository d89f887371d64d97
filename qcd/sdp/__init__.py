"""Semidefinite programs (SDPs) that test whether a process is of a given class, such as the mixtures of fixed orders.

The unnormalised processes of such a class form a convex *cone* (`cones.py`). A *witness* is an operator S with Tr[S
W] ≥ 0 on the whole cone, so a negative value shows that W is outside (`witness.py`). The *robustness* is the least
amount of noise that brings W into the cone (`robustness.py`). `model.py` writes the SDP in a small standard form,
`solving/` solves it, and `certificates.py` turns an approximate solution into an exact proof.
"""
