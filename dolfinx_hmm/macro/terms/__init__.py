"""The parts of the device's equations. Each brings its residual, Jacobian, columns and state."""
