"""The solvers of the SDP's standard form, and the limits on their time and memory."""
