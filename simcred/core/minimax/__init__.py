"""The parameters that make the largest residual smallest, and what follows from such fits."""
