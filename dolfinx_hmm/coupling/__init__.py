"""The exchange of Gauss-point data between the scales, and the strategies."""
