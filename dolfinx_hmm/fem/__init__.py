"""Finite elements: formulations, UFL forms, periodicity, gauging, time differences and PETSc."""
