"""A gapped ring of sheets in a short coil, on tetrahedra."""
