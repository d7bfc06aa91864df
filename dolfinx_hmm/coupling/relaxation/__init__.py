"""Waveform relaxation: the paper's in `frozen`, and the default one in `linearized`."""
