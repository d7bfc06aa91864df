"""The periodic steady state: the map of a period, and the search for its fixed point."""
