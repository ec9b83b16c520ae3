"""The `coupling` job: least squares with discrepancies, for a coupled model and its parts."""
