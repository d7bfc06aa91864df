"""The periodic steady state: when a run has reached it, and how to get there sooner."""
