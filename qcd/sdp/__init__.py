"""Mixtures of causal orders: decomposition, robustness, and the certificates that back both."""
