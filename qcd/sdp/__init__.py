"""The convex problems: cones of orders, their reduced model, solvers, certificates, witnesses and robustness."""
