"""A block of insulated grains in a coil, in 3D."""
