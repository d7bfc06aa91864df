"""A steady state on PWM, from the run on its fundamental and the device's response to a ripple."""
