"""One flow for each job, and the study flow that orders them."""
