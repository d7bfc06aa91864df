"""All that is kept for the sake of earlier releases: their checkpoints, cells and names."""
