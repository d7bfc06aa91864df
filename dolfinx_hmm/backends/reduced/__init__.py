"""Cells of a few modes and a few Gauss points, with dense kernels."""
