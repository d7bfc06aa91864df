"""Both scales together: the exchange of Gauss-point data, and the strategies that use it."""
