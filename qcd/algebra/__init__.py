"""Dimensions, labelled operators, bases, sectors, tensor products and contraction."""
