"""The machine that a run is on: its memory and cores, caches, signals, and exit statuses."""
