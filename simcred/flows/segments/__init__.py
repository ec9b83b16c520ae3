"""The `segments` job: a fit to each segment of a record, and the spread between them."""
