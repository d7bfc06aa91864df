"""The motor with buried magnets, from a DXF drawing."""
