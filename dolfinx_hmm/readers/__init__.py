"""The user's files: meshes, tables of numbers, B-H curves, waveforms and Python code."""
