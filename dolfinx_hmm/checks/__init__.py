"""Warnings about a model that is valid, but is not likely to be what the user means."""
