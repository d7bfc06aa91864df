"""Meshes of the built-in cells, from Gmsh or as box grids."""
