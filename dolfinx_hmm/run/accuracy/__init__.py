"""A run's own errors, and the steps and layers that keep them small."""
