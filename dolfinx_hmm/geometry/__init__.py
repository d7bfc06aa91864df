"""Mesh builders for common cells and for the example devices."""
