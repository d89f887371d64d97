"""A process as a network of small channels, with marginals and distances that never need its dense matrix."""
