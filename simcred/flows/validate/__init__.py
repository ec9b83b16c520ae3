"""The `validate` job: time-domain reliability of a model against test data."""
