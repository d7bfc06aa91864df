"""A laminated inductor with an air gap, in 3D."""
