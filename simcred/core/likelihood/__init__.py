"""Kennedy and O'Hagan's likelihood, with the noise and the discrepancy integrated out."""
