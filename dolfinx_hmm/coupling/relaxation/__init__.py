"""Waveform relaxation: its windows, and what the macro problem sees between two sweeps."""
