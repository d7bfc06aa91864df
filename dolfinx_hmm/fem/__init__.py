"""Formulations, weak forms, constraints, gauging and quadrature data."""
