"""A synchronous machine over its currents and speeds, with few coupled steps."""
