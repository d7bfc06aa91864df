"""The data sheet of the examples' steel. It is computed from a model, and is no real grade."""
