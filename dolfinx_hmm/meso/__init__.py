"""The periodic cell, and solvers that advance many cells by a step."""
