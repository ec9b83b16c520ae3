"""The `interval` job."""
