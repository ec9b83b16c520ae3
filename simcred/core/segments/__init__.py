"""Fits to the segments of a record, and the spread between them (Sedehi and others)."""
