"""Waveforms, their period and their jumps; circuit elements and their equations."""
