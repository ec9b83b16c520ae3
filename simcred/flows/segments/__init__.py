"""The `segments` job."""
