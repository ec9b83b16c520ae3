"""`simcred serve`: studies as Prefect deployments, run when they come due."""
