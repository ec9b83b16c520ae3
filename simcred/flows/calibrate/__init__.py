"""The `calibrate` job: from priors and measurements to a posterior."""
