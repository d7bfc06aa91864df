"""The device made discrete, and its time steps."""
