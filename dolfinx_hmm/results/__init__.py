"""What a run leaves behind: the result folder, checkpoints and stored fields."""
