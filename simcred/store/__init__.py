"""What is kept: ensembles under their fingerprints, and finished runs."""
