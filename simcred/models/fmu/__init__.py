"""A Functional Mock-up Unit as a model, through FMPy."""
