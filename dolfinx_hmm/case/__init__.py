"""From a case file to a problem."""
