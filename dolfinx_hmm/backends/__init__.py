"""Residuals and factors of many cells at once. Time and Newton's method are not known here."""
