"""A synchronous machine's efficiency map: its tasks, its checks and its results."""
