"""The device: its regions, windings and boundaries, and its time steps."""
