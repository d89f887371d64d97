"""Classical memory: between time steps, the environment keeps only the outcomes of its own instruments."""
