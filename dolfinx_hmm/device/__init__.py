"""What the user describes: the problem, its regions, its sources and their orientation."""
