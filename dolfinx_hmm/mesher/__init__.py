"""Gmsh, in a process of its own."""
