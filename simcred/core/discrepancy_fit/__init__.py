"""Weighted least squares with polynomial discrepancies, by the three approaches to coupling."""
