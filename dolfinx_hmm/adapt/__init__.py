"""The estimates of a run's errors, and a judge for each thing that it chooses."""
