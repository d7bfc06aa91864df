"""The device: regions, sources, boundaries, time steps and Newton."""
