"""What a checkpoint holds of a run, and whether a run may continue from one."""
