"""Meshes of the built-in cells, and the tools that build meshes: Gmsh and box grids."""
