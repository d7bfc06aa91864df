"""The physics of one cell: its mesh, constraints, conductors, σ_M, discrete model and fields."""
