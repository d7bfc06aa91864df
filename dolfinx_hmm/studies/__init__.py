"""Several runs of one case: a sweep over values, and the effect of refining it."""
