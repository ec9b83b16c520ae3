"""A stand-in for a slow model, good where the posterior lies and honest about its error."""
