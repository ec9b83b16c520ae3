"""A bounded least-squares search for the global minimum, with the model run in batches."""
