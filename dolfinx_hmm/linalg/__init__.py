"""Sparse systems: their borders, our Cholesky, and PETSc's solvers and options."""
