"""Sheets as polynomials across their thickness, and the compiled solver for those of steel."""
