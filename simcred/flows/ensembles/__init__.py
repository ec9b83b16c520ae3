"""The path that every job which draws realizations takes: planned, chunked, stored, resumed."""
