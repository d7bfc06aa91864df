"""Training a reduced cell on a few exact ones, and measuring its error."""
