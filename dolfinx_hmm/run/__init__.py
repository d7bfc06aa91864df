"""One run from start to end: its steps, periods, reduced cells, progress and clean-up."""
