"""Many cells in time: Newton's method, sweeps through a window, and one cell driven alone."""
