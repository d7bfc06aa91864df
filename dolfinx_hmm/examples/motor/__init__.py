"""A motor with buried magnets, on sine currents."""
