"""A law in Python, in the cross-section of `inductor`."""
