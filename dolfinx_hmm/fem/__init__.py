"""Finite elements: formulations, UFL forms, periodicity, gauging and time differences."""
